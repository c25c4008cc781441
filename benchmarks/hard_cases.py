"""Seeded reports of the kinds that planners get wrong, each with its true value."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special, stats

from benchmarks import hard_references as exact
from benchmarks.hard_references import Continuous, Law, Listed, Pair, Risk

Rng = np.random.Generator
Drawn = tuple[str, str, float]
"""A model without its report, the report's measure, and its true value."""

_MEASURES = ("var", "tvar", "mean", "prob")
_LEVELS = (0.9, 0.95, 0.99, 0.995, 0.999)
_TOLERANCES = (0.005, 0.01, 0.01, 0.02)
_PATHS = 2**20


@dataclass(frozen=True)
class HardCase:
    """`allowed` is the error that the tolerance permits, worked out from the true value.

    `files` holds the text of each file that the model reads, by name.
    """

    kind: str
    text: str
    truth: float
    allowed: float
    files: Mapping[str, str] = field(default_factory=dict)


def between(rng: Rng, low: float, high: float) -> float:
    return float(f"{rng.uniform(low, high):.3g}")


def one_of(rng: Rng, choices: Sequence[Any]) -> Any:
    return choices[rng.integers(len(choices))]


def _asked(
    rng: Rng,
    model: str,
    law: Law,
    measures: Sequence[str] = _MEASURES,
    levels: Sequence[float] = _LEVELS,
) -> Drawn:
    level = one_of(rng, levels)
    match one_of(rng, measures):
        case "var":
            return model, f"var({level})", law.var(level)
        case "tvar":
            return model, f"tvar({level})", exact.tvar(law, level)
        case "mean":
            return model, "mean(total)", law.excess(0)
    threshold = float(f"{law.var(level):.4g}")
    return model, f"prob(total > {threshold})", law.above(threshold)


def _on_an_atom(rng: Rng, model: str, law: Listed) -> Drawn:
    """A threshold that is itself an atom, or a measure whose VaR is one."""
    atom = law.var(one_of(rng, _LEVELS[:4]))
    if atom == 0 or rng.uniform() < 0.4:
        return _asked(rng, model, law, ("var", "tvar") if atom else ("mean",), _LEVELS[3:])
    if law.above(atom) > 0 and rng.uniform() < 0.5:
        return model, f"prob(total > {atom:.0f})", law.above(atom)
    return model, f"prob(total >= {atom:.0f})", law.above(atom - 0.5)


def _moderate(rng: Rng) -> Risk:
    """A risk whose product with another of these has a mean."""
    scale = between(rng, 1, 50)
    choices = [
        exact.lognormal(between(rng, 0, 3), between(rng, 0.2, 1.1)),
        exact.gamma(between(rng, 0.6, 5), scale),
        exact.weibull(between(rng, 0.7, 2.5), scale),
        exact.lomax(between(rng, 3, 6), scale),
    ]
    return choices[rng.integers(len(choices))]


def _heavy(rng: Rng, low: float, high: float) -> Risk:
    family = exact.lomax if rng.uniform() < 0.7 else exact.loglogistic
    return family(between(rng, low, high), between(rng, 1, 50))


def _rho(rng: Rng) -> float:
    return 0.0 if rng.uniform() < 0.2 else round(rng.uniform(-0.5, 0.85), 2)


def products(rng: Rng) -> Drawn:
    pair = Pair(_moderate(rng), _moderate(rng), _rho(rng))
    return _asked(rng, f"{pair.text}\ntotal = A * B", pair.power_product(1))


def ratios(rng: Rng) -> Drawn:
    divisors = [
        exact.lognormal(between(rng, 0, 3), between(rng, 0.1, 0.8)),
        exact.gamma(between(rng, 4, 12), between(rng, 1, 20)),
    ]
    pair = Pair(_moderate(rng), one_of(rng, divisors), _rho(rng))
    return _asked(rng, f"{pair.text}\ntotal = A / B", pair.power_product(-1))


def minima(rng: Rng) -> Drawn:
    other = _heavy(rng, 1.1, 2.5) if rng.uniform() < 0.6 else _moderate(rng)
    pair = Pair(_heavy(rng, 0.7, 2), other, _rho(rng))
    return _asked(rng, f"{pair.text}\ntotal = min(A, B)", pair.least())


