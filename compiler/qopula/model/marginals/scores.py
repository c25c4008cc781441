"""Normal scores of common distribution functions, precise in both tails."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from qopula.model.arrays import Floats

LIMIT = 37.5
"""The score of the least tail probability that a double holds to full precision."""

_LARGE_SHAPE = 1e5


def floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64)


def score_of(lower: ArrayLike, upper: ArrayLike) -> Floats:
    """The score of a probability, given with its complement."""
    below, above = floats(lower), floats(upper)
    score = special.ndtri(np.clip(np.minimum(below, above), 0, 1))
    return np.where(below <= above, score, -score)


def mass_between(lows: ArrayLike, highs: ArrayLike) -> Floats:
    """The probability between two scores, taken from the nearer tail."""
    side = np.where(floats(lows) > 0, -1.0, 1.0)
    rise = special.ndtr(side * floats(highs)) - special.ndtr(side * floats(lows))
    return floats(np.maximum(side * rise, 0.0) + 0.0)


def masses(edges: Floats) -> Floats:
    """The probability between consecutive scores."""
    return mass_between(edges[:-1], edges[1:])


def past_ties(edges: Floats) -> Floats:
    """Scores just above `edges`, by more than the rounding of a level that ties with one."""
    rounding = 1e-15 * np.exp(0.5 * np.clip(edges, 0, 5.3) ** 2)
    return floats(edges + 1e-13 + rounding)


def gamma_score(shape: ArrayLike, log_x: ArrayLike) -> Floats:
    """The score of P(log G <= log_x), for G gamma with unit scale."""
    a, y = np.broadcast_arrays(floats(shape), floats(log_x))
    with np.errstate(all="ignore"):
        x = np.exp(y)
        moderate = np.minimum(a, _LARGE_SHAPE)
        score = score_of(special.gammainc(moderate, x), special.gammaincc(moderate, x))
        tiny = y < -600
        if tiny.any():
            score = np.where(tiny, special.ndtri_exp(a * y - special.gammaln(a + 1)), score)
        large = a > _LARGE_SHAPE
        if large.any():
            # SciPy's series stops short here. This saddlepoint formula errs by O(a^-2).
            t = np.clip(y - np.log(a), -700, 600)
            root, near = np.sign(t) * np.sqrt(2 * a * (np.expm1(t) - t)), np.clip(t, -1, 1)
            correction = 1 / 3 - near / 36 - 17 / 3240 * near**2 + 13 / 1620 / a
            score = np.where(large, root + correction / np.sqrt(a), score)
    return score


def beta_score(a: ArrayLike, b: ArrayLike, logit: ArrayLike) -> Floats:
    """The score of P(logit B <= logit), for B beta."""
    y = floats(logit)
    shape = np.broadcast_shapes(np.shape(a), np.shape(b), y.shape)
    y = np.broadcast_to(y, shape).ravel()
    mirrored = y > 0
    first, second = (np.broadcast_to(floats(p), shape).ravel() for p in (a, b))
    first, second = np.where(mirrored, second, first), np.where(mirrored, first, second)
    x = special.expit(-np.abs(y))
    lower = special.betainc(first, second, x)
    upper = 1 - lower
    far = upper < 0.01
    upper[far] = special.betaincc(first[far], second[far], x[far])
    score = score_of(lower, upper)
    tiny = np.abs(y) > 600
    p, q = first[tiny], second[tiny]
    score[tiny] = special.ndtri_exp(-p * np.abs(y[tiny]) - np.log(p) - special.betaln(p, q))
    return np.where(mirrored, -score, score).reshape(shape)


def student_score(df: float, asinh_x: Floats) -> Floats:
    """The score of P(asinh T <= asinh_x), for T Student's t."""
    size = np.abs(asinh_x)
    near = special.ndtri(special.stdtr(df, -np.sinh(np.minimum(size, 100))))
    log_tail = df * (math.log(2 * math.sqrt(df)) - np.maximum(size, 100))
    far = special.ndtri_exp(log_tail - math.log(df) - special.betaln(df / 2, 0.5))
    return floats(np.copysign(np.where(size > 100, far, near), asinh_x))
