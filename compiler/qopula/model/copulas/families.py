"""The table of copula families, with the checks of their arguments."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from qopula.model.copulas import ranks
from qopula.model.copulas.archimedean import Archimedean, Clayton, Frank, Gumbel
from qopula.model.copulas.base import Copula
from qopula.model.copulas.correlation import dependence_matrix, valid_correlation
from qopula.model.copulas.elliptical import Comonotonic, Gaussian, Independent, elliptical
from qopula.model.copulas.empirical import TableCopula
from qopula.model.family import ArgumentError, Arguments, Family, Parameter

_LEAST_DF = 0.2
_NEGLIGIBLE = 1e-6
"""Kendall's tau this close to 0 is taken as independence, and this close to 1 as lockstep."""


@dataclass(frozen=True)
class CopulaFamily(Family):
    """A `pairwise` family has a parameter for each pair of risks, and the others one for all.

    For a family that is made `from_rows`, `make` takes the risks' table and its rows' weights.
    """

    pairwise: bool = False
    from_rows: bool = False


def _independent(given: Arguments, dimension: int) -> Copula:
    return Independent(dimension)


def _comonotonic(given: Arguments, dimension: int) -> Copula:
    return Comonotonic(dimension)


def _gaussian(given: Arguments, dimension: int, df: float = math.inf) -> Copula:
    name = given.one_of("rho", "corr", "tau", "spearman")
    matrix = stated = dependence_matrix(name, given.require(name), dimension)
    if name == "tau":
        matrix = ranks.rho_from_tau(stated)
    elif name == "spearman":
        matrix = ranks.rho_from_spearman(stated, df)
    matrix, warnings = valid_correlation(matrix, name, stated, given.flag("repair"))
    return elliptical(matrix, df, warnings)


def _t(given: Arguments, dimension: int) -> Copula:
    df = given.positive("df")
    if df < _LEAST_DF:
        raise ArgumentError(
            f"`df` = {df:g} gives tails too heavy to compute with; the least is {_LEAST_DF}", "df"
        )
    return _gaussian(given, dimension, df)


def _theta(given: Arguments, dimension: int, from_tau: Callable[[float], float]) -> float:
    if given.one_of("theta", "tau") == "theta":
        return given.number("theta")
    value = given.require("tau")
    matrix = dependence_matrix("tau", value, dimension if np.ndim(value) else 2)
    pairs = matrix[np.triu_indices(len(matrix), 1)]
    tau = float(pairs.mean()) if pairs.size else 0.0
    return tau * math.inf if abs(tau) == 1 else from_tau(tau)


def _negative(given: Arguments, reason: str, advice: str) -> ArgumentError:
    name = given.one_of("theta", "tau")
    value = given.require(name)
    stated = "the mean `tau` over pairs" if np.ndim(value) else f"`{name}` = {value:g}"
    return ArgumentError(
        f"{stated} asks for negative dependence, which {given.family.name} {reason}", name, advice
    )


def _positive(
    kind: type[Archimedean], theta: float, independence: float, given: Arguments, dimension: int
) -> Copula:
    if theta < independence - _NEGLIGIBLE:
        raise _negative(
            given,
            "cannot express",
            f"use gaussian, t or (for two risks) frank; {kind.name} needs theta >= "
            f"{independence:g}, that is tau >= 0",
        )
    copula = kind(theta, (-1 if given.flag("survival") else 1,) * dimension)
    if dimension < 2 or theta <= independence or (theta < math.inf and copula.tau < _NEGLIGIBLE):
        return Independent(dimension)
    return copula if theta < math.inf and copula.tau < 1 - _NEGLIGIBLE else Comonotonic(dimension)


def _clayton(given: Arguments, dimension: int) -> Copula:
    theta = _theta(given, dimension, lambda tau: 2 * tau / (1 - tau))
    return _positive(Clayton, theta, 0, given, dimension)


def _gumbel(given: Arguments, dimension: int) -> Copula:
    theta = _theta(given, dimension, lambda tau: 1 / (1 - tau))
    return _positive(Gumbel, theta, 1, given, dimension)


def _frank(given: Arguments, dimension: int) -> Copula:
    theta = _theta(given, dimension, ranks.frank_theta)
    copula = _positive(Frank, abs(theta), 0, given, dimension)
    if theta > 0 or copula.is_independent:
        return copula
    if dimension > 2:
        raise _negative(
            given, f"can express only for two risks, not {dimension}", "use gaussian or t"
        )
    if isinstance(copula, Comonotonic):
        return Gaussian(np.array([[1.0, -1.0], [-1.0, 1.0]]))
    return Frank(-theta, (1, -1))


_RHO, *_OTHER_FORMS = (Parameter(name, "dependence") for name in ("rho", "corr", "tau", "spearman"))
_REPAIR = Parameter("repair", "flag")
_ARCHIMEDEAN = (Parameter("theta"), Parameter("tau", "dependence"), Parameter("survival", "flag"))
_FORMS = "or corr, tau or spearman in place of rho"

_TABLE = (
    CopulaFamily("independent", (), _independent, "independent()"),
    CopulaFamily("comonotonic", (), _comonotonic, "comonotonic()"),
    CopulaFamily(
        "gaussian",
        (_RHO, *_OTHER_FORMS, _REPAIR),
        _gaussian,
        f"gaussian(rho = 0.5), {_FORMS}",
        pairwise=True,
    ),
    CopulaFamily(
        "t",
        (_RHO, Parameter("df"), *_OTHER_FORMS, _REPAIR),
        _t,
        f"t(rho = 0.5, df = 4), {_FORMS}",
        pairwise=True,
    ),
    CopulaFamily("clayton", _ARCHIMEDEAN, _clayton, "clayton(theta = 2) or clayton(tau = 0.5)"),
    CopulaFamily("gumbel", _ARCHIMEDEAN, _gumbel, "gumbel(theta = 2) or gumbel(tau = 0.5)"),
    CopulaFamily("frank", _ARCHIMEDEAN, _frank, "frank(theta = 5) or frank(tau = 0.5)"),
    CopulaFamily("empirical", (), TableCopula, "empirical()", from_rows=True),
)

FAMILIES: Mapping[str, CopulaFamily] = {family.name: family for family in _TABLE}
