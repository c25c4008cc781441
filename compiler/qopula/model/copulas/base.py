"""What the compiler needs to know of a copula. Margins are given as normal scores."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from qopula.model.arrays import Floats
from qopula.model.origin import Origin
from qopula_runtime.errors import InputError

Map = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class LatentForm:
    """The copula as a function of independent latents, for the transport method.

    With g a vector of independent standard normals, v_j = latents[j](g_j) and y = loadings @ v.
    If there is a `scale`, y is multiplied by scale(g_last), one more latent. The normal score of
    risk i is link(y_i). Every map is non-decreasing.
    """

    latents: tuple[Map, ...]
    loadings: Floats
    link: Callable[[int, Floats], Floats]
    scale: Map | None = None

    @property
    def size(self) -> int:
        """The number of standard normals, the scale's included."""
        return len(self.latents) + (self.scale is not None)

    def steps(self, latent: int) -> Floats:
        """The scores, ascending, at which a latent's map jumps. Only Frank's frailty has any."""
        return np.asarray(getattr(self.latents[latent], "steps", ()), dtype=np.float64)

    def scores(self, normals: Floats) -> Floats:
        """The risks' normal scores (n x d) for rows of independent normals (n x `size`)."""
        values = np.stack([latent(normals[:, j]) for j, latent in enumerate(self.latents)])
        mixed = self.loadings @ values
        if self.scale is not None:
            mixed *= self.scale(normals[:, -1])
        for risk, row in enumerate(mixed):
            mixed[risk] = self.link(risk, row)
        return mixed.T


@dataclass(frozen=True, eq=False)
class DensityForm:
    """The copula's density from functions of one variable, for the reweight method.

    log c = sum_i additive(i, z_i) + outer(inner), with b_i = feature(i, z_i). `inner` is
    |whitening @ b|^2, or log sum_i exp(b_i) where there is no `whitening`.
    """

    additive: Callable[[int, Floats], Floats]
    feature: Callable[[int, Floats], Floats]
    outer: Map
    whitening: Floats | None = None


def identity(scores: Floats) -> Floats:
    return scores


def identity_link(risk: int, scores: Floats) -> Floats:
    return scores


class Copula(ABC):
    origin: Origin | None = None
    """The matrix file or the rows that the copula was taken from."""

    def with_origin(self, origin: Origin | None) -> Copula:
        marked = copy.copy(self)
        object.__setattr__(marked, "origin", origin)  # most copulas are frozen
        return marked

    @property
    def warnings(self) -> tuple[str, ...]:
        return ()

    def source(self) -> str | None:
        """The copula in the model language, where it has such a form."""
        return None

    def correlations(self) -> Floats | None:
        """The correlation matrix, in the order of the risks, where the copula has one."""
        return None

    def rows(self) -> Floats | None:
        """For the copula of a table, the normal scores of its rows (n x d), by ascending sum.

        A risk's `quantile` of its score is the row's value. Plan from these rows: the latent form
        of such a copula serves only to sample it.
        """
        return None

    def row_weights(self) -> Floats | None:
        """The probability of each of `rows`, or None where they are equally likely."""
        return None

    def pair_cdf(self, first: Floats, second: Floats) -> Floats:
        """For a copula of two risks, P(Z_1 <= first[i] and Z_2 <= second[j]) as a matrix."""
        raise InputError(f"{self.describe()} has no formula for its distribution function")

    def log_density(self, scores: Sequence[Floats]) -> Floats:
        """The log density at one array of scores a risk, broadcast against each other."""
        form = self.density_form()
        if form is None:
            raise InputError(f"{self.describe()} has no density; set method = transport")
        margins = [np.asarray(z, dtype=np.float64) for z in scores]
        features = [form.feature(i, z) for i, z in enumerate(margins)]
        if form.whitening is None:
            inner = reduce(np.logaddexp, features)
        else:
            inner = reduce(np.add, (_combine(row, features) ** 2 for row in form.whitening))
        additive = reduce(np.add, (form.additive(i, z) for i, z in enumerate(margins)))
        return np.asarray(additive + form.outer(inner))

    @property
    @abstractmethod
    def dimension(self) -> int: ...

    @property
    @abstractmethod
    def is_independent(self) -> bool: ...

    @abstractmethod
    def subset(self, risks: Sequence[int]) -> Copula:
        """The copula of these risks, in this order."""

    @abstractmethod
    def latent_form(self) -> LatentForm:
        """With as few non-zero loadings as the structure allows; earlier risks get the fewest."""

    @abstractmethod
    def density_form(self) -> DensityForm | None:
        """None where there is no density: a singular matrix, or comonotonic risks."""

    @abstractmethod
    def describe(self) -> str:
        """The copula in one line, as `qopula check` shows it."""


def _combine(weights: Floats, terms: Sequence[Floats]) -> Floats:
    return reduce(np.add, (w * term for w, term in zip(weights, terms, strict=True) if w))