def atoms(rng: Rng) -> Drawn:
    if rng.uniform() < 0.3:
        return _exhausted_layer(rng)
    risks, lines = [], []
    for i in range(rng.integers(2, 5)):
        values = np.r_[0, np.sort(rng.choice(np.arange(1, 120), 3, replace=False))]
        chances = [between(rng, 0.1, 0.3), between(rng, 0.02, 0.1), between(rng, 0.002, 0.02)]
        chances.insert(0, round(1 - sum(chances), 8))
        risks.append((values, chances))
        lines.append(f"risk R{i} ~ discrete(values = {values.tolist()}, probs = {chances})")
    rho = max(_rho(rng), 0.0)
    lines.append(f"copula gaussian(rho = {rho})" if rho else "copula independent")
    return _on_an_atom(rng, "\n".join(lines), exact.sum_of_atoms(risks, rho))


def _exhausted_layer(rng: Rng) -> Drawn:
    """Two layers, whose sum has an atom where both are used up."""
    pair = Pair(_moderate(rng), _heavy(rng, 1.1, 3), _rho(rng))
    a, b = (math.ceil(risk.inverse(rng.uniform(0.03, 0.15))) for risk in (pair.a, pair.b))
    total = f"layer(A, {a / 2}, {a / 2}) + layer(B, {b / 2}, {b / 2})"
    return f"{pair.text}\ntotal = {total}", f"prob(total >= {(a + b) / 2})", pair.both_above(a, b)


def compounds(rng: Rng) -> Drawn:
    form, rate = rng.integers(4), between(rng, 0.5, 6)
    if form == 0:
        sizes = np.sort(rng.choice(np.arange(1_000, 1_000_000), 3, replace=False))
        chances = [0.8, 0.17, 0.03]
        # Each size has a Poisson count of its own, independent of the others.
        counts = np.indices((40, 25, 15)).reshape(3, -1).T
        masses = stats.poisson.pmf(counts, rate * np.array(chances)).prod(axis=1)
        model = f"risk A ~ compound(poisson({rate}), discrete({sizes.tolist()}, {chances}))"
        return _on_an_atom(rng, model, Listed(counts @ sizes, masses))
    if form == 1:
        claim = _heavy(rng, 1.3, 3)
        model = f'risk A ~ compound(poisson({rate}), {claim.text}, take = "max")'
        return _asked(rng, model, Continuous(lambda t: -np.expm1(-rate * claim.survival(t))))
    mean = round(10 ** rng.uniform(0.3, 6 if form == 2 else 3))
    if form == 2:
        frequency, count = f"poisson({mean})", stats.poisson(mean)
    else:
        sd = round(1.2 * math.sqrt(mean) + rng.uniform(0.1, 0.5) * mean, 1)
        frequency = f"negbinomial(mean = {mean}, sd = {sd})"
        count = stats.nbinom(mean**2 / (sd**2 - mean), mean / sd**2)
    shape, scale = between(rng, 0.3, 3), between(rng, 1, 50)
    numbers = np.arange(max(count.ppf(1e-13), 1), count.isf(1e-13) + 1)
    masses = count.pmf(numbers)
    law = _GammaSums(masses, numbers * shape, scale)
    return _asked(rng, f"risk A ~ compound({frequency}, {exact.gamma(shape, scale).text})", law)


@dataclass(frozen=True)
class _GammaSums:
    """A mixture of gamma laws with one scale: a sum of n gamma claims is a gamma."""

    masses: Any
    shapes: Any
    scale: float

    def above(self, threshold: float) -> float:
        return float(self.masses @ special.gammaincc(self.shapes, threshold / self.scale))

    def var(self, level: float) -> float:
        return Continuous(self.above).var(level)

    def excess(self, threshold: float) -> float:
        beyond = self.shapes * special.gammaincc(self.shapes + 1, threshold / self.scale)
        return float(self.scale * self.masses @ beyond) - threshold * self.above(threshold)


def heavy_tails(rng: Rng) -> Drawn:
    first = _heavy(rng, 1.05, 1.4)
    if rng.uniform() < 0.4:
        return _asked(rng, f"risk A ~ {first.text}", Continuous(first.survival))
    pair = Pair(first, _heavy(rng, 1.05, 2) if rng.uniform() < 0.6 else _moderate(rng), _rho(rng))
    return _asked(rng, pair.text, pair.total())


