"""Which moments are finite: of one risk, and of the product of two."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from qopula.model.copulas.archimedean import Archimedean, Clayton, Frank
from qopula.model.copulas.base import Copula
from qopula.model.copulas.elliptical import Gaussian
from qopula.model.marginals import continuous, counts
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.compound import Compound
from qopula.model.marginals.mixture import Mixture
from qopula.model.marginals.named import Named
from qopula.model.marginals.truncated import Truncated
from qopula.model.marginals.zero import ZeroInflated

_REMOTE = 7.0


class Order(NamedTuple):
    """Moments of an order below `finite` are finite, and those from `infinite` on are not."""

    finite: float
    infinite: float

    def times(self, factor: float) -> Order:
        return Order(self.finite * factor, self.infinite * factor)


def exactly(index: float) -> Order:
    return Order(index, index)


ALL = exactly(math.inf)
UNKNOWN = Order(0.0, math.inf)


def heaviest(*orders: Order) -> Order:
    """The order of the largest of several non-negative variables."""
    return Order(*map(min, zip(ALL, *orders, strict=True)))


def sharpest(a: Order, b: Order) -> Order:
    """What two accounts of one variable say together."""
    return Order(max(a.finite, b.finite), min(a.infinite, b.infinite))


def holder(*indices: float) -> float:
    """The least tail index of a product, whatever the dependence between its factors."""
    total = sum(1 / index if index else math.inf for index in indices)
    return 1 / total if total else math.inf


def product_index(a: float, b: float, correlation: float) -> float:
    """The tail index of a product of two power tails whose scores have this correlation."""
    if not (a and b):
        return 0.0
    mean, gap = (1 / a + 1 / b) / 2, (1 / a - 1 / b) / 2
    largest = mean + math.hypot(gap, correlation / math.sqrt(a) / math.sqrt(b))
    return 1 / largest if largest else math.inf


def joint_index(a: float, b: float, correlation: float) -> float:
    """The tail index of the lesser of two power tails whose scores have this correlation."""
    heavier, lighter = sorted([a, b])
    if math.isinf(lighter) or correlation == -1:
        return math.inf
    if correlation * math.sqrt(lighter) >= math.sqrt(heavier):
        return lighter
    return (a + b - 2 * correlation * math.sqrt(a * b)) / (1 - correlation**2)


def corner_correlation(pair: Copula, first: int, second: int) -> float | None:
    """The Gaussian correlation whose joint tail decays as that of a pair in one corner.

    `first` and `second` are 1 for the upper end and -1 for the lower. Tail dependence gives 1.
    """
    if isinstance(pair, Gaussian):
        rho = first * second * float(pair.matrix[0, 1])
        return rho if math.isinf(pair.df) or rho == -1 else 1.0
    if isinstance(pair, Frank):
        return 0.0
    if isinstance(pair, Archimedean) and first == second:
        upper = first * pair.signs[0] > 0
        if isinstance(pair, Clayton):
            return 0.0 if upper else 1.0
        return 1.0 if upper else 2 ** (1 - 1 / pair.theta) - 1
    return None


def power_order(marginal: Marginal, side: int) -> Order:
    """The order of max(side * X, 0)."""
    return Order(marginal.tail_index[side > 0], marginal.infinite_from[side > 0])


def exponential_order(marginal: Marginal, side: int) -> Order:
    """The order of exp(side * X)."""
    if math.isfinite(marginal.support[side > 0]):
        return ALL
    if math.isfinite(marginal.infinite_from[side > 0]):
        return exactly(0)
    match marginal:
        case ZeroInflated(base=base) | Named(base=base) | Truncated(base=base):
            return exponential_order(base, side)
        case Mixture(components=components):
            return heaviest(*(exponential_order(part, side) for part in components))
        case Compound(frequency=frequency, severity=severity):
            claim = exponential_order(severity, side)
            light = exponential_order(frequency, 1) == ALL
            return claim if light else Order(0.0, claim.infinite)
        case continuous.Normal() | counts.Poisson():
            return ALL
        case continuous.Lognormal():
            return exactly(0)
        case continuous.Gamma(scale=scale) | continuous.GeneralisedPareto(scale=scale):
            return exactly(1 / scale)
        case continuous.Weibull(shape=shape, scale=scale):
            return ALL if shape > 1 else exactly(1 / scale if shape == 1 else 0)
        case counts.NegativeBinomial(scale=scale):
            return exactly(math.log1p(1 / scale))
    return UNKNOWN


def pole_order(marginal: Marginal, point: float) -> Order:
    """The order of 1 / |X - point|. A pole too remote to show in any sample is left unknown."""
    low, high = marginal.support
    if not low <= point <= high:
        return ALL
    if isinstance(marginal, Named):
        return pole_order(marginal.base, point)
    if not marginal.has_cdf:
        return UNKNOWN
    before, at = marginal.score(np.array([point - max(1e-300, 1e-15 * abs(point)), point]))
    if before < at - 1e-6 and special.ndtr(at) - special.ndtr(before) > 1e-12:
        return exactly(0)
    if low < point < high:
        if abs(at) > _REMOTE:
            return UNKNOWN
        return ALL if marginal.is_discrete else exactly(1)
    if isinstance(marginal, continuous.Lognormal):
        return ALL
    if isinstance(marginal, continuous.Gamma | continuous.Weibull):
        return exactly(marginal.shape)
    if isinstance(marginal, Compound) or marginal.is_discrete:
        return UNKNOWN
    # At an end of the support the probability falls as a power of the distance.
    side = 1 if point == low else -1
    distances = 2.0 ** np.array([-30, -34]) * abs(float(marginal.quantile(np.zeros(1))[0]) - point)
    if not distances.all():
        return UNKNOWN
    near, nearer = special.log_ndtr(side * marginal.score(point + side * distances))
    return exactly(round((near - nearer) / math.log(16), 3)) if nearer > -math.inf else UNKNOWN
