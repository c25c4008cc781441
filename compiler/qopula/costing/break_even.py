"""The quantum job against classical Monte Carlo, and where the two would draw level."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from qopula.costing.circuits import CountedStep
from qopula.costing.logical import Tally, toffoli_equivalents
from qopula.costing.monte_carlo import MonteCarlo
from qopula.costing.results import BreakEven, ClassicalReport, CurvePoint, Winner
from qopula.costing.sample_size import Demand, demand
from qopula.schedule.job import Job
from qopula_runtime.estimators.base import Effort
from qopula_runtime.estimators.registry import predict

_FINEST_TOLERANCE = 1e-12
_EXTRAPOLATION = (
    "away from the planned tolerance the curve keeps today's circuits and changes only their "
    "queries. Finer grids need larger circuits, so it flatters the quantum job at tighter "
    "tolerances; a sweep plans each tolerance afresh"
)


@dataclass(frozen=True)
class Clock:
    """Logical Toffolis a second, and where that figure comes from."""

    rate: float
    source: str


def break_even(
    job: Job,
    steps: Sequence[CountedStep],
    tally: Tally,
    clock: Clock,
    missed: Sequence[str],
    samples_per_second: float | None,
) -> BreakEven:
    """Races the reports that sampling can answer. `missed` are those that the circuits cannot."""
    model = job.model
    measured = {counted.step.owner for counted in steps if counted.step.stage == "measure"}
    measured |= {name for name, found in job.verdicts.items() if found.circuitry}
    demands = {name: demand(job, name) for name in job.verdicts if name in measured}
    raced = {name: own for name, own in demands.items() if math.isfinite(own.samples())}
    rate, timing = (samples_per_second, []) if samples_per_second else _time_sampling(job)
    notes = [*timing, _EXTRAPOLATION]
    if raced and len(raced) < len(demands):
        notes.append("both times leave out the reports for which no number of samples will do")
        quantities = (e.quantity for name in raced for e in job.planned.reports[name].estimands)
        owners = {"measure": set(raced), "marginal": {n for q in quantities for n in q.estimated}}
        steps = [counted for counted in steps if counted.step.owner in owners[counted.step.stage]]

    def point(factor: float) -> CurvePoint:
        efforts = [_effort(s, factor, demands, model.settings.estimator) for s in steps]
        t_count = sum(
            tally.t_count(counted.once.counts) * effort.shots
            + tally.t_count(counted.iterate.counts) * effort.queries
            for counted, effort in zip(steps, efforts, strict=True)
        )
        whole = sum(efforts, Effort())
        samples = max((own.samples(factor) for own in raced.values()), default=math.inf)
        known = math.isfinite(samples)
        return CurvePoint(
            model.settings.tolerance * factor,
            float(whole.queries),
            float(t_count),
            toffoli_equivalents(t_count, whole.shots) / clock.rate,
            float(math.ceil(samples)) if known else None,
            math.ceil(samples) / rate if known else None,
            factor == 1,
        )

    curve = _curve(point, model.settings.tolerance)
    planned = next(point for point in curve if point.planned)
    classical, quantum = planned.classical_seconds, planned.quantum_seconds
    winner: Winner = "neither"
    winning_rate = None
    if classical is not None:
        # Circuits with no T gate are no faster than their classical simulation.
        if planned.t_count and not any(name in raced for name in missed):
            winning_rate = clock.rate * quantum / classical
        winner = "quantum" if winning_rate and quantum < classical else "classical"
    return BreakEven(
        winner,
        rate,
        None if planned.classical_samples is None else int(planned.classical_samples),
        classical,
        quantum,
        clock.rate,
        clock.source,
        winning_rate,
        _crossing(curve) if winning_rate else None,
        {name: _classical(own, rate) for name, own in demands.items()},
        curve,
        tuple(notes),
    )


def _time_sampling(job: Job) -> tuple[float, list[str]]:
    sampler = MonteCarlo(job.model)
    paper, direct = map(sampler.samples_per_second, (sampler.rearranged, sampler.inverted))
    note = (
        f"on one core of this machine, the paper's Algorithm 1 drew {paper:,.0f} samples a second, "
        f"and {direct:,.0f} with quantile functions in place of its sorts. The faster is used"
    )
    return max(paper, direct), [note]


def _classical(own: Demand, rate: float) -> ClassicalReport:
    if math.isinf(own.samples()):
        return ClassicalReport(None, None, own.infinite_variance, own.note)
    samples = math.ceil(own.samples())
    return ClassicalReport(samples, samples / rate, note=own.note)


def _effort(
    counted: CountedStep, factor: float, demands: Mapping[str, Demand], estimator: str
) -> Effort:
    """A step's effort with every accuracy times `factor`. A VaR on an atom gets no harder."""
    step, goal = counted.step, counted.step.goal
    if factor == 1 or (step.stage == "measure" and demands[step.owner].sd == 0):
        return step.effort
    amplitude, boundary = goal.guess or 0.0, goal.boundary
    if boundary is not None:
        boundary = min(max(amplitude + factor * (boundary - amplitude), 0.0), 1.0)
    goal = replace(goal, epsilon=min(goal.epsilon * factor, 0.25), boundary=boundary)
    return predict(estimator, amplitude, goal)


def _quantum_lead(point: CurvePoint) -> float:
    """The logarithm of the classical time over the quantum."""
    if point.classical_seconds is None or not point.t_count:
        return math.nan
    return math.log(point.classical_seconds / point.quantum_seconds)


def _curve(point: Callable[[float], CurvePoint], tolerance: float) -> tuple[CurvePoint, ...]:
    """Half a decade apart, loosest first: three decades at least, and one past any crossing."""
    points = [point(10**0.5)] if tolerance * 10**0.5 < 0.5 else []
    for half_decades in range(25):
        factor = 10 ** (-half_decades / 2)
        if half_decades and tolerance * factor < _FINEST_TOLERANCE:
            break
        points.append(point(factor))
        if half_decades >= 6 and not _quantum_lead(points[-3]) < 0:
            return tuple(points)
    return tuple(points if _crossing(points) else points[:8])


def _crossing(curve: Sequence[CurvePoint]) -> float | None:
    for loose, tight in pairwise(curve):
        before, after = _quantum_lead(loose), _quantum_lead(tight)
        if before < 0 <= after:
            share = before / (before - after)
            return float(loose.tolerance * (tight.tolerance / loose.tolerance) ** share)
    return None
