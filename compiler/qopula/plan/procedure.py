"""Which expectations answer a question, and how their intervals combine."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from qopula.plan.meter import Meter, Reading
from qopula.plan.payoff import QUANTITY, Encoding, Payoff
from qopula.plan.search import Probe, VarSearch
from qopula.plan.statistics import Chance, Expectation, Quantile, TailMean
from qopula.plan.survey import Survey


@dataclass(frozen=True)
class Answer:
    """A statistic of the question on its grid, its Euler shares, and the search that led to it."""

    whole: Reading
    shares: tuple[Reading, ...] = ()
    tests: tuple[Probe, ...] = ()


def main_payoff(survey: Survey, encoding: Encoding) -> Payoff:
    """The payoff that most of the queries go to, at the planning threshold."""
    statistic = survey.question.statistic
    if isinstance(statistic, Expectation):
        return Payoff(QUANTITY, encoding.limits()[0])
    if isinstance(statistic, TailMean):
        return Payoff(QUANTITY, survey.threshold)
    if isinstance(statistic, Quantile):
        statistic = Chance(survey.threshold, True, statistic.level >= 0.5)
    if statistic.upper:
        return Payoff(low=statistic.threshold, strict=statistic.strict)
    return Payoff(high=statistic.threshold, strict=statistic.strict)


def payoff_error(survey: Survey) -> float:
    """The error in the main payoff's expectation that would use up the tolerance."""
    statistic = survey.question.statistic
    if isinstance(statistic, Quantile):
        return min(survey.level, 1 - survey.level) * min(survey.allowed / survey.decay, 0.3)
    return survey.allowed * (1 - survey.level if isinstance(statistic, TailMean) else 1)


def answer(survey: Survey, meter: Meter, radius: float, failure: float) -> Answer:
    """Aims at an interval of +-radius that misses with probability `failure` at most."""
    statistic = survey.question.statistic
    if isinstance(statistic, Chance | Expectation):
        payoff = main_payoff(survey, meter.encoding)
        return Answer(meter.read("value", payoff, radius, failure).mapped(payoff.base))
    if isinstance(statistic, Quantile):
        search = VarSearch(survey, meter, failure)
        search.narrow(radius)
        return Answer(
            Reading(search.value(radius), search.low, search.high), (), tuple(search.tests)
        )
    if statistic.shares:
        failure /= 2
    search = VarSearch(survey, meter, 0.3 * failure)
    whole = _tail_mean(survey, search, meter, radius, 0.7 * failure)
    shares = _shares(survey, search, meter, radius, failure) if statistic.shares else ()
    return Answer(whole, shares, tuple(search.tests))


def _tail_mean(
    survey: Survey, search: VarSearch, meter: Meter, radius: float, failure: float
) -> Reading:
    """v + E[(Y - v)+] / tail is convex in v and least at VaR, with slope 1 - P(Y > v) / tail.

    So a rough VaR will do: the slope, measured at v, bounds how far above TVaR the result is.
    """
    tail = search.tail
    width = max(math.sqrt(radius * survey.decay / 10), radius / 10)
    for attempt in range(4):
        search.narrow(width / 3**attempt, rough=attempt < 2)
        point = search.low / 2 + search.high / 2
        reach = search.high - point
        excess = 0.0
        if reach > 0:
            epsilon = tail * min(0.1 * radius / reach, 0.3)
            beyond = search.read_tail(
                f"slope/{attempt}", point, epsilon, failure / 2 ** (attempt + 3)
            )
            excess = reach * max(beyond.high / tail - 1, 1 - beyond.low / tail, 0)
        if excess <= 0.35 * radius:
            break
    epsilon = tail * max(radius - excess, 0.5 * radius)
    mean = meter.read("excess", Payoff(QUANTITY, point), epsilon, 0.75 * failure)
    reading = mean.mapped(point, 1 / tail)
    return replace(reading, low=reading.low - excess)


def _shares(
    survey: Survey,
    search: VarSearch,
    meter: Meter,
    radius: float,
    failure: float,
) -> tuple[Reading, ...]:
    """E[X | tail]. The tail is all above the VaR's bracket, and enough of the bracket itself."""
    encoding = meter.encoding
    statistic, scenarios, tail = survey.question.statistic, encoding.scenarios, search.tail
    assert isinstance(statistic, TailMean)
    planned = statistic.of(scenarios)[1:]
    terms = np.array([scenarios.terms[name] for name in statistic.shares])
    for _ in range(5):
        over = Payoff(low=search.high)
        band = Payoff(low=search.low, high=encoding.next_above(search.high), strict=False)
        if search.high >= encoding.limits()[1]:
            band = replace(band, high=math.inf)
        in_over, in_band = (scenarios.weights * p.values(scenarios) for p in (over, band))
        filled = (tail - in_over.sum()) / (in_band.sum() or 1.0)
        blur = np.abs(terms @ (in_over + filled * in_band) / tail - planned)
        if blur.max() <= 0.1 * radius:
            break
        search.narrow((search.high - search.low) / 6)
    bases = [encoding.limits(name)[0] for name in statistic.shares]
    heights = terms @ in_band / (in_band.sum() or 1.0) - bases
    failure /= 2 * len(bases) + 2
    epsilon = 0.12 * radius * tail / max(float(heights.max()), radius)
    p_over = meter.read("over", over, epsilon, failure)
    p_band = meter.read("band", band, epsilon, failure)
    fills = [
        float(np.clip((tail - a) / b, 0, 1)) if b > 0 else float(a < tail)
        for a, b in (
            (p_over.value, p_band.value),
            (p_over.high, p_band.high),
            (p_over.low, p_band.low),
        )
    ]
    shares = []
    for name, base, off in zip(statistic.shares, bases, blur, strict=True):
        upper = meter.read(
            f"over/{name}", replace(over, amount=name, base=base), 0.35 * radius * tail, failure
        )
        edge = meter.read(
            f"band/{name}", replace(band, amount=name, base=base), 0.2 * radius * tail, failure
        )
        total = Reading(
            upper.value + fills[0] * edge.value,
            upper.low + fills[1] * edge.low - off * tail,
            upper.high + fills[2] * edge.high + off * tail,
            upper.rounding + edge.rounding,
        )
        shares.append(total.mapped(base, 1 / tail))
    return tuple(shares)
