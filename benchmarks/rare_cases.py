"""Seeded reports on models whose answer owes much to a rare large loss, each with its true value.

A kind draws a structure, whose rare loss can have any size. The size is then chosen so that the
rare loss makes a drawn share of the answer. A draw that cannot be made to matter is drawn again.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from benchmarks import hard_references as hard
from benchmarks import rare_references as exact
from benchmarks.hard_cases import HardCase, Rng, between, one_of
from benchmarks.hard_references import Listed, Risk
from benchmarks.rare_references import BasePlus, Copula, Given

_MEASURES = ("tvar", "tvar", "var", "prob", "mean", "sd")
_TOLERANCES = (0.01, 0.01, 0.02)
_CHANCES = (1e-8, 1e-3)
_SIZES = (400, 2e7)
"""Of the rare loss, beside ordinary losses of about 100."""
_NO_SIZE = 2.0**-20
"""A rare loss of this size leaves the ordinary model."""
_SHARES = (0.03, 0.9)
"""Of the answer, that is due to the rare loss. A VaR or a probability may owe it more."""
_JUMP = 0.05
"""A VaR is at a jump if it moves by this share of itself when its tail's probability does."""


@dataclass(frozen=True)
class Sized:
    """A model without its report, and the law of its total."""

    text: str
    law: Listed | BasePlus
    files: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Structure:
    """`chance` is that of the rare loss. `event` says that it happens, if no total does."""

    chance: float
    sized: Callable[[float], Sized]
    event: str = ""


def _rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def _log_between(rng: Rng, low: float, high: float) -> float:
    return _rounded(math.exp(rng.uniform(math.log(low), math.log(high))), 2)


def _copula(rng: Rng, dependent: bool) -> Copula:
    if not dependent:
        return exact.independent()
    match one_of(rng, ["gaussian"] * 6 + ["t", "t", "clayton", "gumbel"]):
        case "t":
            return exact.student(between(rng, 0.1, 0.5), int(rng.integers(4, 11)))
        case "clayton":
            return exact.survival_clayton(between(rng, 0.15, 1))
        case "gumbel":
            return exact.gumbel(between(rng, 1.2, 1.8))
    return exact.gaussian(between(rng, 0.1, 0.5))


def _base(rng: Rng) -> Risk:
    shape = between(rng, 4, 25)
    choices = [
        exact.normal(100, between(rng, 10, 25)),
        hard.lognormal(4.6, between(rng, 0.15, 0.35)),
        hard.gamma(shape, _rounded(100 / shape)),
    ]
    return choices[rng.integers(len(choices))]


def _coin(chance: float, amount: float = 1.0) -> Listed:
    return exact.with_chance(chance, Listed([amount]))


def _chances(rng: Rng, count: int) -> list[float]:
    """Of events that, if independent, are all as rare together as a rare loss is."""
    each = _log_between(rng, *_CHANCES) ** (1 / count)
    return [_rounded(each * _log_between(rng, 0.4, 2.5), 2) for _ in range(count)]


def _all_of(copula: Copula, chances: Sequence[float]) -> float:
    return float(copula.weights @ copula.above(np.array(chances)).prod(axis=1))


def _rare_loss(form: str, chance: float, size: float) -> tuple[str, Listed]:
    """A marginal that has this chance of a loss of about this size."""
    if form == "bernoulli":
        return f"{size} * bernoulli({chance})", _coin(chance, size)
    if form == "layer":
        # A Lomax's excess over a point is a Lomax, whose scale is greater by that point.
        shape = 2.5
        claim = hard.lomax(shape, _rounded(shape * size * chance ** (1 / shape)))
        attach = _rounded(claim.inverse(chance))
        excess = exact.cells(hard.lomax(shape, claim.inverse(2**-shape) + attach))
        paid = Listed(np.minimum(excess.values, 2 * size), excess.chances)
        text = f"layer({claim.text}, {attach}, {2 * size})"
        return text, exact.with_chance(claim.survival(attach), paid)
    large, small = hard.lognormal(round(math.log(size), 2), 0.5), hard.gamma(2, 5)
    if form == "zero":
        text = f"{large.text.removesuffix(')')}, zero = {1 - chance:.12g})"
        return text, exact.with_chance(chance, exact.cells(large))
    text = f"mixture([{small.text}, {large.text}], [{1 - chance:.12g}, {chance}])"
    return text, exact.with_chance(chance, exact.cells(large), exact.cells(small))


