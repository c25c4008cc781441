"""The two classical rivals of a job: the samples and the time that each needs, by tolerance."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from qopula.costing import convergence
from qopula.costing.convergence import REPLICATES, Convergence
from qopula.costing.monte_carlo import Draw, MonteCarlo, plain, sobol
from qopula.costing.race import Rival
from qopula.costing.sample_size import Demand, Target, deviation
from qopula.model.model import Model


@dataclass(frozen=True)
class Contender:
    """One rival's `rate` in samples a second, and by report and tolerance, the samples it needs.

    It has no entry for a report that it cannot answer.
    """

    rate: float
    needs: Mapping[str, Mapping[float, float]]

    def samples(self, tolerance: float, report: str | None = None) -> int | None:
        """For one report, or for all that it answers, since they share their samples."""
        own = (need[tolerance] for name, need in self.needs.items() if report in (None, name))
        most = max(own, default=math.inf)
        return math.ceil(most) if math.isfinite(most) else None

    def seconds(self, tolerance: float, report: str | None = None) -> float | None:
        samples = self.samples(tolerance, report)
        return None if samples is None else samples / self.rate


@dataclass(frozen=True)
class Rivals:
    plain: Contender
    sobol: Contender
    notes: tuple[str, ...] = ()

    @property
    def answered(self) -> set[str]:
        return {*self.plain.needs, *self.sobol.needs}

    def better(self, tolerance: float) -> tuple[Rival, float] | tuple[None, None]:
        """The one that answers more reports, or else the faster, and its time."""
        both: dict[Rival, Contender] = {"plain": self.plain, "sobol": self.sobol}
        ranks = [
            (-len(own.needs), seconds, name)
            for name, own in both.items()
            if (seconds := own.seconds(tolerance)) is not None
        ]
        if not ranks:
            return None, None
        _, least, name = min(ranks)
        return name, least


def rivals(model: Model, demands: Mapping[str, Demand], rates: Sequence[float] | None) -> Rivals:
    """Given `rates`, plain and with Sobol points, stand for the timings."""
    targets = [target for own in demands.values() for target in own.targets]
    if not targets:
        rates = rates or (0.0, 0.0)
        return Rivals(Contender(rates[0], {}), Contender(rates[1], {}))
    failure = 1 - model.settings.confidence
    with np.errstate(all="ignore"):
        sampler = MonteCarlo(model, [each for target in targets for each in target.influences])
        heavy = any(own.infinite_variance for own in demands.values())
        tilting = heavy or _tilting_pays(sampler, targets, model.settings.tolerance)
        draw: Draw = sampler.tilted if tilting else sobol
        laws, sds = convergence.measure(sampler, draw, targets), _deviations(sampler, targets)
        rates = rates or [sampler.samples_per_second(each) for each in (plain, draw)]
    score = -float(ndtri(failure / 2))
    plain_needs, sobol_needs = {}, {}
    for name, own in demands.items():
        tolerances = own.targets[0].allowed if own.targets else {}
        if tolerances and not own.infinite_variance:
            fewest = -math.log(failure) / own.rarest if own.rarest < 1 else 1.0
            plain_needs[name] = {
                t: max(fewest, *(_squared(score * sds[x], x.allowed[t]) for x in own.targets))
                for t in tolerances
            }
        if tolerances and all(target in laws for target in own.targets):
            sobol_needs[name] = {
                t: max(laws[x].samples(x.allowed[t] / score) for x in own.targets)
                for t in tolerances
            }
    notes = (_method(laws.values(), tilting),) if laws else ()
    return Rivals(Contender(rates[0], plain_needs), Contender(rates[1], sobol_needs), notes)


def _squared(error: float, allowed: float) -> float:
    return (error / allowed) * (error / allowed) if allowed else math.inf


def _tilting_pays(sampler: MonteCarlo, targets: Sequence[Target], tolerance: float) -> bool:
    """Weights spoil the smoothness that Sobol points thrive on, so a mean may do better without."""

    def strain(draw: Draw) -> float:
        batch = sampler.batch(draw, convergence.sizes_for(sampler)[1], 1, REPLICATES)
        return max(convergence.standard_error(batch, x) / x.allowed[tolerance] for x in targets)

    return strain(sampler.tilted) <= strain(sobol)


def _deviations(sampler: MonteCarlo, targets: Sequence[Target]) -> dict[Target, float]:
    """Of one plain sample. Tilted samples find those that the pilots did not."""
    found = {target: target.sd for target in targets if target.sd is not None}
    if rest := [target for target in targets if target not in found]:
        batch = sampler.batch(sampler.tilted, convergence.sizes_for(sampler)[-2], 2, REPLICATES)
        found |= {x: deviation(batch.weights, batch.paid(x.influences)) for x in rest}
    return found


def _method(laws: Iterable[Convergence], tilting: bool) -> str:
    ordered = sorted(laws, key=lambda law: law.later)
    sizes, (slowest, fastest) = ordered[0].sizes, (f"{ordered[k].later:.2f}" for k in (0, -1))
    power = slowest if slowest == fastest else f"{slowest} to {fastest}"
    points = (
        "with importance sampling" if tilting else "without importance sampling, which did worse"
    )
    return (
        f"the error of Sobol points {points} was measured on {REPLICATES} runs each of "
        f"{sizes[0]:,} to {sizes[-1]:,} samples. Beyond that it is taken to fall as the samples to "
        f"the power {power}"
    )
