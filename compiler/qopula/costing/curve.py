"""The quantum job at other tolerances: which of them to plan, and where the rival is overtaken."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from qopula.costing.circuits import CountedStep, count_steps
from qopula.costing.logical import Tally, budget_synthesis
from qopula.costing.obstacles import obstacles
from qopula.costing.options import Extent
from qopula.model.model import Model
from qopula.schedule.job import Job, Step, forecast, plan_job
from qopula.schedule.walk import LEAST_TOLERANCE
from qopula.schedule.workload import planning_seconds
from qopula_runtime.errors import InputError

_LOOSEST = 0.1
_SEARCH_SECONDS = 31.0
"""Of `planning_seconds`, what all plans may come to while the crossing is sought. With the counting
and the machines, a report then takes under a minute."""
_SEARCH_TIMES = 10
"""Nor may they come to more than so many times the job's own, so that a quick job stays quick."""
_FILL_SECONDS = 8.0
"""What they may come to for points that only fill in the curve."""
_GROWTH = 1.4
"""T gates go as about this power of 1 / tolerance. It only picks the next tolerance to plan."""


@dataclass(frozen=True)
class Size:
    """Of a quantum job."""

    t_count: float
    queries: int = 0
    shots: int = 0


Lead = Callable[[float, Size], float]
"""At a tolerance, the logarithm of the rival's time over that of a job of this size."""


@dataclass(frozen=True)
class Trace:
    """The `sizes` of the jobs that meet their tolerance, and the tolerances whose plans `failed`.

    `reach` has every tolerance that might be met, loosest first.
    """

    sizes: Mapping[float, Size]
    failed: Sequence[float]
    reach: Sequence[float]


def ladder(tolerance: float) -> list[float]:
    """Loosest first and a decade apart through `tolerance`, and then the least there is."""
    rungs = (float(f"{tolerance * 10.0**k:.12g}") if k else tolerance for k in range(6, -7, -1))
    kept = [t for t in rungs if t == tolerance or LEAST_TOLERANCE <= t <= _LOOSEST]
    return kept if kept[-1] <= LEAST_TOLERANCE * (1 + 1e-9) else [*kept, LEAST_TOLERANCE]


def size_of(job: Job, steps: Sequence[CountedStep], tally: Tally, reports: Collection[str]) -> Size:
    """Of the steps that these reports need. One that is shared is charged to one report only."""
    used = {e.quantity for name in reports for e in job.compositions[name].estimands}
    risks = tuple(f"{name}." for quantity in used for name in quantity.estimated)
    owners = {
        name
        for name, own in job.compositions.items()
        if any(estimand.quantity in used for estimand in own.estimands)
    }

    def needed(step: Step) -> bool:
        if step.stage == "measure":
            return step.owner in owners
        return f"{step.owner}.".startswith(risks)

    total = tally.total(counted for counted in steps if needed(counted.step))
    return Size(total.t_count, total.queries, total.shots)


def size_at(
    model: Model, tolerance: float, reports: Collection[str], max_error: float
) -> Size | None:
    """None if the model has no plan that meets this tolerance."""
    try:
        job = plan_job(replace(model, settings=replace(model.settings, tolerance=tolerance)))
        if any(obstacles(job, name) for name in reports):
            return None
    except InputError:
        return None
    steps = count_steps(forecast(job), model.settings.estimator, synthesised=False)
    return size_of(job, steps, Tally(budget_synthesis(steps, max_error), model.risks), reports)


def trace(
    job: Job, size: Size, plan: Callable[[float], Size | None], lead: Lead, extent: Extent
) -> Trace:
    """Plans other tolerances, those about the crossing first. `size` is that of the job itself.

    The work allowed is reckoned from the model, and never from a clock.
    """
    own = job.model.settings.tolerance
    sizes, failed, reach = {own: size}, list[float](), ladder(own)
    work = {t: planning_seconds(job.compositions, t) for t in reach}
    searching = min(max(_SEARCH_TIMES * work[own], _FILL_SECONDS), _SEARCH_SECONDS)
    if job.planned.marginals:
        # A first stage has many circuits to count, which the planner's seconds leave out.
        searching = _FILL_SECONDS
    while extent != "none":
        spent = sum(work[t] for t in (*sizes, *failed))
        deciding = _deciding(reach, _guessed_leads(reach, sizes, lead), own)
        # Where those are too dear, a plan on the way to them still narrows the crossing down.
        on_the_way = [t for t in reversed(reach) if min(deciding) < t < min(sizes)]
        # A second point, even a looser one, shows how fast the job grows.
        second = [t for t in reach if t > own][-1:] if len(sizes) == 1 else []
        wanted = [(t, searching) for t in (*deciding, *on_the_way, *second)]
        wanted += [(t, _FILL_SECONDS) for t in reach if t < own]
        if extent == "all":
            wanted = [(t, math.inf) for t in reach]
        affordable = (t for t, most in wanted if t not in sizes and spent + work[t] <= most)
        if (tolerance := next(affordable, None)) is None:
            break
        if (found := plan(tolerance)) is not None:
            sizes[tolerance] = found
        else:
            failed.append(tolerance)
            # What stops one plan would stop the finer ones.
            reach = [t for t in reach if t != tolerance and not t < tolerance < min(sizes)]
    return Trace(dict(sorted(sizes.items(), reverse=True)), failed, reach)


def is_out_of_reach(found: Trace, lead: Lead) -> bool:
    """Whether the rival, which leads at the finest plan, would lead at every finer tolerance.

    Once the T gates grow as fast as 1 / tolerance, the queries alone keep them doing so.
    """
    *looser, (finest, size) = found.sizes.items()
    growing = any(size.t_count * finest >= s.t_count * t for t, s in looser[-1:])
    return all(
        lead(t, Size(size.t_count * (finest / t if growing else 1))) < 0
        for t in found.reach
        if t < finest
    )


def _guessed_leads(reach: Sequence[float], sizes: Mapping[float, Size], lead: Lead) -> list[float]:
    known = sorted(sizes)
    logs = np.log([max(sizes[t].t_count, 1.0) for t in known])

    def guess(tolerance: float) -> Size:
        nearest = min(max(tolerance, known[0]), known[-1])
        t_count = math.exp(np.interp(math.log(nearest), np.log(known), logs))
        return Size(t_count * (nearest / tolerance) ** _GROWTH)

    return [lead(t, sizes.get(t) or guess(t)) for t in reach]


def _deciding(reach: Sequence[float], leads: Sequence[float], own: float) -> list[float]:
    """The two tolerances about the nearest crossing, or else the last one on its side."""
    start = reach.index(own)
    ahead = leads[start] > 0
    path = range(start, -1, -1) if ahead else range(start, len(reach))
    for near, far in pairwise(path):
        if (leads[far] > 0) != ahead:
            return [reach[far], reach[near]]
    return [reach[path[-1]]]


def crossing(
    found: Trace, lead: Lead, seconds: Callable[[Size], float], own: float
) -> tuple[float, float] | None:
    """The tolerance and the run time at which the two draw level, between planned neighbours."""
    tolerances, quantum = list(found.sizes), list(map(seconds, found.sizes.values()))
    leads = [lead(tolerance, size) for tolerance, size in found.sizes.items()]
    ends = _deciding(tolerances, leads, own)
    if len(ends) < 2:
        return None
    far, near = map(tolerances.index, ends)
    share = leads[near] / (leads[near] - leads[far])
    return (
        tolerances[near] * (tolerances[far] / tolerances[near]) ** share,
        quantum[near] * (quantum[far] / quantum[near]) ** share,
    )
