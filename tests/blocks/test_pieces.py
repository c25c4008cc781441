import math
import random

import numpy as np
import pytest

from qopula.blocks.pieces import fit_pieces
from qopula.blocks.polynomial import piecewise_polynomial
from qopula_runtime.errors import InputError


@pytest.mark.parametrize("degree", [0, 1, 2, 4])
@pytest.mark.parametrize("tolerance", [0.6, 1.0, 8.0])
def test_measured_error_is_the_greatest_there_is(degree, tolerance):
    fit = fit_pieces(lambda x: 100 * np.arcsin(x / 512), 10, degree, tolerance, signed=True)
    errors = [abs(fit(x) - 100 * math.asin(x / 512)) for x in range(-512, 512)]
    assert max(errors) == pytest.approx(fit.error)
    assert fit.error <= tolerance
    out = piecewise_polynomial(fit, "arcsin").registers[-1]
    assert (out.width, out.signed) == (9, True)


@pytest.mark.parametrize("width", [12, 40, 80])
def test_proven_error_holds(width):
    rate = 7 / 2.0**width
    fit = fit_pieces(
        lambda x: 1e6 * np.sin(rate * x), width, 3, derivative_bound=lambda *_: 1e6 * rate**4
    )
    rng = random.Random(0)
    points = [rng.getrandbits(width) for _ in range(4000)]
    assert max(abs(fit(x) - 1e6 * math.sin(rate * x)) for x in points) <= fit.error <= 1
    assert all(fit.least <= fit(x) <= fit.greatest for x in points)


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ((np.sqrt, 30), "derivative_bound"),
        ((np.sqrt, 400, 2, 1.0, False, lambda *_: 0.0), "lower the degree"),
        ((np.sqrt, 8, 2, 0.5), "tolerance above"),
        ((lambda x: np.where(x == 3, np.inf, x), 4), "not finite at 3"),
        ((lambda x: 1e20 + x, 4), "scale it down"),
        ((lambda x: 100 * x, 13, 0), "raise the degree"),
    ],
)
def test_impossible_fits_are_refused(arguments, advice):
    with pytest.raises(InputError, match=advice):
        fit_pieces(*arguments)
