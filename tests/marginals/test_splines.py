import numpy as np
import pytest
from scipy.interpolate import CubicSpline, PchipInterpolator

from qopula.model.splines import monotone_spline, spline, spline_slopes


@pytest.mark.parametrize("count", [2, 3, 4, 5, 200])
def test_it_is_scipys_spline(count):
    rng = np.random.default_rng(count)
    nodes, values = np.cumsum(rng.uniform(0.1, 2, count)), rng.normal(size=count)
    points = np.r_[nodes, rng.uniform(nodes[0] - 1, nodes[-1] + 1, 50)]
    theirs = CubicSpline(nodes, values)
    assert spline_slopes(nodes, values) == pytest.approx(theirs(nodes, 1), abs=1e-10)
    assert spline(nodes, values)(points) == pytest.approx(theirs(points), abs=1e-9)
    for heights in (values, np.sort(values), np.sort(values).round()):
        expected = PchipInterpolator(nodes, heights)(points)
        assert monotone_spline(nodes, heights)(points) == pytest.approx(expected, abs=1e-9)