@dataclass(frozen=True)
class _Chain:
    """A rare loss of some form, which is paid only if the further events happen too."""

    name: str
    chances: Sequence[float]
    form: str
    by_min: bool
    scale: float

    def sized(self, size: float, copula: Copula) -> tuple[list[str], str, Given]:
        """Its risks' lines, its expression and its loss."""
        size = _rounded(size * self.scale)
        marginal, law = _rare_loss(self.form, self.chances[0], size)
        lines, terms, loss = [f"risk {self.name} ~ {marginal}"], [self.name], copula.given(law)
        for i, chance in enumerate(self.chances[1:], 1):
            lines.append(f"risk {self.name}{i} ~ bernoulli({chance})")
            if self.by_min:
                terms.append(f"{2 * size} * {self.name}{i}")
                loss = loss.combined(copula.given(_coin(chance, 2 * size)), np.minimum)
            else:
                terms.append(f"{self.name}{i}")
                loss = loss.combined(copula.given(_coin(chance)), np.multiply)
        return lines, f"min({', '.join(terms)})" if self.by_min else " * ".join(terms), loss


def _on_a_base(base: Risk, copula: Copula, lines: Sequence[str], term: str, loss: Given) -> Sized:
    text = [f"risk Base ~ {base.text}", *lines, f"copula {copula.text}", f"total = Base + {term}"]
    return Sized("\n".join(text), BasePlus(base, loss, copula))


def _sum_of_chains(rng: Rng, copula: Copula, lengths: Sequence[int], measure: str) -> Structure:
    # Cells give the moments of a continuous rare loss closely, but not the quantiles within it.
    forms = ["bernoulli"] * 3 + ([] if measure == "var" else ["zero", "layer", "mixture"])
    base, alike, chains = _base(rng), _chances(rng, max(lengths)), []
    for name, length in zip("ABCD", lengths, strict=False):
        each = math.prod(alike) ** (1 / length)
        chances = [_rounded(each * _log_between(rng, 0.5, 2), 2) for _ in range(length)]
        form, by_min = one_of(rng, forms), length > 1 and rng.uniform() < 0.35
        chains.append(_Chain(name, chances, form, by_min, between(rng, 0.6, 1.5)))
        forms = ["bernoulli"]

    def sized(size: float) -> Sized:
        lines, terms, losses = zip(*(chain.sized(size, copula) for chain in chains), strict=True)
        flat = [line for own in lines for line in own]
        return _on_a_base(base, copula, flat, " + ".join(terms), reduce(Given.combined, losses))

    return Structure(sum(_all_of(copula, chain.chances) for chain in chains), sized)


def _any_of_chains(rng: Rng, copula: Copula, lengths: Sequence[int]) -> Structure:
    """Continuous risks that pass thresholds, joined by `and` and `or`."""
    base, together = _base(rng), _log_between(rng, *_CHANCES)
    lines, events, happened = [f"risk Base ~ {base.text}"], [], []
    for name, length in zip("ABCD", lengths, strict=False):
        links, coins = [], []
        for i in range(length):
            risk = one_of(rng, [hard.lognormal(2, between(rng, 0.4, 1.2)), hard.lomax(2.5, 20)])
            bar = _rounded(risk.inverse(together ** (1 / length) * _log_between(rng, 0.5, 2)))
            lines.append(f"risk {name}{i} ~ {risk.text}")
            links.append(f"{name}{i} > {bar}")
            coins.append(copula.given(_coin(risk.survival(bar))))
        events.append(f"({' and '.join(links)})")
        happened.append(reduce(lambda a, b: a.combined(b, np.multiply), coins))
    some = reduce(lambda a, b: a.combined(b, np.maximum), happened)
    text = "\n".join([*lines, f"copula {copula.text}"])

    def sized(size: float) -> Sized:
        """The event counts as a loss that takes the base past any threshold."""
        amount = _SIZES[1] if size > _NO_SIZE else size
        return Sized(text, BasePlus(base, some.mapped(lambda x: amount * x), copula))

    return Structure(copula.law(some).above(0), sized, " or ".join(events))


def _chained(rng: Rng, copula: Copula, lengths: Sequence[int], measure: str) -> Structure:
    if measure == "prob" and rng.uniform() < 0.6:
        return _any_of_chains(rng, copula, lengths)
    return _sum_of_chains(rng, copula, lengths, measure)


def chains(rng: Rng, copula: Copula, measure: str) -> Structure:
    return _chained(rng, copula, [int(rng.integers(2, 5))], measure)


def unions(rng: Rng, copula: Copula, measure: str) -> Structure:
    return _chained(rng, copula, rng.integers(2, 4, rng.integers(2, 5)).tolist(), measure)


