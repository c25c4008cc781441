"""The loss of a loan book under the Gaussian factor model."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qopula.model.arrays import Floats, Ints
from qopula.model.copulas.loadings import sparse_loadings
from qopula.model.generated.base import SAMPLES, Generated
from qopula.model.generated.book import Book
from qopula.model.generated.keys import uniforms
from qopula.model.generated.pool import POOL_STREAMS, Pool, draw_pool
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.discrete import constant
from qopula.model.marginals.scores import floats
from qopula.model.origin import Origin

MOST_SECTORS = 500
LARGE_LOANS = 32
"""A sample draws this many of the largest loans one by one, and the others as a pool."""

_PROBES = np.array([0.3, 1.3, 2.3, 3.3])


@dataclass(frozen=True, eq=False)
class Loans(Generated):
    """`certain`, plus the amounts of the loans in `book` that default.

    The book is in order of falling amount, and each of its loans may or may not default. The
    sectors' factors are `loadings` times the normals. `text` is the call that reads the book.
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
    def normals(self) -> int:
        return int(self.loadings.shape[1])

    @property
    def direction(self) -> Floats:
        book = self.book
        pulls = book.amounts * np.sqrt(book.pd * (1 - book.pd) * book.rho)
        slopes = np.bincount(book.sectors, pulls, len(self.loadings)) @ self.loadings
        length = np.linalg.norm(slopes)
        return floats(slopes / length) if length > 1e-9 * pulls.sum() else super().direction

    @cached_property
    def large(self) -> Book:
        return self.book[:LARGE_LOANS]

    @cached_property
    def small(self) -> Book:
        return self.book[LARGE_LOANS:]

    @cached_property
    def pool(self) -> Pool | None:
        return Pool.of(self.small) if len(self.small) else None

    @cached_property
    def pool_error(self) -> float:
        """How far the mean of the pool's draws can lie from the loans' own, given the factors."""
        if not self.pool:
            return 0.0
        small = self.small
        means = self.pool.moments(np.tile(_PROBES, (len(self.loadings), 1)))[2]
        return float(np.abs(means - [small.amounts @ small.chances(f) for f in _PROBES]).max())

    @staticmethod
    def fortunes(keys: Ints, loan: int) -> Floats:
        """One of the large loans defaults on the rows where this is below its chance."""
        return uniforms(keys, POOL_STREAMS + loan)

    def draw(self, normals: Floats, keys: Ints) -> Floats:
        factors, large = self.loadings @ normals.T, self.large
        losses = draw_pool(self.pool.moments(factors), keys) if self.pool else np.zeros(len(keys))
        grades = large.grades(0)
        for grade in range(grades.max() + 1):
            members = np.flatnonzero(grades == grade)
            chances = large[members[:1]].chances(factors[large.sectors[members[0]]])
            for loan in members.tolist():
                losses += large.amounts[loan] * (self.fortunes(keys, loan) < chances)
        if step := self.book.lattice:
            losses = step * np.rint(losses / step)
        return np.minimum(self.certain + losses, self.support[1])

    @cached_property
    def support(self) -> tuple[float, float]:
        return self.certain, self.certain + float(self.book.amounts.sum())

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
