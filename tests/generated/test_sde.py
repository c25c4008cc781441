"""An Euler scheme: its samples, its diagnostics, and its datapath."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

import qopula
from qopula.datapath import fixed
from qopula.datapath.cost import CostModel
from qopula.datapath.nodes import Indicator
from qopula.lower.amplitude import AmplitudeCircuit
from qopula_runtime.errors import InputError
from qopula_runtime.simulator import probabilities
from support.datapaths import even
from support.generated import followed, generated, latents, sobol_normals

SCORES = np.array([-3.09, -1, 0, 2, 3.09])


def sde(drift, volatility, steps, start=1):
    text = f"risk A ~ sde({start}, {drift}, {volatility}, 1, {steps})\nreport v = var(99%)"
    return qopula.parse(text).risks[0].marginal


def reverting_law(steps):
    """Of x' = x + (t - x) dt + 0.5 sqrt(dt) z, whose mean and variance follow recurrences."""
    mean, variance, dt = 1.0, 0.0, 1 / steps
    for step in range(steps):
        mean, variance = mean + (step * dt - mean) * dt, variance * (1 - dt) ** 2 + 0.25 * dt
    return stats.norm(mean, variance**0.5)


@pytest.mark.parametrize("steps", [1, 3, 120])
def test_the_sample_of_a_linear_scheme_is_normal(steps):
    law, exact = pickle.loads(pickle.dumps(sde("t - x", 0.5, steps))), reverting_law(steps)
    quantiles = law.quantile(SCORES)
    assert quantiles == pytest.approx(exact.mean() + exact.std() * SCORES, abs=0.002)
    assert law.score(quantiles) == pytest.approx(SCORES)
    assert (law.mean, law.sd) == pytest.approx((exact.mean(), exact.std()), rel=1e-3)
    assert (law.has_cdf, law.normals, law.basis) == (False, steps, "4,096 sampled paths")
    assert np.isfinite(law.quantile(np.array([-37.0, 37.0]))).all()


def test_a_draw_is_the_scheme_itself():
    normals = sobol_normals(14, 4)
    ends = sde("0.05 * x", "0.2 * x", 4, 100).draw(normals, np.arange(len(normals)))
    assert ends == pytest.approx(100 * (1.0125 + 0.1 * normals).prod(axis=1))


def test_a_root_of_a_negative_state_is_refused_and_a_floor_mends_it():
    with pytest.raises(InputError, match=r"(?s)volatility is undefined at step 2.*max\(x, 0\)"):
        sde(0, "sqrt(x)", 4)
    assert sde(0, "sqrt(max(x, 0))", 4).mean == pytest.approx(1, abs=0.02)


def test_a_rare_undefined_term_is_found_and_a_negligible_one_is_passed():
    # The first step ends below zero at 4.2 and at 7.1 standard deviations.
    with pytest.raises(InputError, match="undefined at step 2"):
        sde(0, "0.33 * sqrt(x)", 2)
    ends = sde(0, "0.2 * sqrt(x)", 2).draw(np.array([[-9.0, 1.0]]), np.arange(1))
    assert ends == pytest.approx(1 - 9 * 0.2 * 0.5**0.5)


def test_explosive_and_overlong_schemes_are_refused():
    with pytest.raises(InputError, match="overflows"):
        sde("exp(x)", 1, 20)
    with pytest.raises(InputError, match="limit is 1,000"):
        sde("x", "x", 1001)


def test_a_scheme_without_noise_is_a_constant():
    law = sde("x", 0, 3)
    assert law.has_cdf
    assert law.support == pytest.approx(((4 / 3) ** 3,) * 2)


