"""The quantum job against classical Monte Carlo, and where the two would draw level."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from qopula.costing.circuits import CountedStep
from qopula.costing.curve import (
    Size,
    Trace,
    crossing,
    is_out_of_reach,
    ladder,
    size_at,
    size_of,
    trace,
)
from qopula.costing.logical import Tally, toffoli_equivalents
from qopula.costing.options import Options
from qopula.costing.race import BreakEven, ClassicalReport, Crossing, CurvePoint, Winner
from qopula.costing.rivals import Rivals, rivals
from qopula.costing.sample_size import Demand, demand
from qopula.model.spelling import listing
from qopula.schedule.job import Job

_SIMULABLE_QUBITS = 30
"""A state vector of this many qubits takes 16 GiB."""
_NEVER = 1e300
"""The seconds of a side that cannot answer."""


@dataclass(frozen=True)
class Clock:
    """Logical Toffolis a second, and where that figure comes from."""

    rate: float
    source: str

    def seconds(self, size: Size) -> float:
        return toffoli_equivalents(size.t_count, size.shots) / self.rate


def break_even(
    job: Job,
    steps: Sequence[CountedStep],
    tally: Tally,
    clock: Clock,
    missed: Sequence[str],
    options: Options,
    tell: Callable[[str], None],
) -> BreakEven:
    """Races the reports that sampling can answer. `missed` are those that the circuits cannot."""
    own = job.model.settings.tolerance
    tell("measuring classical Monte Carlo")
    measured = [name for name, found in job.verdicts.items() if found.circuitry]
    demands = {name: demand(job, name, ladder(own)) for name in measured}
    classical = rivals(job.model, demands, options.rates)
    raced = classical.answered or set(measured)
    size = size_of(job, steps, tally, raced)
    quantum, (rival, rival_seconds) = clock.seconds(size), classical.better(own)

    def plan(tolerance: float) -> Size | None:
        tell(f"planning for a tolerance of {_percents([tolerance])}")
        return size_at(job.model, tolerance, raced, options.max_error)

    def lead(tolerance: float, size: Size) -> float:
        ours = clock.seconds(size) if size.t_count else math.inf
        return math.log(classical.better(tolerance)[1] or _NEVER) - math.log(min(ours, _NEVER))

    sound = raced.isdisjoint(missed)
    found = Trace({own: size} if sound else {}, (), ())
    outcome: Crossing = "unknown"
    winning_rate = level = None
    # Circuits with no T gate are no faster than their classical simulation.
    if sound and size.t_count and rival_seconds:
        winning_rate = clock.rate * quantum / rival_seconds
        found = trace(job, size, plan, lead, options.curve)
        if level := crossing(found, lead, clock.seconds, own):
            outcome = "found"
        elif quantum < rival_seconds:
            outcome = "always_ahead" if found.reach[0] in found.sizes else "unknown"
        elif is_out_of_reach(found, lead):
            outcome = "out_of_reach"
    unsampled = tuple(
        label.removesuffix("/sample")
        for label, program, _ in job.samplings
        if program.width > _SIMULABLE_QUBITS
    )
    winner: Winner = "neither" if unsampled or rival is None else "classical"
    if winning_rate and clock.rate > winning_rate:
        winner = "quantum"
    return BreakEven(
        winner,
        classical.plain.rate,
        classical.plain.samples(own),
        classical.plain.seconds(own),
        quantum,
        clock.rate,
        clock.source,
        winning_rate,
        level[0] if level else None,
        {name: _report(name, each, classical, own) for name, each in demands.items()},
        tuple(_point(t, each, clock, classical) for t, each in found.sizes.items()),
        (*classical.notes, *_notes(job, found, len(raced) < len(demands))),
        rival,
        rival_seconds,
        classical.sobol.rate,
        classical.sobol.samples(own),
        classical.sobol.seconds(own),
        outcome,
        level[1] if level else None,
        unsampled,
    )


def _point(tolerance: float, size: Size, clock: Clock, classical: Rivals) -> CurvePoint:
    return CurvePoint(
        tolerance,
        float(size.queries),
        float(size.t_count),
        clock.seconds(size),
        classical.plain.samples(tolerance),
        classical.plain.seconds(tolerance),
        sobol_samples=classical.sobol.samples(tolerance),
        sobol_seconds=classical.sobol.seconds(tolerance),
        rival_seconds=classical.better(tolerance)[1],
    )


def _report(name: str, own: Demand, classical: Rivals, tolerance: float) -> ClassicalReport:
    return ClassicalReport(
        classical.plain.samples(tolerance, name),
        classical.plain.seconds(tolerance, name),
        own.infinite_variance,
        own.note,
        classical.sobol.samples(tolerance, name),
        classical.sobol.seconds(tolerance, name),
    )


def _percents(tolerances: Sequence[float]) -> str:
    *others, last = (f"{100 * tolerance:g}%" for tolerance in tolerances)
    return f"{', '.join(others)} and {last}" if others else last


def _notes(job: Job, found: Trace, leaves_out: bool) -> Iterator[str]:
    if leaves_out:
        yield "both times leave out the reports for which no number of samples will do"
    if job.samplings:
        names = listing([label.removesuffix("/sample") for label, _, _ in job.samplings], most=4)
        yield f"the classical times take the law of {names} as given, at no cost"
    if others := [t for t in found.sizes if t != job.model.settings.tolerance]:
        yield (
            f"the job was also planned and counted for {_percents(others)}. Those run times keep "
            "this job's clock rate, though a longer job needs a larger and slower code"
        )
    if found.failed:
        yield f"no plan meets a tolerance of {_percents(found.failed)}"
