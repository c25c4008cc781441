"""The hard reports' references agree with closed forms that they do not use."""

import math

import numpy as np
import pytest
from scipy import stats

from benchmarks import hard_references as exact


@pytest.mark.parametrize("power", [1, -1])
def test_a_product_or_ratio_of_lognormals_is_lognormal(power):
    pair = exact.Pair(exact.lognormal(1, 0.8), exact.lognormal(2, 0.5), 0.6)
    sigma = math.sqrt(0.8**2 + 0.5**2 + 2 * power * 0.6 * 0.8 * 0.5)
    mean = math.exp(1 + 2 * power + sigma**2 / 2)
    wanted = mean * stats.norm.sf(stats.norm.ppf(0.99) - sigma) / 0.01
    assert exact.tvar(pair.power_product(power), 0.99) == pytest.approx(wanted, rel=1e-6)


def test_the_least_of_two_lomax_risks_adds_their_shapes():
    law = exact.Pair(exact.lomax(0.7, 10), exact.lomax(0.6, 10), 0).least()
    assert law.excess(0) == pytest.approx(10 / 0.3, rel=1e-6)


def test_a_sum_keeps_the_mean_of_a_tail_index_near_one():
    law = exact.Pair(exact.lomax(1.05, 10), exact.gamma(2, 5), 0.5).total()
    assert law.excess(0) == pytest.approx(200 + 10, rel=1e-5)


def test_a_sum_of_gammas_is_right_far_in_the_tail():
    law = exact.Pair(exact.gamma(2, 5), exact.gamma(0.7, 5), 0).total()
    assert law.var(1 - 1e-7) == pytest.approx(stats.gamma(2.7, scale=5).isf(1e-7), rel=1e-6)


def test_two_correlated_coins_follow_sheppards_formula():
    coin = np.array([0, 1]), [0.5, 0.5]
    both = exact.sum_of_atoms([coin, coin], 0.6).above(1)
    assert both == pytest.approx(0.25 + math.asin(0.6) / (2 * math.pi), rel=1e-9)
