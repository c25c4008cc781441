"""Rare losses are found from an expression's structure, with no sample."""

import numpy as np
import pytest
from scipy import stats

from qopula.plan.payoffs import Event, Payoff
from qopula.plan.pilot.components import Histograms, Normals
from qopula.plan.pilot.corners import corners_of
from qopula.plan.pilot.exploration import explore, heights_of, nearness_to
from qopula.plan.pilot.mixture import Mixture
from support.planning import quantity_of
from support.rare import BASE, all_default, coins

SMOOTH = "".join(f"risk S{k} ~ gamma(shape = 2, scale = 5)\n" for k in range(40))
FORTY = " + ".join(f"S{k}" for k in range(40))


def likeliest_beyond(text, threshold):
    corners = corners_of(quantity_of(text + "\nreport r = var(99%)")).scenarios
    return corners.weights[corners.values > threshold].max()


@pytest.mark.parametrize(
    "loss",
    [
        "A * B * C",
        "min(A, B, C)",
        "layer(A + B + C, 2, 1)",
        "A - A * (1 - B * C)",
        "layer(A * B + A * C, 1, 1)",
    ],
)
def test_a_corner_of_three_is_found_among_forty_other_risks(loss):
    risks = SMOOTH + coins(A=1e-3, B=1e-5, C=1e-4)
    text = f"{risks}copula independent\ntotal = {FORTY} + 1e6 * ({loss})"
    assert likeliest_beyond(text, 9e5) == pytest.approx(1e-12, rel=1e-6)


@pytest.mark.parametrize("rho", [0.05, 0.3, 0.6])
def test_a_corner_under_a_copula_has_about_its_true_probability(rho):
    text = f"{coins(A=1e-3, B=1e-4, C=1e-3)}copula gaussian(rho = {rho})\ntotal = A * B * C"
    assert 1 / 2 < likeliest_beyond(text, 0.5) / all_default([1e-3, 1e-4, 1e-3], rho) < 2


@pytest.mark.parametrize(
    "copula",
    ["t(rho = 0.2, df = 3)", "clayton(theta = 1)", "gumbel(theta = 1.3)", "frank(theta = 4)"],
)
def test_a_design_point_lies_inside_its_corner(copula):
    text = f"{BASE}{coins(A=1e-3, B=1e-5, C=1e-2)}copula {copula}\ntotal = Base + 1e6 * A * B * C"
    assert 1e-11 < likeliest_beyond(text, 9e5) < 2e-5


def test_an_atom_in_the_middle_of_a_risk_is_a_corner():
    risk = "risk A ~ discrete(values = [0, 5, 10], probs = [0.6, 1e-9, 0.399999999])\n"
    text = f"{risk}{coins(B=1e-3)}copula independent\ntotal = B * max(1 - (A - 5)^2, 0)"
    assert likeliest_beyond(text, 0.5) == pytest.approx(1e-12, rel=1e-4)


def test_every_kind_of_component_keeps_expectations():
    quantity = quantity_of(f"{BASE}{coins(A=0.01)}copula independent\nreport r = var(99%)")
    cuts, chances = [np.array([-1.0, 2.0]), np.array([2.5])], [np.ones(3) / 3, np.ones(2) / 2]
    narrow = Normals(np.array([[1.0, 3.0], [3.0, 0.0]]), np.array([[1, 0.5], [0.4, 1]]), chances[1])
    mixture = Mixture.plain(2).adding(Histograms(cuts, chances), 0.4).adding(narrow, 0.3)
    sample = mixture.draw(quantity, 2**16, 1)
    for first, second in [(-np.inf, -np.inf), (2.2, 2.7), (-0.5, 3.0), (3.0, -1.0)]:
        inside = (sample.normals > [first, second]).all(axis=1)
        truth = stats.norm.sf(first) * stats.norm.sf(second)
        assert sample.weights @ inside == pytest.approx(truth, rel=0.03)


def test_more_corners_than_can_be_listed_are_all_sampled():
    names = {f"D{k}": 0.001 for k in range(24)}
    tranche = f"500 * layer({' + '.join(names)}, 3, 1)"
    text = f"{BASE}{coins(**names)}copula independent\ntotal = Base + {tranche}"
    quantity, focus = quantity_of(text + "\nreport r = var(99%)"), [Payoff(Event(210.0))]
    mixture = explore(quantity, heights_of(quantity, focus), nearness_to(focus), 2048, 0)
    truth = stats.norm.sf(5.5) + stats.binom.sf(3, 24, 0.001)
    assert focus[0].mean(quantity, mixture.draw(quantity, 2**15, 7)) == pytest.approx(truth, 0.06)
