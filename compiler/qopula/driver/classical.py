"""What was worked out classically on the way to a report, in sentences for its reader."""

from __future__ import annotations

from collections.abc import Iterator

from qopula.estimation.meter import Circuitry
from qopula.model.generated.loans import LARGE_LOANS, Loans
from qopula.model.marginals.base import Marginal
from qopula.plan.posing import pose_alone
from qopula.schedule.walk import Settled, Walk

_TABLE = (
    "a table holds the payoff of every cell of the grid, worked out classically. That is a "
    "demonstration for today's machines, and it does not scale"
)
_SUMMED = "normal variables were summed before they were loaded, so one register holds several"
_CORRECTED = "thresholds were corrected by the mean rounding that a classical sample showed"


def classical_steps(walk: Walk, settled: Settled) -> tuple[str, ...]:
    """Besides what every run has: each risk's own law, the pilot, and the samples for its error."""
    records = [record for finding in settled.findings for record in finding.records]
    said = [step for record in records for step in _of_circuit(record.circuitry)]
    quantities = [estimand.quantity for estimand in settled.estimands]
    for name in sorted({name for quantity in quantities for name in quantity.estimated}):
        for outcome in walk.marginals[name].flattened().values():
            steps = (step for record in outcome.records for step in _of_circuit(record.circuitry))
            said += [f"in stage 1, {step}" for step in steps]
            quantities.append(pose_alone(outcome.risk))
    for quantity in quantities:
        said += [s for name, risk in quantity.risks.items() for s in _of_risk(name, risk.marginal)]
    return tuple(dict.fromkeys(said))


def _of_circuit(circuitry: Circuitry) -> Iterator[str]:
    if circuitry.lowering == "table":
        yield _TABLE
    if circuitry.sums_normals:
        yield _SUMMED
    if circuitry.corrects_threshold:
        yield _CORRECTED


def _of_risk(name: str, marginal: Marginal) -> Iterator[str]:
    if isinstance(marginal, Loans) and len(marginal.book) > LARGE_LOANS:
        yield (
            f"the circuit draws every loan of `{name}`, but the samples that bound its error draw "
            f"those past the {LARGE_LOANS} largest as a pool, for the circuit and the model alike"
        )
