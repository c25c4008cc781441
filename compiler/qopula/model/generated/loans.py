"""The loss of a loan book under the Gaussian factor model.

A sample draws a book in *parts*: the largest loans one by one, and the others in pools. Parts are
sorted into *classes* by size. Wherever the loans' own luck can make a tail, each class has a normal
that says how unlucky it is, and samples aim at that as they do at any other. The rest of the luck
comes from the row's key. A *lump* is a class whose loans are large and seldom default, and it
always has a normal. The circuit loads none of these normals: it draws every loan from even bits.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray
from scipy import special

from qopula.model.arrays import Floats, Ints
from qopula.model.copulas.loadings import sparse_loadings
from qopula.model.generated.base import SAMPLES, Generated, Jump, Twist
from qopula.model.generated.book import Book, ranks
from qopula.model.generated.keys import left_out, uniforms, uniforms_given
from qopula.model.generated.pool import Pool, binomial, draw_pool
from qopula.model.generated.twisting import Classes
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.discrete import constant
from qopula.model.marginals.scores import floats
from qopula.model.origin import Origin

MOST_SECTORS = 500
LARGE_LOANS = 32
"""A sample draws this many of the largest loans one by one, and the others in pools."""

_RARE = 0.01
"""A pilot meets a default that is this likely some eighty times, which places its effect to about
a tenth. With a higher limit, ordinary small books would get a normal for every loan."""
_FACTOR_TAIL = 2.0
"""The losses that a factor makes reach at least this many times as far as a normal's of the same
variance. At 1, the largest loans of an ordinary bank's book would be lumps, to no purpose."""
_LUMP_POOLS, _OTHER_POOLS = 8, 3
"""The most bands of size for pooled lumps, and for other loans. Each costs a binomial draw, and a
wider band's lognormal is less like the amounts in it."""
_STREAMS = 2
"""The streams of a key that each part uses: for its number of defaults, and for their sizes."""
_BAND = 4.0
"""Large loans whose amounts lie within this factor are of one class. A class costs a normal, and
under a twist its own look-ups. In a wider one the smaller loans would hide the larger."""
_LEAST_LUCK = 0.2
"""With less of the variance than this in the loans' own luck, a sample that aims the factors alone
still meets a loss of chance 1e-8 on one draw in 200."""
_BAD_YEAR = 2.0
"""A large loan counts as unlucky if it would default at this factor. Any value is exact, and this
one is about where the tails of small books are made."""
_THETA_STEP = math.log(2)
"""A lump's theta is a multiple of this, so that like loans still share a look-up. Its odds are
then within a factor of 1.4 of the best, which adds a few percent to the variance."""
_PROBES = np.array([0.3, 1.3, 2.3, 3.3])


