"""Functions of a marginal, and the families that combine marginals, against SciPy."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, special, stats

from support.distributions import written

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:qopula")

INF = math.inf
SCORES = np.linspace(-4.76, 4.76, 40)


def spliced(x):
    body = 0.9 * stats.gamma.cdf(np.minimum(x, 3), 2) / stats.gamma.cdf(3, 2)
    return body + 0.1 * stats.pareto.cdf(x / 3, 2.5)


@pytest.mark.parametrize(
    ("text", "cdf", "indices"),
    [
        ("burr(2, 1.5, 3)", stats.burr12(2, 1.5, scale=3).cdf, (INF, 3)),
        ("loglogistic(4, 3)", stats.fisk(4, scale=3).cdf, (INF, 4)),
        ("pert(10, 20, 50)", stats.beta(2, 4, 10, 40).cdf, (INF, INF)),
        ("triangular(1, 2, 5)", stats.triang(0.25, 1, 4).cdf, (INF, INF)),
        ("triangular(0, 0, 5)", stats.triang(0, 0, 5).cdf, (INF, INF)),
        ("beta(mean = 0.4, sd = 0.2)", stats.beta(2, 3).cdf, (INF, INF)),
        ("1 + 2 + 3 * genpareto(0.2, 1) - 1 + 4 - 1", stats.genpareto(0.2, 5, 3).cdf, (INF, 5)),
        ("normal(1, 1) ^ 2", stats.ncx2(1, 1).cdf, (INF, INF)),
        ("1 / gamma(3, 1)", stats.invgamma(3).cdf, (INF, 3)),
        ("1 / uniform(-1, 1)", lambda x: (x > 0) - 0.5 / x, (1, 1)),
        ("-log(exponential(1))", stats.gumbel_r.cdf, (INF, INF)),
        ("exp(exponential(3))", stats.pareto(3).cdf, (INF, 3)),
        ("norminv(uniform(0, 1))", stats.norm.cdf, (INF, INF)),
        ("truncated(normal(0, 1), -1, 2)", stats.truncnorm(-1, 2).cdf, (INF, INF)),
        ("truncated(normal(0, 1), low = 9)", stats.truncnorm(9, INF).cdf, (INF, INF)),
        ("truncated(pareto(3, 1), low = 50)", stats.pareto(3, scale=50).cdf, (INF, 3)),
        ("spliced(gamma(2, 1), pareto(2.5, 1), 3, 10%)", spliced, (INF, 2.5)),
        (
            "mixture([normal(0, 1), student_t(3, 5)], [3, 1])",
            lambda x: 0.75 * stats.norm.cdf(x) + 0.25 * stats.t.cdf(x - 5, 3),
            (3, 3),
        ),
        ('compound(2, student_t(2.5), "max")', lambda x: stats.t.cdf(x, 2.5) ** 2, (5, 2.5)),
        (
            "compound(poisson(1000), exponential(1), take = max)",
            stats.gumbel_r(math.log(1000)).cdf,
            (INF, INF),
        ),
    ],
)
def test_a_continuous_loss(text, cdf, indices):
    law = pickle.loads(pickle.dumps(written(text)))
    losses, tails = law.quantile(SCORES), special.ndtr(-np.abs(SCORES))
    stated = law.probability_error(SCORES)
    assert (np.abs(cdf(losses) - special.ndtr(SCORES)) <= stated + 1e-8 * tails + 1e-13).all()
    assert (stated <= 3e-7 * tails).all()
    assert special.ndtr(law.score(losses)) == pytest.approx(cdf(losses), rel=1e-7)
    assert law.tail_index == pytest.approx(indices)
    far = law.quantile(np.linspace(-37, 37, 501))
    far = np.concatenate([law.support[:1], far, law.support[1:]])
    assert (far[1:] >= far[:-1]).all()
    if min(indices) > 2:
        middle, (low, high) = losses[20], law.support
        above = integrate.quad(lambda x: 1 - cdf(x), middle, high)[0]
        assert law.mean == pytest.approx(middle + above - integrate.quad(cdf, low, middle)[0], 1e-5)


@pytest.mark.parametrize(
    ("text", "atoms"),
    [
        ("layer(lomax(3, 10), 10, 10)", {0: 7 / 8, 10: 1 / 27}),
        ("0.3 - min(exponential(1), 0.2)", {0.3 - 0.2: math.exp(-0.2)}),
        ("min(normal(0, 1, zero = 0.2) ^ 2, 4)", {0: 0.2, 4: 1.6 * stats.norm.sf(2)}),
        ("mixture([0, 7, exponential(1), min(exponential(1), 7)])", {0: 0.25, 7: 0.25022797}),
        ("0.1 * binomial(3, 0.5)", {0: 1 / 8, 0.1: 3 / 8, 0.2: 3 / 8, 0.1 * 3: 1 / 8}),
        ("(binomial(3, 0.5) - 1) ^ 2", {0: 3 / 8, 1: 4 / 8, 4: 1 / 8}),
        ("truncated(binomial(3, 0.5), 1, 2)", {1: 0.5, 2: 0.5}),
        ("spliced(discrete([1, 2, 3]), discrete([2, 5]), 2)", {1: 1 / 3, 2: 1 / 3, 5: 1 / 3}),
        ("compound(binomial(2, 0.5), discrete([-1, 3]), max)", {-1: 5 / 16, 0: 1 / 4, 3: 7 / 16}),
        ("negbinomial(n = 2, p = 0.25)", {0: 1 / 16, 1: 3 / 32}),
    ],
)
def test_atoms_keep_their_value_and_mass(text, atoms):
    law, values = written(text), np.array(list(atoms), dtype=float)
    begins, ends = law.score(np.nextafter(values - 1e-300, -INF)), law.score(values)
    assert special.ndtr(ends) - special.ndtr(begins) == pytest.approx(list(atoms.values()), 1e-7)
    for inside in begins + 1e-6, ends:
        assert (law.quantile(np.clip(inside, -37, 37)) == values).all()
    edges = np.append(begins, ends)
    assert np.abs(edges[np.isfinite(edges), None] - law.steps()).min(axis=1).max() < 1e-12


def test_moments_of_a_layer_and_of_a_tail_with_an_index_near_one():
    layer = written("layer(lomax(3, 10), 10, 10)")
    assert (layer.mean, layer.sd**2 + layer.mean**2) == pytest.approx((25 / 36, 50 / 9), 1e-10)
    assert written("max(pareto(1.002, 1), 0.5)").mean == pytest.approx(501, rel=1e-8)


def test_a_table_is_refined_on_request():
    law = written("mixture([exponential(1), exponential(0.1)])").refined(1e-8)
    scores = np.linspace(0, 6, 200)
    losses = law.quantile(scores)
    assert (np.exp(-losses) + np.exp(-losses / 10)) / 2 == pytest.approx(
        special.ndtr(-scores), 1e-8
    )


def test_an_event_table(tmp_path):
    path = tmp_path / "storms.csv"
    path.write_text("Peril,Loss,Rate\nWind,20,0.3\nWind,75,0.1\nQuake,90,1\nWind,600,0.02\n")
    call = f'events("{path}", attach = 50, limit = 200, where = "Peril = wind"'
    year, largest = written(f"{call})"), written(f'{call}, take = "max")')
    losses = np.array([0.0, 25, 199])
    at_most = np.exp(-0.02) * stats.poisson.cdf([0, 1, 7], 0.1)
    assert special.ndtr(year.score(losses)) == pytest.approx(at_most, rel=1e-12)
    assert special.ndtr(largest.score(losses)) == pytest.approx(np.exp([-0.12, -0.02, -0.02]))
    assert year.mean == pytest.approx(0.1 * 25 + 0.02 * 200)
    assert year.origin.rows == 3


def test_a_long_event_table_is_written_as_its_file(tmp_path):
    path = tmp_path / "long.csv"
    losses = np.random.default_rng(0).lognormal(5, 1, 10_100)
    path.write_text("".join(f"{loss:.6f},0.0001\n" for loss in losses))
    first = written(f'events("{path}", 1, 2, attach = 1 + 1, take = max, header = false)')
    assert first.source().startswith("events(")
    assert written(first.source()).mean == first.mean


def test_a_function_of_a_generated_risk_is_generated_too():
    law = written("100 - sde(start = 60, drift = 0, volatility = 5, horizon = 1, steps = 2)")
    assert not law.has_cdf
    assert (law.mean, law.sd) == pytest.approx((40, 5), rel=0.02)