def rare_events(rng: Rng) -> Drawn:
    form, digits = rng.integers(3), int(rng.integers(4, 10))
    if form == 0:
        sds = np.array([between(rng, 1, 10) for _ in range(rng.integers(2, 7))])
        rho = between(rng, 0.05, 0.7)
        sd = math.sqrt(rho * sds.sum() ** 2 + (1 - rho) * sds @ sds)
        threshold = round(-sd * special.ndtri(10.0**-digits), 1)
        lines = [f"risk R{i} ~ normal(0, {each})" for i, each in enumerate(sds)]
        model = "\n".join([*lines, f"copula gaussian(rho = {rho})"])
        return model, f"prob(total > {threshold})", float(special.ndtr(-threshold / sd))
    pair = Pair(_moderate(rng), _moderate(rng), _rho(rng))
    if form == 1:
        a, b = (float(f"{risk.inverse(10 ** (-digits / 2.5)):.4g}") for risk in (pair.a, pair.b))
        return pair.text, f"prob(A > {a} and B > {b})", pair.both_above(a, b)
    level = round(1 - 10.0 ** -min(digits, 7), 7)
    return _asked(rng, pair.text, pair.total(), ("var", "tvar", "prob"), [level])


def sdes(rng: Rng) -> Drawn:
    """The reference is a million Sobol paths of the Euler scheme."""
    steps, pull, noise = int(rng.integers(2, 9)), between(rng, 0.2, 1), between(rng, 0.1, 0.3)
    schemes: list[tuple[str, str, exact.Function, exact.Function]] = [
        (f"{pull} * x / 10", f"{noise} * x", lambda x: pull * x / 10, lambda x: noise * x),
        (f"{pull} * (120 - x)", f"{noise} * 50", lambda x: pull * (120 - x), lambda _: noise * 50),
        (
            f"{pull} * (90 - x)",
            f"{noise} * 10 * sqrt(max(x, 0))",
            lambda x: pull * (90 - x),
            lambda x: noise * 10 * np.sqrt(np.maximum(x, 0)),
        ),
    ]
    drift_text, volatility_text, drift, volatility = one_of(rng, schemes)
    points = stats.qmc.Sobol(steps + 1, rng=np.random.default_rng(1)).random(_PATHS)
    normals = special.ndtri(points.T + 2.0**-31)
    x = np.full(_PATHS, 100.0)
    for normal in normals[:steps]:
        x += drift(x) / steps + volatility(x) * normal / math.sqrt(steps)
    model = (
        f"risk A ~ sde(start = 100, drift = {drift_text}, volatility = {volatility_text}, "
        f"horizon = 1, steps = {steps})"
    )
    if rng.uniform() < 0.3:
        other, rho = exact.lognormal(3, between(rng, 0.2, 0.6)), between(rng, 0.1, 0.7)
        scores = np.empty(_PATHS)
        scores[np.argsort(x)] = special.ndtri((np.arange(_PATHS) + 0.5) / _PATHS)
        x += other.at(rho * scores + math.sqrt(1 - rho**2) * normals[steps])
        model += f"\nrisk B ~ {other.text}\ncopula gaussian(rho = {rho})"
    measure = one_of(rng, _MEASURES)
    # Paths give a probability less precisely than a quantile, so it is asked nearer the middle.
    levels = _LEVELS[:2] if measure == "prob" else _LEVELS[:4]
    return _asked(rng, model, Listed(x), [measure], levels)


KINDS: dict[str, Callable[[Rng], Drawn]] = {
    "products": products,
    "ratios": ratios,
    "minima": minima,
    "atoms, and thresholds on them": atoms,
    "compounds": compounds,
    "tail indices near 1": heavy_tails,
    "rare events": rare_events,
    "`sde`": sdes,
}


def hard_case(seed: int) -> HardCase:
    rng, kind = np.random.default_rng(seed), list(KINDS)[seed % len(KINDS)]
    model, measure, truth = KINDS[kind](rng)
    tolerance = one_of(rng, _TOLERANCES)
    size = min(truth, 1 - truth) if measure.startswith("prob") else abs(truth)
    text = f"{model}\nreport r = {measure}\nset tolerance = {tolerance}"
    return HardCase(kind, text, truth, tolerance * size)
