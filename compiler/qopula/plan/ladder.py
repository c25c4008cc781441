"""Finer and finer designs of one method and lowering, each with its measured error."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qopula.model.arrays import Floats
from qopula.plan.cells import CellDesign, origins
from qopula.plan.design import Design, Fineness, Lowering, Method, TooLarge
from qopula.plan.latents import Leverage
from qopula.plan.payoff import Encoding
from qopula.plan.question import UndefinedError
from qopula.plan.survey import Survey
from qopula.plan.transport import TransportDesign
from qopula_runtime.errors import InputError

_LAST_RUNG = 20


@dataclass(frozen=True, eq=False)
class Plan:
    """A design, its encoding with the planning marginals, and that encoding's error.

    `errors` has one entry for the statistic, then one for each Euler share.
    """

    survey: Survey
    design: Design
    encoding: Encoding
    errors: Floats

    @property
    def error(self) -> float:
        return float(self.errors.max())

    @cached_property
    def rounding_share(self) -> float:
        """The part of the error that comes from word lengths and not from the grid."""
        statistic = self.survey.question.statistic
        unrounded = statistic.of(self.encoding.unrounded)
        rounding = float(np.abs(statistic.of(self.encoding.scenarios) - unrounded).max())
        grid = float(np.abs(unrounded - self.survey.reference).max())
        return rounding / (rounding + grid) if rounding else 0.0


def climb(
    survey: Survey,
    method: Method,
    lowering: Lowering,
    budget: float,
    qubits: int | None,
    table_qubits: int,
) -> Iterator[Plan]:
    """Stops at the first plan within `budget`, or when refining has ceased to help.

    Raises TooLarge where the next design would pass a limit.
    """
    design_at = _designer(survey, method, lowering)
    budget = max(budget, 1.5 * survey.jump)
    rung, best, stalled, previous = 0, math.inf, 0, None
    while rung <= _LAST_RUNG and stalled < 7:
        try:
            design = design_at(Fineness(survey, rung, lowering, qubits, table_qubits))
            same = isinstance(design, CellDesign) and lowering == "table"
            if same and design.registers == previous:
                rung += 1
                continue
            plan = _measure(survey, design, budget)
        except UndefinedError:
            raise
        except InputError as wide:
            raise TooLarge(str(wide)) from wide
        yield plan
        if plan.error <= budget:
            return
        stalled = 0 if plan.error < 0.8 * best else stalled + 1
        best, previous = min(best, plan.error), design.registers
        rung += 2 if best > 8 * budget else 1


def _designer(survey: Survey, method: Method, lowering: Lowering) -> Callable[[Fineness], Design]:
    form = survey.source.form
    if method == "transport" and form is not None:
        leverage = Leverage(survey, form, fewest=lowering == "table")
        return lambda fineness: TransportDesign(fineness, leverage)
    sources = origins(survey, method, point_density=form is not None and lowering == "arithmetic")
    return lambda fineness: CellDesign(fineness, method, sources)


def _measure(survey: Survey, design: Design, budget: float) -> Plan:
    """Where the pilot's own noise is what stands in the way, it is enlarged."""
    while True:
        encoding = design.encoding({})
        bias, doubt = survey.error_of(encoding.scenarios)
        errors = np.maximum(bias + doubt, survey.jump)
        noisy = doubt.max() > 0.5 * budget and bias.max() < budget + doubt.max() / 3
        if errors.max() <= budget or not noisy or not survey.enlarge():
            return Plan(survey, design, encoding, errors)
