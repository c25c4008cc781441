"""Turns what a command says that it is doing into the share of its work that is done."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

from qopula.cli.streams import Meter

if TYPE_CHECKING:
    from qopula.driver.running import Progress
    from qopula.model.model import Model

_PLANNING = "planning "
_PLANNING_SHARE = 0.6
"""Of a run's time, about what planning takes on the examples."""
_COSTING_STEPS = 8
"""At most: a plan, its gates, the machines, Monte Carlo, and plans for a few other tolerances."""


class _Planning:
    """The planner names each report once to sample it, and then for each circuit that it plans.

    If there is a first stage, it names those risks in between, and then samples each report again.
    """

    def __init__(self, model: Model) -> None:
        self._reports = [_PLANNING + report.name for report in model.reports]
        self._calls: Counter[str] = Counter()

    def share(self, activity: str) -> float:
        self._calls[activity] += 1
        risks = len(self._calls.keys() - self._reports)
        steps = 3 if risks else 2
        done = sum(min(self._calls[report], steps) for report in self._reports) + risks
        return done / (steps * len(self._reports) + risks)


class RunProgress:
    def __init__(self, meter: Meter, model: Model) -> None:
        self._meter, self._planning = meter, _Planning(model)

    def __call__(self, now: Progress) -> None:
        if now.expected:
            share = _PLANNING_SHARE + (1 - _PLANNING_SHARE) * now.done / now.expected
            self._meter.update(f"measuring {now.activity.partition('/')[0]}", share)
        elif now.activity.startswith(_PLANNING):
            self._meter.update(now.activity, _PLANNING_SHARE * self._planning.share(now.activity))
        else:
            self._meter.update(now.activity)


class CostingProgress:
    def __init__(self, meter: Meter, model: Model) -> None:
        self._meter, self._planning = meter, _Planning(model)
        self._steps: set[str] = set()

    def __call__(self, activity: str) -> None:
        if activity.startswith(_PLANNING) and not self._steps:
            done = self._planning.share(activity)
        else:
            self._steps.add(activity)
            done = len(self._steps)
        self._meter.update(activity, done / _COSTING_STEPS)


class SweepProgress:
    def __init__(self, meter: Meter, variants: int) -> None:
        self._meter, self._variants, self._done = meter, variants, 0

    def __call__(self, variant: str) -> None:
        self._meter.update(variant, self._done / self._variants)
        self._done += 1
