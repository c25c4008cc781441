"""The sum of a random number of independent claims."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from qopula.model.arrays import Floats
from qopula.model.family import ArgumentError
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.convolution import FLOOR, RandomSum
from qopula.model.marginals.counts import Count
from qopula.model.marginals.discrete import Discrete, constant
from qopula.model.marginals.frequency import Frequency
from qopula.model.marginals.scores import LIMIT, floats
from qopula.model.marginals.tabulated import Computed, Polyline, thinned
from qopula.model.marginals.zero import ZeroInflated, with_zero

MOST_CLAIMS = 1e6


def compound(frequency: Marginal, severity: Marginal) -> Marginal:
    """The checked compound distribution, in its simplest form."""
    if isinstance(frequency, ZeroInflated):
        return with_zero(compound(frequency.base, severity), frequency.probability)
    whole = isinstance(frequency, Discrete) and not (frequency.values % 1).any()
    if not (whole or isinstance(frequency, Count)) or frequency.support[0] < 0:
        raise ArgumentError(
            f"a frequency counts claims, but {frequency.describe()} is not a count",
            "frequency",
            "use poisson, negbinomial or binomial, or discrete or data with whole numbers from 0",
        )
    assert isinstance(frequency, Frequency)
    for name, part in ("frequency", frequency), ("severity", severity):
        if not part.has_cdf:
            raise ArgumentError(
                f"the {name} of a compound needs a known distribution, not an sde or a circuit",
                name,
            )
    if frequency.mean > MOST_CLAIMS:
        raise ArgumentError(
            f"the frequency's mean is {frequency.mean:g} claims; the limit is {MOST_CLAIMS:,.0f}",
            "frequency",
            "model the small claims' total as a gamma or lognormal risk",
        )
    if frequency.support[1] == 0 or severity.support == (0, 0):
        return constant(0.0)
    if frequency.support[1] == 1:
        return with_zero(severity, 1 - frequency.mean)
    return Compound(frequency, severity)


@dataclass(frozen=True)
class Compound(Computed):
    frequency: Frequency
    severity: Marginal

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.frequency.warnings + self.severity.warnings

    def _compute(self) -> Marginal:
        total = RandomSum(self.frequency, self.severity)
        if total.probability < 1e-15:
            return constant(0.0)
        nonzero = total.on_lattice() or self._polyline(total)
        certain = total.probability > 1 - 1e-15
        return nonzero if certain else with_zero(nonzero, 1 - total.probability)

    def _polyline(self, total: RandomSum) -> Polyline:
        values, cdf = total.table()
        cdf = np.maximum.accumulate(np.clip(cdf, FLOOR, 1 - FLOOR))
        first = max(int(np.searchsorted(cdf, FLOOR, side="right")) - 1, 0)
        used = slice(first, np.searchsorted(cdf, 1 - FLOOR) + 1)
        scores, values = floats(special.ndtri(cdf[used])), values[used]
        claims = self.frequency.mean / total.probability
        low_scores, low = self._continued(-1, -scores[::-1], -values[::-1], claims)
        high_scores, high = self._continued(1, scores, values, claims)
        quartiles = np.interp([-0.67, 0.67], scores, values)
        scale = np.abs(values) if values[0] > 0 else np.maximum(np.abs(values), np.ptp(quartiles))
        body = thinned(scores, values, 3e-6 * scale)
        least, most = self.support
        if least >= 0:
            least = max(least, self.severity.support[0], 1e-290)
        return Polyline(
            np.concatenate([-low_scores[::-1], body.scores, high_scores]),
            np.clip(np.concatenate([-low[::-1], body.values, high]), least, most),
        )

    def _continued(
        self, side: int, scores: Floats, values: Floats, claims: float
    ) -> tuple[Floats, Floats]:
        """The quantiles of side * S past the end of their table.

        A far tail is reached by one large claim, or else at the pace that the table ends with.
        """
        beyond = scores[-1] + (LIMIT - scores[-1]) * np.linspace(0, 1, 8000) ** 1.25
        earlier = float(np.interp(scores[-1] - 0.25, scores, values))
        distance = (beyond - scores[-1]) / 0.25
        if side * self.support[side > 0] <= 0:
            return beyond[1:], (values[-1] * (values[-1] / earlier) ** distance)[1:]
        log_tail = np.minimum(special.log_ndtr(-beyond) - math.log(claims), -1e-9)
        claim = side * self.severity.quantile(-side * special.ndtri_exp(log_tail))
        claim = np.minimum(claim, 1e300)
        rise = np.maximum(claim - claim[0], (values[-1] - earlier) * distance)
        return beyond[1:], values[-1] + rise[1:]

    @property
    def support(self) -> tuple[float, float]:
        corners = [
            n * x if n and x else 0.0 for n in self.frequency.support for x in self.severity.support
        ]
        return min(corners), max(corners)

    @property
    def tail_index(self) -> tuple[float, float]:
        return self.severity.tail_index

    @property
    def mean(self) -> float:
        return self.frequency.mean * self.severity.mean

    @property
    def sd(self) -> float:
        if math.isinf(self.severity.sd):
            return math.inf
        within = math.sqrt(self.frequency.mean) * self.severity.sd
        return math.hypot(within, self.frequency.sd * self.severity.mean)

    def describe(self) -> str:
        return f"compound of {self.frequency.describe()} claims, each {self.severity.describe()}"

    def source(self) -> str | None:
        frequency, severity = self.frequency.source(), self.severity.source()
        return (
            frequency and severity and f"compound(frequency = {frequency}, severity = {severity})"
        )
