"""What the compiler needs to know of a copula. Margins are given as normal scores."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from qopula.model.arrays import Floats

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


class Copula(ABC):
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
