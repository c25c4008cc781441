"""Queries and coverage of the amplitude estimators, on counts drawn from the closed forms."""

from __future__ import annotations

import math
import runpy
from pathlib import Path
from statistics import fmean

from qopula_runtime.estimators.base import Estimate, Goal
from qopula_runtime.estimators.registry import ESTIMATORS, predict

EPSILON = 1e-3
FAILURE = 0.05
AMPLITUDES = (0.005, 0.05, 0.3)
# The angles at which powers repeat their phases are the hard ones for an adaptive schedule.
OTHER_AMPLITUDES = (1e-4, 0.02, math.sin(math.pi / 8) ** 2, 0.25, 0.5, 0.75, 0.99)

_runs = runpy.run_path(str(Path(__file__).parents[1] / "tests/support/mock_sampler.py"))["runs"]

_HEADER = (
    "| estimator | a | queries | predicted | queries x epsilon / sqrt(a(1-a)) | shots | circuits "
    "| coverage |\n| --- | ---: | ---: | ---: | ---: | ---: | ---: | ---: |"
)


def _row(name: str, amplitude: float, count: int) -> str:
    goal = Goal(EPSILON, FAILURE, guess=amplitude)
    estimates: list[Estimate] = _runs(name, amplitude, goal, count)
    queries = fmean(e.effort.queries for e in estimates)
    cells = (
        name,
        f"{amplitude:.3g}",
        f"{queries:,.0f}",
        f"{predict(name, amplitude, goal).queries:,}",
        f"{queries * EPSILON / math.sqrt(amplitude * (1 - amplitude)):.1f}",
        f"{fmean(e.effort.shots for e in estimates):,.0f}",
        f"{fmean(e.effort.circuits for e in estimates):.1f}",
        f"{fmean(e.low <= amplitude <= e.high for e in estimates):.1%}",
    )
    return f"| {' | '.join(cells)} |"


def tables() -> str:
    """The results as Markdown."""
    return "\n".join(
        [
            f"Means of 2,000 runs at epsilon {EPSILON:g} and {1 - FAILURE:.0%} confidence. A query "
            "is one Grover iterate. `canonical` and `likelihood` plan with the true amplitude.",
            "",
            _HEADER,
            *(_row(name, a, 2000) for name in ESTIMATORS for a in AMPLITUDES),
            "",
            "`adaptive` at other amplitudes, over 500 runs:",
            "",
            _HEADER,
            *(_row("adaptive", a, 500) for a in OTHER_AMPLITUDES),
        ]
    )


if __name__ == "__main__":
    print(tables())
