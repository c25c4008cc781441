"""Rank correlations: of data, and their conversion to a copula's parameter."""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import combinations

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import special

from qopula.model.arrays import Floats
from qopula.model.copulas.elliptical import GAUSSIAN_DF
from qopula.model.family import ArgumentError
from qopula.model.marginals.continuous import Gamma
from qopula.model.marginals.scores import floats

# Up to this many rows, comparing all pairs of them takes less time than importing SciPy's sort.
_FEW_ROWS = 2_000
_ROWS_A_COLUMN = 16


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


def kendall_matrix(columns: ArrayLike, weights: Floats | None = None) -> Floats:
    """Kendall's tau-b between each two columns of a rows x d table."""
    table = _varying(columns)
    rows, size = table.shape
    # Comparing all rows takes rows^2 x size steps, and sorting each pair rows x size^2 slower ones.
    if rows <= max(_FEW_ROWS, _ROWS_A_COLUMN * size):
        return _kendall_by_signs(table, np.ones(rows) if weights is None else weights)
    from scipy import stats  # slow to import, and only long data needs it

    matrix = np.eye(size)
    for i, j in combinations(range(size), 2):
        x, y = table[:, i], table[:, j]
        if weights is None:
            found = stats.kendalltau(x, y).statistic
        else:
            weigher = weights.tolist().__getitem__
            found = stats.weightedtau(x, y, rank=False, weigher=weigher, additive=False).statistic
        matrix[i, j] = matrix[j, i] = found
    return matrix


def _kendall_by_signs(table: Floats, weights: Floats) -> Floats:
    """Tau-b is the cosine between two columns' signs of the differences of all pairs of rows."""
    products = np.zeros((table.shape[1],) * 2)
    roots = np.sqrt(weights)
    for row in range(1, len(table)):
        signs = np.sign(table[:row] - table[row]) * (roots[:row, None] * roots[row])
        products += signs.T @ signs
    return _cosines(products)


def spearman_matrix(columns: ArrayLike, weights: Floats | None = None) -> Floats:
    """Spearman's rho between each two columns of a rows x d table; ties share their rank."""
    ranks = []
    for column in _varying(columns).T:
        _, position = np.unique(column, return_inverse=True)
        mass = np.bincount(position, weights)
        ranks.append((np.cumsum(mass) - mass / 2)[position])
    return _cosines(np.atleast_2d(np.cov(ranks, aweights=weights, ddof=0)))


def _cosines(products: Floats) -> Floats:
    squares = np.diag(products)
    return floats(np.clip(products / np.sqrt(np.outer(squares, squares)), -1, 1))


def rho_from_tau(tau: Floats) -> Floats:
    """The correlation of any elliptical copula with this Kendall's tau."""
    return np.sin(np.pi / 2 * tau)


def rho_from_spearman(spearman: Floats, df: float = math.inf) -> Floats:
    """The correlation of the t (or Gaussian) copula with this Spearman's rho."""
    if df > GAUSSIAN_DF:
        rho = 2 * np.sin(np.pi / 6 * spearman)
    else:
        rho = np.sign(spearman) * np.sin(np.interp(np.abs(spearman), *_spearman_table(df)))
    return np.where(np.abs(spearman) == 1, spearman, rho)


@lru_cache(maxsize=16)
def _spearman_table(df: float) -> tuple[Floats, Floats]:
    """Values of a t copula's Spearman's rho and of asin(rho), close enough to be joined by lines.

    For independent chi-squared C, C1 and C2, Spearman's rho is
    6/pi E asin(rho / sqrt((1 + C/C1) (1 + C/C2))).
    """
    nodes = np.linspace(-6.5, 6.5, 53 if df >= 2 else 131)
    weights = np.exp(-(nodes**2) / 2)
    logs = Gamma(df / 2, 1.0).log_quantile(nodes)
    share = np.sqrt(special.expit(logs[None, :] - logs[:, None]))
    product = share[:, :, None] * share[:, None, :]
    angles = np.linspace(0, np.pi / 2, 49)
    table = floats([np.arcsin(r * product) @ weights @ weights @ weights for r in np.sin(angles)])
    # The function is odd about 0 and even about pi/2, which settles the spline's two ends.
    spline = scipy.interpolate.CubicSpline(
        angles, table / table[-1], bc_type=("natural", "clamped")
    )
    fine = np.linspace(0, np.pi / 2, 1 << 16)
    return np.maximum.accumulate(spline(fine)), fine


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
    theta = scipy.optimize.brentq(
        lambda theta: frank_tau(theta) - size, 0, 5 / (1 - size), xtol=1e-14
    )
    return math.copysign(theta, tau)
