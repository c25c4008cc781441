"""Where the tolerance cannot be met, the run says so and says what to change."""

import math

import pytest
from scipy import stats

import qopula

PAIR = """
risk A ~ {}
risk B ~ normal(mean = 0, sd = 1)
copula gaussian(rho = 0.5)
report r = {}
"""
NORMAL = "normal(mean = 0, sd = 1)"


def missed(text, **settings):
    result = qopula.run(qopula.parse(text, settings=settings), seed=1)
    assert result.reports["r"].status == "tolerance_missed"
    return result.reports["r"], " ".join(result.warnings)


def test_a_pinned_grid_that_is_too_coarse():
    report, warnings = missed(PAIR.format(NORMAL, "var(99%)"), qubits=2, tolerance="0.1%")
    assert "set qubits" in warnings
    assert report.interval[0] <= 3**0.5 * stats.norm.ppf(0.99) <= report.interval[1]
    assert report.error.grid > report.error.estimation


def test_a_marginal_too_rough_for_its_series():
    text = PAIR.format("uniform(low = 0, high = 100)", "var(99.9%)")
    report, warnings = missed(
        text, marginals="hermite", hermite_order=1, method="transport", tolerance="0.1%"
    )
    assert "too rough" in warnings
    assert report.error.marginals > report.error.grid


def test_an_epsilon_looser_than_the_tolerance():
    _, warnings = missed(PAIR.format(NORMAL, "prob(total > 3)"), epsilon=0.01)
    assert "set epsilon" in warnings


def test_a_mean_that_lies_beyond_any_grid():
    report, warnings = missed("risk A ~ lomax(shape = 1.001, scale = 1)\nreport r = mean(A)")
    assert "so heavy" in warnings
    assert 0 <= report.interval[0] < 1000 < report.interval[1] == math.inf


def test_a_formula_is_open_where_a_mean_in_it_may_be_infinite():
    text = PAIR.format("normal(mean = 20, sd = 1)", "5 - tvar(90%, of = B / A)")
    report, warnings = missed(text, tolerance="10%")
    assert "may be infinite" in warnings
    assert report.interval[0] == -math.inf < report.interval[1] < 5


def test_an_event_too_rare_to_measure():
    report, warnings = missed(f"risk A ~ {NORMAL}\nreport r = prob(A > 45)")
    assert "too rare" in warnings
    assert report.interval[0] == 0 < report.interval[1]


@pytest.mark.parametrize(
    ("text", "settings", "words"),
    [
        (PAIR.format(NORMAL, "var(99%)"), {"qubits": 14, "lowering": "table"}, "too large"),
        (PAIR.format(NORMAL, "var(99%)"), {"tolerance": 1e-9}, "0.0001% or more"),
        (PAIR.format(NORMAL, "mean(sqrt(A + B))"), {}, "undefined"),
        (
            PAIR.format(NORMAL, "var(99%)").replace("0.5", "1"),
            {"method": "reweight"},
            "method = transport",
        ),
        (
            PAIR.format(
                "sde(start = 0, drift = 0, volatility = 1, horizon = 1, steps = 2)", "var(99%)"
            ),
            {"marginals": "exact"},
            "marginals = auto",
        ),
    ],
)
def test_what_cannot_be_compiled_is_refused_with_its_cause(text, settings, words):
    with pytest.raises(qopula.InputError, match=words):
        qopula.run(qopula.parse(text, settings=settings), seed=1)


@pytest.mark.slow
def test_a_level_at_a_jump_that_the_pilot_cannot_place():
    text = """
    risk A ~ discrete(values = [0, 1000], probs = [0.99, 0.01])
    risk B ~ uniform(low = 0, high = 10)
    copula gaussian(rho = 0.3)
    report r = var(99%)
    """
    report, warnings = missed(text)
    assert "jump" in warnings
    assert report.interval[0] <= 10 <= report.interval[1]
