"""Rank correlations: of data, and their conversion to a copula's parameter."""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special
from scipy.interpolate import CubicSpline

from qopula.model.arrays import Floats
from qopula.model.copulas.elliptical import GAUSSIAN_DF
from qopula.model.family import ArgumentError
from qopula.model.marginals.continuous import Gamma
from qopula.model.marginals.scores import floats


def _varying(columns: ArrayLike) -> Floats:
    table = floats(columns)
    if table.ndim != 2 or len(table) < 2 or not np.isfinite(table).all():
        raise ArgumentError("a rank correlation needs two or more complete rows of numbers")
    flat = np.flatnonzero(np.ptp(table, axis=0) == 0)
    if flat.size:
        raise ArgumentError(
            f"data column {flat[0] + 1} has one value in every row, so it has no rank correlation",
            help="give the dependence as a number or a matrix",
        )
    return table


def kendall_matrix(columns: ArrayLike) -> Floats:
    """Kendall's tau-b between each two columns of a rows x d table."""
    from scipy import stats  # slow to import, and only data needs it

    table = _varying(columns)
    matrix = np.eye(table.shape[1])
    for i, j in combinations(range(len(matrix)), 2):
        matrix[i, j] = matrix[j, i] = stats.kendalltau(table[:, i], table[:, j]).statistic
    return matrix


def spearman_matrix(columns: ArrayLike) -> Floats:
    """Spearman's rho between each two columns of a rows x d table; ties share their rank."""
    from scipy import stats

    ranks = stats.rankdata(_varying(columns), axis=0)
    return floats(np.atleast_2d(np.corrcoef(ranks, rowvar=False)))


def rho_from_tau(tau: Floats) -> Floats:
    """The correlation of any elliptical copula with this Kendall's tau."""
    return np.sin(np.pi / 2 * tau)


def rho_from_spearman(spearman: Floats, df: float = math.inf) -> Floats:
    """The correlation of the t (or Gaussian) copula with this Spearman's rho.

    For independent chi-squared C, C1 and C2, Spearman's rho is
    6/pi E asin(rho / sqrt((1 + C/C1) (1 + C/C2))), which is tabulated and inverted.
    """
    if df > GAUSSIAN_DF:
        rho = 2 * np.sin(np.pi / 6 * spearman)
    else:
        nodes = np.linspace(-5.5, 5.5, 45 if df >= 1 else 89)
        weights = np.exp(-(nodes**2) / 2)
        logs = Gamma(df / 2, 1.0).log_quantile(nodes)
        share = np.sqrt(special.expit(logs[None, :] - logs[:, None]))
        product = share[:, :, None] * share[:, None, :]
        angles = np.linspace(0, np.pi / 2, 25)
        table = floats(
            [np.arcsin(r * product) @ weights @ weights @ weights for r in np.sin(angles)]
        )
        angle = CubicSpline(table / table[-1], angles)(np.abs(spearman))
        rho = np.sign(spearman) * np.sin(angle)
    return np.where(np.abs(spearman) == 1, spearman, rho)


def frank_tau(theta: float) -> float:
    """Kendall's tau of the Frank copula, for theta >= 0."""
    if theta < 0.05:
        return theta / 9 - theta**3 / 900 + theta**5 / 52920
    rest = -math.expm1(-theta)
    debye = (math.pi**2 / 6 + theta * math.log(rest) - float(special.spence(rest))) / theta
    return 1 - 4 / theta * (1 - debye)


def frank_theta(tau: float) -> float:
    size = abs(tau)
    if size == 1:
        return tau * math.inf
    theta = optimize.brentq(lambda theta: frank_tau(theta) - size, 0, 5 / (1 - size), xtol=1e-14)
    return math.copysign(theta, tau)
