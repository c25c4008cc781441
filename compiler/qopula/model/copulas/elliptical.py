"""Gaussian and t copulas, and their limits: independent and comonotonic risks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from qopula.model.arrays import Floats
from qopula.model.copulas.base import Copula, DensityForm, LatentForm, identity, identity_link
from qopula.model.copulas.loadings import sparse_loadings
from qopula.model.family import literal
from qopula.model.marginals.continuous import Gamma, StudentT
from qopula.model.marginals.curves import Curve, tabulate
from qopula.model.marginals.scores import floats, student_score

SINGULAR = 1e-10
"""An eigenvalue this close to zero counts as zero."""

GAUSSIAN_DF = 1e7
"""Past this many degrees of freedom, a t copula is computed as a Gaussian one."""

_LARGEST_T = 1e140
_ANGLES = np.polynomial.legendre.leggauss(32)


def elliptical(matrix: Floats, df: float = math.inf, warnings: tuple[str, ...] = ()) -> Gaussian:
    """The simplest form of the t copula, or for an infinite `df` the Gaussian copula."""
    if len(matrix) == 1 or df > GAUSSIAN_DF:
        return Gaussian(matrix, warnings)
    return Gaussian(matrix, warnings) if (matrix == 1).all() else Student(matrix, df, warnings)


class Gaussian(Copula):
    df = math.inf

    def __init__(self, matrix: Floats, warnings: tuple[str, ...] = ()) -> None:
        self.matrix = matrix
        self._warnings = warnings

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._warnings

    @property
    def dimension(self) -> int:
        return len(self.matrix)

    @property
    def is_independent(self) -> bool:
        return math.isinf(self.df) and np.count_nonzero(self.matrix) == self.dimension

    def correlations(self) -> Floats:
        return self.matrix

    def subset(self, risks: Sequence[int]) -> Copula:
        return elliptical(self.matrix[np.ix_(risks, risks)], self.df)

    @cached_property
    def _loadings(self) -> Floats:
        return sparse_loadings(self.matrix)

    @cached_property
    def _whitening(self) -> Floats | None:
        if self.dimension and np.linalg.eigvalsh(self.matrix)[0] < SINGULAR:
            return None
        root = np.linalg.cholesky(self.matrix)
        inverse = np.tril(np.linalg.inv(root))
        return np.where(np.abs(inverse) < 1e-13, 0.0, inverse)

    @cached_property
    def _log_normaliser(self) -> float:
        return -0.5 * float(np.linalg.slogdet(self.matrix)[1])

    def latent_form(self) -> LatentForm:
        return LatentForm((identity,) * self._loadings.shape[1], self._loadings, identity_link)

    def pair_cdf(self, first: Floats, second: Floats) -> Floats:
        """Starts at a correlation of 1, and integrates the derivative in it (Plackett 1954)."""
        rho = float(self.matrix[0, 1])
        sign = -1.0 if rho < 0 else 1.0
        u, v = special.ndtr(first)[:, None], special.ndtr(sign * second)
        cdf = np.minimum(u, v)
        if reach := math.acos(abs(rho)):
            x, y = self._feature(0, first)[:, None, None], self._feature(1, sign * second)[:, None]
            # The angle is acos of a correlation. Squared nodes follow its sharp start at x near y.
            nodes, weights = (_ANGLES[0] + 1) / 2, _ANGLES[1]
            angle = reach * nodes**2
            with np.errstate(over="ignore"):
                radius = ((x - y) / np.sin(angle)) ** 2 + 2 * x * y / (1 + np.cos(angle))
            cdf -= self._beyond(radius) @ (nodes * weights) * reach / (2 * math.pi)
        return floats(u - cdf if rho < 0 else cdf)

    def _beyond(self, radius: Floats) -> Floats:
        """The chance that the squared radius of two uncorrelated coordinates exceeds this."""
        return np.exp(-radius / 2)

    def density_form(self) -> DensityForm | None:
        if self._whitening is None:
            return None
        return DensityForm(self._additive, self._feature, self._outer, self._whitening)

    def _additive(self, risk: int, scores: Floats) -> Floats:
        return 0.5 * scores**2

    def _feature(self, risk: int, scores: Floats) -> Floats:
        return scores

    def _outer(self, inner: Floats) -> Floats:
        return self._log_normaliser - 0.5 * inner

    def _text(self, *, exact: bool) -> str:
        if self.is_independent:
            return "independent()"
        pairs = self.matrix[np.triu_indices(self.dimension, 1)]
        if (pairs == 1).all():
            return "comonotonic()"
        if np.ptp(pairs) == 0:
            dependence = f"rho = {literal(pairs[0]) if exact else format(pairs[0], '.6g')}"
        elif exact:
            dependence = f"corr = {literal(self.matrix)}"
        else:
            dependence = (
                f"{self.dimension} x {self.dimension} matrix, "
                f"correlations from {pairs.min():.3g} to {pairs.max():.3g}"
            )
        if math.isinf(self.df):
            return f"gaussian({dependence})"
        return f"t({dependence}, df = {literal(self.df) if exact else format(self.df, '.6g')})"

    def describe(self) -> str:
        return self._text(exact=False)

    def source(self) -> str:
        return self._text(exact=True)


class Independent(Gaussian):
    def __init__(self, dimension: int) -> None:
        super().__init__(np.eye(dimension))


class Comonotonic(Gaussian):
    def __init__(self, dimension: int) -> None:
        super().__init__(np.ones((dimension, dimension)))


@lru_cache(maxsize=16)
def _student_laws(df: float) -> tuple[StudentT, Gamma]:
    """The margin, and half the chi-squared. They are shared because each builds a table."""
    return StudentT(df), Gamma(df / 2, 1.0)


class Student(Gaussian):
    """Correlated normals, all scaled by sqrt(df / chi-squared)."""

    def __init__(self, matrix: Floats, df: float, warnings: tuple[str, ...] = ()) -> None:
        super().__init__(matrix, warnings)
        self.df = df
        self._margin, self._half_chi_squared = _student_laws(df)

    def _beyond(self, radius: Floats) -> Floats:
        return np.exp(-self.df / 2 * np.log1p(radius / self.df))

    def latent_form(self) -> LatentForm:
        normal = super().latent_form()
        return LatentForm(normal.latents, normal.loadings, self._link, self._scale)

    def _scale(self, scores: Floats) -> Floats:
        log_square = math.log(self.df / 2) - self._half_chi_squared.log_quantile(-floats(scores))
        return np.exp(np.minimum(log_square / 2, math.log(_LARGEST_T)))

    @cached_property
    def _score_curve(self) -> Curve:
        """The score against asinh(asinh(t)), which is smooth for any degrees of freedom."""
        end = math.asinh(math.asinh(min(float(self._margin.quantile(floats(37))), 1e300)))
        return tabulate(lambda u: student_score(self.df, np.sinh(u)), -end, end, 4096)

    def _link(self, risk: int, mixed: Floats) -> Floats:
        return self._score_curve(np.arcsinh(np.arcsinh(mixed)))

    def _feature(self, risk: int, scores: Floats) -> Floats:
        return np.clip(self._margin.quantile(scores), -_LARGEST_T, _LARGEST_T)

    def _additive(self, risk: int, scores: Floats) -> Floats:
        return floats((self.df + 1) / 2 * np.log1p(self._feature(risk, scores) ** 2 / self.df))

    def _outer(self, inner: Floats) -> Floats:
        half, d = self.df / 2, self.dimension
        joint = special.gammaln(d / 2) - special.betaln(half, d / 2)
        single = special.gammaln(0.5) - special.betaln(half, 0.5)
        constant = self._log_normaliser + joint - d * single
        return floats(constant - (half + d / 2) * np.log1p(inner / self.df))