def tranches(rng: Rng, copula: Copula, measure: str) -> Structure:
    base, count, typical = _base(rng), int(rng.integers(5, 26)), _log_between(rng, 1e-4, 0.03)
    pds = [_rounded(typical * _log_between(rng, 0.5, 2), 2) for _ in range(count)]
    amounts = rng.integers(1, one_of(rng, [2, 4]), count).tolist()
    attach = max(amounts) * int(rng.integers(1, 2 + count // 4))
    limit = int(rng.integers(1, 4))
    names = [copula.given(_coin(pd, amount)) for pd, amount in zip(pds, amounts, strict=True)]
    paid = reduce(Given.combined, names).mapped(lambda pool: np.clip(pool - attach, 0, limit))
    lines = [f"risk D{i} ~ bernoulli({pd})" for i, pd in enumerate(pds)]
    pool = " + ".join(f"{amount} * D{i}".removeprefix("1 * ") for i, amount in enumerate(amounts))

    def sized(size: float) -> Sized:
        term = f"{size} * layer({pool}, {attach}, {limit})"
        return _on_a_base(base, copula, lines, term, paid.mapped(lambda x: size * x))

    return Structure(copula.law(paid).above(0), sized)


def _joined(rng: Rng, copula: Copula, alone: Structure) -> Structure:
    """The one risk X of a structure, with an ordinary risk beside it if there is a copula."""
    if copula.text == "independent":
        return alone
    other = _base(rng)

    def sized(size: float) -> Sized:
        own = alone.sized(size)
        listed = own.law.listed() if isinstance(own.law, BasePlus) else own.law
        text = f"{own.text}\nrisk Other ~ {other.text}\ncopula {copula.text}"
        return Sized(text, BasePlus(other, copula.given(listed), copula), own.files)

    return Structure(alone.chance, sized)


def modules(rng: Rng, copula: Copula, measure: str) -> Structure:
    within = exact.gaussian(between(rng, 0.1, 0.5)) if rng.uniform() < 0.3 else exact.independent()
    inner = _sum_of_chains(rng, within, [int(rng.integers(1, 3))], measure)

    def sized(size: float) -> Sized:
        module = inner.sized(size)
        return Sized('risk X ~ submodel("module.risk")', module.law, {"module.risk": module.text})

    return _joined(rng, copula, Structure(inner.chance, sized))


def _turn(chance: float) -> str:
    return f"ry({2 * math.asin(math.sqrt(chance))!r})"


def circuits(rng: Rng, copula: Copula, measure: str) -> Structure:
    """The low bits of the register are an ordinary loss. Rare triggers together set its top bit."""
    unit, triggers = 10, _chances(rng, int(rng.integers(1, 4)))
    bits = [between(rng, 0.3, 0.7) for _ in range(3)] + [between(rng, 0.1, 0.5)]
    bits.append(_log_between(rng, 0.002, 0.1))
    apart, chance = exact.independent(), math.prod(triggers)
    body = [apart.given(_coin(p, unit * 2**i)) for i, p in enumerate(bits)]

    def sized(size: float) -> Sized:
        top = round(math.log2(size / unit))
        controls = ", ".join(f"trigger[{i}]" for i in range(len(triggers)))
        program = [
            'OPENQASM 3.0;\ninclude "stdgates.inc";',
            f"qubit[{top + 1}] loss;\nqubit[{len(triggers)}] trigger;",
            *(f"{_turn(p)} loss[{i}];" for i, p in enumerate(bits)),
            *(f"{_turn(p)} trigger[{i}];" for i, p in enumerate(triggers)),
            f"ctrl({len(triggers)}) @ x {controls}, loss[{top}];\n",
        ]
        loss = reduce(Given.combined, body, apart.given(_coin(chance, unit * 2.0**top)))
        high = unit * (2 ** (top + 1) - 1)
        text = f'risk X ~ circuit("loss.qasm", register = "loss", low = 0, high = {high})'
        return Sized(text, apart.law(loss), {"loss.qasm": "\n".join(program)})

    return _joined(rng, copula, Structure(chance, sized))


def books(rng: Rng, copula: Copula, measure: str) -> Structure:
    """A few large safe loans among small risky ones. Some dependent books meet the copula too."""
    dependent = copula.text != "independent"
    count, rho = int(_log_between(rng, 8, 120)), between(rng, 0.08, 0.3) if dependent else 0.0
    factor = exact.gaussian(rho) if dependent else copula
    small = [(int(rng.integers(5, 41)), _log_between(rng, 0.005, 0.08)) for _ in range(count)]
    typical = _log_between(rng, *_CHANCES)
    large = [
        (between(rng, 0.6, 1.5), _rounded(typical * _log_between(rng, 0.5, 2), 2))
        for _ in range(rng.integers(1, 4))
    ]
    body = reduce(Given.combined, (factor.given(_coin(pd, amount)) for amount, pd in small))

    def sized(size: float) -> Sized:
        lumps = [(round(_rounded(size * scale)), pd) for scale, pd in large]
        loss = reduce(Given.combined, (factor.given(_coin(pd, x)) for x, pd in lumps), body)
        rows = [f"{amount},{pd},{rho}\n" for amount, pd in small + lumps]
        files = {"book.csv": "".join(["exposure,pd,rho\n", *rows])}
        return Sized('risk X ~ loans("book.csv")', factor.law(loss), files)

    book = Structure(sum(pd for _, pd in large), sized)
    return _joined(rng, copula, book) if rng.uniform() < 0.3 else book


KINDS: dict[str, Callable[[Rng, Copula, str], Structure]] = {
    "chains of rare events": chains,
    "unions of chains": unions,
    "senior tranches": tranches,
    "rare modes in modules": modules,
    "rare modes in circuits": circuits,
    "lumpy loan books": books,
}


def _question(
    rng: Rng, measure: str, structure: Structure, ordinary: Listed | BasePlus
) -> tuple[float, float]:
    """A size for the rare loss, and the report's level or threshold, at which it should matter."""
    share, chance = rng.uniform(*_SHARES), structure.chance
    odds, (mean, sd) = share / (1 - share), exact.moments(ordinary)
    match measure:
        case "mean":
            return odds * mean / chance, math.nan
        case "sd":
            return sd * math.sqrt(((1 - share) ** -2 - 1) / chance), math.nan
        case "tvar":
            level = one_of(rng, (0.99, 0.995, 0.999))
            return odds * hard.tvar(ordinary, level) * (1 - level) / chance, level
        case "var":
            tail = _rounded(chance * _log_between(rng, 0.3, 2), 2)
            return _log_between(rng, _SIZES[0], 5_000), round(1 - tail, 12)
    # The threshold is moved off the quantile, which may be an atom.
    threshold = _rounded(ordinary.var(1 - chance / odds), 4) + 0.25
    return _log_between(rng, 1_000, 100_000), round(threshold, 3)


def _answer(law: Listed | BasePlus, measure: str, argument: float) -> float:
    match measure:
        case "var":
            return law.var(argument)
        case "tvar":
            return hard.tvar(law, argument)
        case "prob":
            return law.above(argument)
    return exact.moments(law)[measure == "sd"]


def _at_a_jump(law: Listed | BasePlus, level: float) -> bool:
    low, high = (law.var(1 - (1 - level) * (1 + side * _JUMP)) for side in (1, -1))
    return high - low > _JUMP * law.var(level)


def _report(measure: str, argument: float, event: str) -> str:
    if measure == "prob":
        return f"prob(Base > {argument} or {event})" if event else f"prob(total > {argument})"
    return f"{measure}({'total' if math.isnan(argument) else argument})"


def rare_case(seed: int) -> HardCase:
    """The kinds take turns, and every other round of them is under dependence."""
    rng, (turn, place) = np.random.default_rng(seed), divmod(seed, len(KINDS))
    kind, copula = list(KINDS)[place], _copula(rng, dependent=turn % 2 == 1)
    measure, tolerance = one_of(rng, _MEASURES), one_of(rng, _TOLERANCES)
    while True:
        structure = KINDS[kind](rng, copula, measure)
        if not _CHANCES[0] <= structure.chance <= _CHANCES[1]:
            continue
        ordinary = structure.sized(_NO_SIZE).law
        size, argument = _question(rng, measure, structure, ordinary)
        if not _SIZES[0] <= size <= _SIZES[1]:
            continue
        model = structure.sized(round(_rounded(size)))
        truth = _answer(model.law, measure, argument)
        share = 1 - _answer(ordinary, measure, argument) / truth
        if share < _SHARES[0] or (share > _SHARES[1] and measure not in ("var", "prob")):
            continue
        if measure in ("var", "tvar") and _at_a_jump(model.law, argument):
            continue
        report = _report(measure, argument, structure.event)
        text = f"{model.text}\nreport r = {report}\nset tolerance = {tolerance}"
        return HardCase(kind, text, truth, tolerance * truth, model.files)