@dataclass(frozen=True, eq=False)
class Loans(Generated):
    """`certain`, plus the amounts of the loans in `book` that default.

    The book is in order of falling amount, and each of its loans may or may not default. The
    sectors' factors are `loadings` times the first normals. `text` is the call that reads the book.
    """

    book: Book
    loadings: Floats
    certain: float
    summary: str
    text: str | None = None
    origin: Origin | None = None

    @property
    def basis(self) -> str:
        return f"{SAMPLES:,} sampled scenarios"

    @property
    def loaded(self) -> int:
        return int(self.loadings.shape[1])

    @property
    def normals(self) -> int:
        return self.loaded + self._aimed

    @cached_property
    def _steepest(self) -> Floats:
        """The unit vector of loaded normals along which the expected loss rises fastest."""
        book = self.book
        pulls = book.amounts * np.sqrt(book.pd * (1 - book.pd) * book.rho)
        slopes = np.bincount(book.sectors, pulls, len(self.loadings)) @ self.loadings
        length = np.linalg.norm(slopes)
        if length > 1e-9 * pulls.sum():
            return floats(slopes / length)
        return np.full(self.loaded, 1 / math.sqrt(self.loaded))

    @cached_property
    def direction(self) -> Floats:
        """Each normal has about the standard deviation that it gives the loss, but for lumps."""
        book = self.book
        sizes = book.amounts / book.amounts[0] * ~self.in_lump
        variances = np.bincount(self.classes[self.part_numbers], sizes**2 * book.pd * (1 - book.pd))
        shared = sizes @ (book.sensitivities * self._on_steepest[book.sectors])
        slopes = np.append(abs(shared) * self._steepest, np.sqrt(variances[: self._aimed]))
        if not (length := np.linalg.norm(slopes)):
            return np.pad(self._steepest, (0, self._aimed))
        return floats(slopes / length)

    @property
    def _on_steepest(self) -> Floats:
        return self.loadings @ self._steepest

    @cached_property
    def large(self) -> Book:
        return self.book[:LARGE_LOANS]

    @cached_property
    def small(self) -> Book:
        return self.book[LARGE_LOANS:]

    @cached_property
    def in_lump(self) -> NDArray[np.bool_]:
        """Whether a loan's default is rare, and moves the loss as the others' seldom do."""
        own, shared = self.book.capped_variances(self._on_steepest)
        return (own + _FACTOR_TAIL**2 * shared < 1) & (self.book.pd < _RARE)

    @cached_property
    def part_numbers(self) -> Ints:
        """Each loan's part: a large loan's own place, or `LARGE_LOANS` plus its pool's number.

        Lumps are pooled in bands of size. So are the other small loans, if the largest of them
        exceeds the standard deviation that their luck gives, and would show in their law.
        """
        small, in_lump = self.small, self.in_lump[LARGE_LOANS:]
        if not len(small):
            return np.arange(len(self.large))
        pools, others = np.zeros(len(small), dtype=np.int64), small[~in_lump]
        if in_lump.any():
            pools[in_lump] = _OTHER_POOLS + _bands(small.amounts[in_lump], _LUMP_POOLS)
        if len(others) and others.capped_variances(self._on_steepest)[0][0] < 1:
            pools[~in_lump] = _bands(others.amounts, _OTHER_POOLS)
        return np.append(np.arange(LARGE_LOANS), LARGE_LOANS + ranks(pools))

    @cached_property
    def classes(self) -> Ints:
        """Each part's class, with the lumps first. A pool is a class, and so is a band of large
        loans. In a lump those are of one kind, so that no likelier loan hides another."""
        large, count = self.large, len(self.large)
        in_lump = np.bincount(self.part_numbers, self.in_lump) > 0
        bands = ranks(np.log(large.amounts[0] / large.amounts) // math.log(_BAND))
        alike = ranks(bands * (1 + count) + in_lump[:count] * (1 + large.grades(0)))
        numbers = np.append(alike, np.arange(count, len(in_lump)))
        return ranks(numbers - len(in_lump) * in_lump)

    @cached_property
    def lumps(self) -> int:
        """How many classes are lumps."""
        return len(np.unique(self.classes[self.part_numbers[self.in_lump]]))

    @cached_property
    def _aimed(self) -> int:
        """How many classes, from the first, have a normal: all, or the lumps alone."""
        if not self.in_lump.all():
            own, shared = self.book[~self.in_lump].capped_variances(self._on_steepest)
            if own[0] > _LEAST_LUCK * (own[0] + shared[0]):
                return int(self.classes.max()) + 1
        return self.lumps

    @property
    def is_keyed(self) -> bool:
        return self._aimed <= int(self.classes.max())

    @cached_property
    def pools(self) -> list[Pool]:
        pooled = np.unique(self.part_numbers[LARGE_LOANS:])
        return [Pool.of(self.book[self.part_numbers == part]) for part in pooled]

    @cached_property
    def pool_error(self) -> float:
        """How far the mean of the pools' draws can lie from the loans' own, given the factors."""
        small, factors = self.small, np.tile(_PROBES, (len(self.loadings), 1))
        means = sum(pool.moments(factors)[2] for pool in self.pools)
        return float(
            np.abs(means - floats([small.amounts @ small.chances(f) for f in _PROBES])).max()
        )

    @cached_property
    def jumps(self) -> tuple[Jump, ...]:
        """Each lump's first default. Where it has several loans, that of their average."""
        found = []
        for place in range(self.lumps):
            own = self.book[self.classes[self.part_numbers] == place]
            shares = own.pd / own.pd.sum()
            direction = np.zeros(self.normals)
            shared = (shares * np.sqrt(own.rho)) @ self.loadings[own.sectors]
            direction[: self.loaded] = shared
            direction[self.loaded + place] = math.sqrt(max(1 - shared @ shared, 0))
            score = float(special.ndtri_exp(np.log1p(-own.pd).sum()))
            found.append(Jump(direction, score, float(shares @ own.amounts)))
        return tuple(found)

    @property
    def streams(self) -> int:
        """The streams of a key that `defaults` uses, from 0."""
        return _STREAMS * (len(self.large) + len(self.pools))

    def defaults(
        self,
        amounts: Floats,
        chances: Sequence[Floats],
        pooled: Sequence[Floats],
        normals: Floats,
        keys: Ints,
    ) -> Iterator[tuple[int, Floats, Floats]]:
        """For each part, its class, its number of defaults and its loss.

        The large loans have these `amounts` and `chances`, and the pools these moments. The model
        and the circuit each give their own, and meet the same luck.
        """
        for owner in range(self.classes.max() + 1):
            parts = np.flatnonzero(self.classes == owner).tolist()
            for part, luck in zip(parts, self._luck(parts, chances, normals, keys), strict=True):
                if part < len(chances):
                    count = floats(luck < chances[part])
                    yield owner, count, amounts[part] * count
                else:
                    sizes = uniforms(keys, _STREAMS * part + 1)
                    yield owner, *draw_pool(pooled[part - len(chances)], luck, sizes)

    def _luck(
        self, parts: list[int], chances: Sequence[Floats], normals: Floats, keys: Ints
    ) -> Iterable[Floats]:
        """For each part of one class, an even number for each row. A low one is bad luck."""
        owner = self.classes[parts[0]]
        fresh = (uniforms(keys, _STREAMS * part) for part in parts)
        if owner >= self._aimed:
            return fresh
        level = special.ndtr(-normals[:, self.loaded + owner])
        if len(parts) == 1:
            return [level]
        if owner >= self.lumps:
            return uniforms_given(level, self.large.chances(_BAD_YEAR)[parts], fresh)
        # A rare default has no usual year, but loans of one kind have one chance on each row.
        chance = np.maximum(chances[parts[0]], 1e-300)
        spared = left_out(binomial(len(parts) * chance, chance, level), len(parts), fresh)
        return map(floats, spared)

    def _factors(self, normals: Floats) -> Floats:
        return self.loadings @ normals[:, : self.loaded].T

    def _own_defaults(self, normals: Floats, keys: Ints) -> Iterator[tuple[int, Floats, Floats]]:
        factors, large = self._factors(normals), self.large
        _, firsts, kinds = np.unique(large.grades(0), return_index=True, return_inverse=True)
        chances = [large[k : k + 1].chances(factors[large.sectors[k]]) for k in firsts]
        pooled = [pool.moments(factors) for pool in self.pools]
        return self.defaults(large.amounts, [chances[k] for k in kinds], pooled, normals, keys)

    def draw(self, normals: Floats, keys: Ints) -> Floats:
        losses = floats(sum(loss for _, _, loss in self._own_defaults(normals, keys)))
        if step := self.book.lattice:
            losses = step * np.rint(losses / step)
        return np.minimum(self.certain + losses, self.support[1])

    def _counts(self, normals: Floats, keys: Ints) -> Floats:
        """A row of numbers of defaults for each class."""
        counts = np.zeros((self.classes.max() + 1, len(keys)))
        for owner, count, _ in self._own_defaults(normals, keys):
            counts[owner] += count
        return counts

    def twist(self, normals: Floats, keys: Ints, log_squares: Floats) -> Twist | None:
        classes = Classes.of(self.book, self.classes[self.part_numbers])
        thetas = classes.fit(
            self._factors(normals), self._counts(normals, keys), log_squares, self.lumps
        )
        if thetas is None:
            return None
        of_lumps = slice(self.lumps)
        thetas[of_lumps] = _THETA_STEP * np.rint(thetas[of_lumps] / _THETA_STEP)

        def log_ratio(normals: Floats, keys: Ints) -> Floats:
            return classes.log_ratio(thetas, self._factors(normals), self._counts(normals, keys))

        return Twist(thetas, log_ratio)

    @cached_property
    def support(self) -> tuple[float, float]:
        return self.certain, self.certain + float(self.book.amounts.sum())

    def possible_losses(self, most: int) -> Floats:
        """The sums of the amounts, or if they are too many, the multiples of their common unit."""
        amounts, counts = np.unique(self.book.amounts, return_counts=True)
        if np.log(counts + 1).sum() <= math.log(most):
            each = (a * np.arange(n + 1) for a, n in zip(amounts, counts, strict=True))
            return self.certain + np.ravel(reduce(np.add.outer, each))
        steps = float(amounts @ counts) / (self.book.lattice or math.nan)
        if not steps < most:
            return np.zeros(0)
        return np.linspace(*self.support, round(steps) + 1)

    @property
    def tail_index(self) -> tuple[float, float]:
        return math.inf, math.inf

    @property
    def mean(self) -> float:
        """The expected loss, which is a sum over the loans and needs no sample."""
        return self.certain + float(self.book.amounts @ self.book.pd)

    @property
    def sd(self) -> float:
        """The sample's, or that of independent loans where defaults are too rare for the sample."""
        book = self.book
        return max(super().sd, math.sqrt(book.amounts**2 @ (book.pd * (1 - book.pd))))

    def describe(self) -> str:
        return self.summary

    def source(self) -> str | None:
        return self.text


def _bands(amounts: Floats, count: int) -> Ints:
    """Each amount's place among so many bands, whose ends have equal ratios."""
    return np.searchsorted(np.geomspace(amounts.min(), amounts.max(), count + 1)[1:-1], amounts)


def loan_book(
    book: Book, correlation: Floats, text: str | None = None, origin: Origin | None = None
) -> Marginal:
    """The loss of any loans, whose sectors' factors have this correlation."""
    certain = float(book.amounts[book.pd == 1].sum())
    uncertain = book[(book.amounts > 0) & (book.pd > 0) & (book.pd < 1)]
    if not len(uncertain):
        return constant(certain)
    # A factor that no loan feels would cost a register and do nothing.
    felt = np.unique(uncertain.sectors[uncertain.rho > 0])
    root = sparse_loadings(correlation[np.ix_(felt, felt)]) if len(felt) else np.ones((0, 1))
    loadings = np.zeros((len(correlation), root.shape[1]))
    loadings[felt] = root
    sectors = f" in {len(correlation):,} sectors" if len(correlation) > 1 else ""
    summary = (
        f"loans, {len(book):,}{sectors}, which can lose {book.amounts.sum():.6g} "
        f"and are expected to lose {book.amounts @ book.pd:.6g}"
    )
    ordered = uncertain[np.argsort(-uncertain.amounts, kind="stable")]
    return Loans(ordered, loadings, certain, summary, text, origin)