@pytest.mark.parametrize(
    ("drift", "volatility", "steps", "bits"),
    [
        ("0.05 * x", "0.2 * x", 4, 8),
        ("0.04 * x", "0.18 * x", 64, 4),
        ("4 * (t - x)", 0.5, 24, 4),
        ("x * (2 - x)", "0.3 * (2 - x)", 6, 6),
        (0.001, "t", 5, 6),
    ],
)
@pytest.mark.parametrize("share", [0.05, 0.001])
def test_paths_keep_to_the_noise_and_the_bias(drift, volatility, steps, bits, share):
    law, words = sde(drift, volatility, steps), latents(steps, bits)
    noise = share * law.sd
    generation = generated(law, words, noise, noise / 4)
    for push in -2.5, 0, 2.5:
        normals = np.random.default_rng(3).standard_normal((2000, steps)) + push * law.direction
        losses, held = followed(generation, words, normals)
        errors = losses - law.draw(held, np.arange(2000))
        assert errors.std() < (2 if push else 1.2) * noise
        assert abs(errors.mean()) < noise / 4


def test_a_drift_far_below_the_state_s_unit_is_not_lost():
    # All of the noise comes in the first step, and each later one moves x by a sliver of a unit.
    law, words = sde("0.2 * max(x, 0)", "max(1 - 200 * t, 0)", 50, start=0), latents(50, 8)
    generation = generated(law, words, law.sd / 10, law.sd / 10)
    losses, held = followed(generation, words, sobol_normals(11, 50))
    errors = losses - law.draw(held, np.arange(2048))
    assert errors.std() < law.sd / 20
    assert abs(errors[held[:, 0] > 1].mean()) < law.sd / 100


def test_a_square_root_process_goes_below_zero_as_often_as_its_scheme():
    law, words = sde("1.5 * (0.04 - x)", "0.4 * sqrt(max(x, 0))", 12, 0.04), latents(12, 10)
    normals, states = sobol_normals(16, 12), np.full(2**16, 0.04)
    losses, _ = followed(generated(law, words, 3e-5, 1e-5), words, normals)
    for z in normals.T:
        states = states + 0.125 * (0.04 - states) + 0.4 * np.sqrt(np.maximum(states, 0) / 12) * z
    assert (losses < 0).mean() == pytest.approx((states < 0).mean(), rel=0.003)


def test_paths_within_reach_are_held_and_others_saturate():
    law, words = sde("-3 * x", "0.3 + 0.1 * x", 40), latents(40, 8)
    generation = generated(law, words, law.sd / 100, law.sd / 100)
    pushes = np.outer([-6, 6, -30, 30], law.direction)
    losses, held = followed(generation, words, pushes)
    exact = law.draw(held, np.arange(4))
    assert losses[:2] == pytest.approx(exact[:2], abs=law.sd / 10)
    assert exact[2] < losses[2] < losses[0]
    assert losses[1] < losses[3] < exact[3]


def test_a_path_that_rises_and_is_thrown_back_is_held():
    law, words = sde(0, "2 * max(x, 0)", 8), latents(8, 10)
    normals = np.array([[2.0] * 7 + [-2.8], [3.4, -4.9] + [0] * 6])
    losses, held = followed(generated(law, words, 0.001, 0.001), words, normals)
    assert losses == pytest.approx(law.draw(held, np.arange(2)), rel=0.01)


def test_the_emitted_gates_give_the_probability_of_the_scheme():
    law, words = sde("0.1 * x", "0.2 * x", 2), latents(2, 7, reach=4.5)
    output = generated(law, words, 0.0005, 0.0001).output
    flag = Indicator(fixed.exceeds("above", output, 1.4, strict=True))
    found = probabilities(AmplitudeCircuit(flag, "flag").amplified(0))[1]
    factor, first = stats.norm(1.05, 0.2 * 0.5**0.5), np.linspace(0.05, 2.05, 2001)
    assert found == pytest.approx(factor.sf(1.4 / first) @ factor.pdf(first) * 1e-3, rel=0.01)


def test_a_year_of_daily_steps_fits_six_thousand_qubits():
    law, bits = (
        sde("0.04 * x", "0.18 * x", 252, 200),
        (even("z", 5, 1 / 32, 1 / 64) for _ in range(252)),
    )
    words = [fixed.apply("normal", level, special.ndtri, 0.3, 0.6) for level in bits]
    cost = CostModel("t", 6000)
    output = generated(law, words, 0.02 * law.sd, 0.003 * law.sd, **vars(cost)).output
    flag = Indicator(fixed.exceeds("above", output, 250, strict=True))
    assert AmplitudeCircuit(flag, "flag", cost=cost).width <= 6000
