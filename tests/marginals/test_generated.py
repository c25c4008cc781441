"""Marginals that only a circuit defines."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

from qopula.model.expression import Apply, Number, Variable
from qopula.model.family import ArgumentError
from qopula.model.marginals.zero import with_zero
from support.distributions import marginal

X, T = Variable("x"), Variable("t")
SCORES = np.array([-3.09, -1, 0, 2, 3.09])


def times(factor, expression):
    return Apply("*", (Number(factor), expression))


def sde(drift, volatility, steps):
    return marginal("sde", start=1, drift=drift, volatility=volatility, horizon=1, steps=steps)


@pytest.mark.parametrize("steps", [1, 3, 120])
def test_a_linear_scheme_ends_in_a_normal_law(steps):
    law = sde(Apply("-", (T, X)), Number(0.5), steps)
    mean, variance, dt = 1.0, 0.0, 1 / steps
    for step in range(steps):
        mean, variance = mean + (step * dt - mean) * dt, variance * (1 - dt) ** 2 + 0.25 * dt
    assert law.quantile(SCORES) == pytest.approx(mean + variance**0.5 * SCORES, abs=1e-4)
    assert not law.has_cdf
    assert not with_zero(law, 0.5).has_cdf


def test_two_geometric_steps_match_quadrature():
    law = pickle.loads(pickle.dumps(sde(times(0.1, X), times(0.2, X), 2)))
    factor = stats.norm(1.05, 0.2 * 0.5**0.5)
    first = np.linspace(0.05, 2.05, 2001)
    cdf = factor.cdf(law.quantile(SCORES)[:, None] / first) @ factor.pdf(first) * 1e-3
    assert special.ndtri(cdf) == pytest.approx(SCORES, abs=1e-3)


def test_a_root_of_a_negative_state_is_refused_and_a_floor_mends_it():
    with pytest.raises(ArgumentError, match="volatility is undefined at step 2") as caught:
        sde(Number(0), Apply("sqrt", (X,)), 4)
    assert "max(x, 0)" in caught.value.help
    floored = sde(Number(0), Apply("sqrt", (Apply("max", (X, Number(0))),)), 4)
    assert floored.mean == pytest.approx(1, abs=1e-4)


def test_a_scheme_without_noise_is_a_constant():
    law = sde(X, Number(0), 3)
    assert law.has_cdf
    assert law.support == pytest.approx(((4 / 3) ** 3,) * 2)


def test_explosive_and_overlong_schemes_are_refused():
    with pytest.raises(ArgumentError, match="overflows"):
        sde(Apply("exp", (X,)), Number(1), 20)
    with pytest.raises(ArgumentError, match="limit is 1,000"):
        sde(X, X, 1001)


@pytest.fixture
def oracle(tmp_path):
    path = tmp_path / "oracle.qasm"
    path.write_text(
        'OPENQASM 3.0; include "stdgates.inc"; qubit work; qubit[2] loss;\n'
        "ry(pi / 3) work; cx work, loss[1]; h loss[0];"
    )
    return path


def test_a_circuit_is_read_lowest_bit_first(oracle):
    law = marginal("circuit", path=oracle, register="loss", low=10, high=40)
    law = pickle.loads(pickle.dumps(law))
    assert law.probabilities == pytest.approx([3 / 8, 3 / 8, 1 / 8, 1 / 8])
    assert law.quantile(special.ndtri([0.3, 0.75, 0.8, 0.9])).tolist() == [10, 20, 30, 40]
    assert (law.output, law.has_cdf) == ((1, 2), False)


def test_an_unknown_register_lists_the_known(oracle):
    with pytest.raises(ArgumentError, match="no register `lost`") as caught:
        marginal("circuit", path=oracle, register="lost", low=0, high=1)
    assert "`loss`" in caught.value.help
