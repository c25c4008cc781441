import numpy as np
import pytest
from scipy import integrate, special, stats

import qopula
from qopula.plan.expansion import expansions
from qopula.plan.hermite import hermite_functions, hermite_integrals


def by_definition(k, x):
    norm = np.exp(-0.5 * (k * np.log(2) + special.gammaln(k + 1) + 0.5 * np.log(np.pi)))
    return norm * special.eval_hermite(k, x) * np.exp(-(x**2) / 2)


def candidates(marginal, order=None):
    settings = {"hermite_order": order} if order else {}
    model = qopula.parse(f"risk X ~ {marginal}\nreport v = var(99%)", settings=settings)
    return list(expansions(model.risks[0], model.settings, 0.01))


@pytest.mark.parametrize("k", [0, 1, 2, 7, 64])
def test_functions_and_integrals_match_their_definitions(k):
    points = np.array([-9.0, -2.5, 0.3, 4.0])
    assert hermite_functions(k, points)[k] == pytest.approx(by_definition(k, points), abs=1e-12)
    wanted = [integrate.quad(lambda x: by_definition(k, x), -20, p, limit=400)[0] for p in points]
    assert hermite_integrals(k, points)[k] == pytest.approx(wanted, abs=1e-9)


@pytest.mark.parametrize(
    ("marginal", "frozen"),
    [
        ("gamma(mean = 60, cv = 0.5)", stats.gamma(4, scale=15)),
        ("lomax(shape = 3, scale = 10)", stats.lomax(3, scale=10)),
        ("student_t(df = 5, loc = -40, scale = 25)", stats.t(5, -40, 25)),
    ],
)
def test_some_coordinate_gives_the_cdf_at_order_16(marginal, frozen):
    levels = np.array([0.01, 0.2, 0.5, 0.9, 0.99, 0.999])
    errors = [
        np.abs(e.cdf(e.amplitudes).tails(frozen.ppf(levels))[0] - levels).max()
        for e in candidates(marginal, 16)
    ]
    assert min(errors) < 1e-4


def test_a_lattice_is_recovered_exactly_however_rough():
    (expansion,) = candidates(
        "discrete(values = [0, 1, 50, 51, 900], probs = [.6, .01, .3, .08, .01])"
    )
    lower, _ = expansion.cdf(expansion.amplitudes).tails(np.array([-1, 0.5, 2, 50.5, 60, 900]))
    assert lower == pytest.approx([0, 0.6, 0.61, 0.91, 0.99, 1], abs=1e-12)


@pytest.mark.parametrize("noise", [1e-4, 1e-2, 0.5])
def test_a_cdf_is_repaired_whatever_the_counts(noise):
    rng = np.random.default_rng(3)
    for expansion in candidates("lognormal(mean = 100, cv = 1)", 12):
        amplitudes = np.clip(expansion.amplitudes + noise * rng.normal(size=13), 0, 1)
        lower, upper = expansion.cdf(amplitudes).tails(np.geomspace(1e-3, 1e6, 500))
        assert (np.diff(lower) >= -1e-15).all()
        assert lower + upper == pytest.approx(1)
        assert lower.min() >= 0
