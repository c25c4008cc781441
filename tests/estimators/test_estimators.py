"""What every estimator promises, against counts drawn from the closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from qopula_runtime.errors import BackendError, InputError
from qopula_runtime.estimators import adaptive
from qopula_runtime.estimators.base import Effort, Goal
from qopula_runtime.estimators.experiment import MAX_SHOTS
from qopula_runtime.estimators.registry import ESTIMATORS, estimate, predict
from qopula_runtime.jobs import Amplified, Result
from support.mock_sampler import MockSampler, runs

every_estimator = pytest.mark.parametrize("name", ESTIMATORS)


def assert_covers(estimates, amplitude, failure=0.05):
    misses = sum(not e.low <= amplitude <= e.high for e in estimates)
    assert misses <= binom.isf(1e-3, len(estimates), failure)


def width_of(circuit):
    return 1 if isinstance(circuit, Amplified) else circuit.bits


@every_estimator
@pytest.mark.parametrize("amplitude", [0, 1e-4, 0.02, 0.25, 0.5, 0.83, 1])
def test_interval_holds_the_amplitude_and_meets_epsilon(name, amplitude):
    estimates = runs(name, amplitude, Goal(2e-3), 40)
    assert_covers(estimates, amplitude)
    for e in estimates:
        assert 0 <= e.low <= e.value <= e.high <= 1
        assert max(e.value - e.low, e.high - e.value) <= 2e-3
        assert (e.trouble, e.simulation, e.simulation_limited) == (None, "exact", False)


@every_estimator
def test_a_large_chance_of_failure_is_still_kept(name):
    assert_covers(runs(name, 0.137, Goal(5e-3, failure=0.3), 200), 0.137, failure=0.3)


@pytest.mark.parametrize("name", ["adaptive", "canonical", "likelihood"])
@pytest.mark.parametrize(("amplitude", "epsilon"), [(1e-12, 1e-17), (1 - 1e-6, 1e-11)])
def test_extreme_amplitudes_reach_five_digits(name, amplitude, epsilon):
    for e in runs(name, amplitude, Goal(epsilon, 1e-5, guess=amplitude), 3):
        assert e.low <= amplitude <= e.high <= e.low + 2 * epsilon


@every_estimator
@pytest.mark.parametrize("guess", [0, 1e-5, 0.5, 1.2])
def test_a_wrong_guess_costs_only_effort(name, guess):
    estimates = runs(name, 0.2, Goal(2e-3, guess=guess), 10)
    assert_covers(estimates, 0.2)
    assert all(e.high - e.low <= 4e-3 for e in estimates)


@pytest.mark.parametrize("name", ["adaptive", "canonical", "sampling"])
@pytest.mark.parametrize("boundary", [0.005, 0.1])
def test_a_far_boundary_is_settled_cheaply(name, boundary):
    goal = Goal(1e-4, 1e-3, boundary=boundary)
    whole = predict(name, 0.02, replace(goal, boundary=None))
    for e in runs(name, 0.02, goal, 10):
        assert e.low <= 0.02 <= e.high
        assert not e.low <= boundary <= e.high
        assert e.effort.queries + e.effort.shots < (whole.queries + whole.shots) / 20


@every_estimator
@pytest.mark.parametrize("side", [-1, 1])
def test_a_test_ends_early_only_outside_the_boundarys_margin(name, side):
    goal = Goal(1e-3, boundary=0.1 + side * 0.02, margin=0.015)
    for e in runs(name, 0.1, goal, 5):
        assert not e.low <= 0.1 + side * 0.005 <= e.high or e.high - e.low <= 2e-3
    near = predict(name, 0.1, Goal(1e-3, boundary=0.1 + side * 0.005, guess=0.1))
    assert predict(name, 0.1, replace(goal, guess=0.1)).shots == pytest.approx(near.shots, abs=1)


@every_estimator
def test_a_boundary_at_the_amplitude_is_seldom_excluded(name):
    assert_covers(runs(name, 0.05, Goal(2e-3, boundary=0.05), 100), 0.05)


@every_estimator
def test_effort_is_what_was_sent_within_the_cap_on_depth(name):
    sampler = MockSampler(0.1)
    result = estimate(name, None, Goal(1e-3, max_power=7), sampler)
    sent = Effort()
    for request in sampler.requests:
        circuit = request.circuit
        power = circuit.power if isinstance(circuit, Amplified) else 2**circuit.bits - 1
        sent += Effort(power * request.shots, request.shots, 1, power)
    assert result.effort == sent
    assert sent.deepest <= 7
    assert result.low <= 0.1 <= result.high
    assert (result.high - result.low <= 2e-3) == (name != "canonical")


@pytest.mark.parametrize("name", ["adaptive", "likelihood", "sampling"])
def test_the_cap_on_shots_leaves_a_wider_interval(name):
    (e,) = runs(name, 0.3, Goal(1e-9, 1e-3, max_power=0), 1)
    assert MAX_SHOTS / 2 < e.effort.shots <= MAX_SHOTS
    assert e.low <= 0.3 <= e.high < e.low + 1e-3


@every_estimator
@pytest.mark.parametrize(("error", "half_width"), [(4e-4, 1e-3), (2e-3, 2.3e-3)])
def test_simulation_error_is_part_of_the_interval(name, error, half_width):
    sampler = MockSampler(0.1 + error, simulation_error=error)
    e = estimate(name, None, Goal(1e-3, 1e-3), sampler)
    assert (e.simulation, e.simulation_limited) == ("sampled", error > 4e-4)
    assert e.low <= 0.1 < 0.1 + 2 * error <= e.high <= e.low + 2 * half_width
    ((accuracy, failure),) = {(r.accuracy, r.failure) for r in sampler.requests}
    assert (accuracy, failure) == pytest.approx((4e-4, 1e-4))


@every_estimator
def test_simulation_error_cannot_settle_a_boundary(name):
    goal = Goal(1e-3, 1e-3, boundary=0.1)
    for e in runs(name, 0.103, goal, 5, simulation_error=3e-3):
        assert e.low <= 0.1 <= e.high


@every_estimator
def test_recorded_counts_replay_to_the_same_estimate(name):
    sampler, record = MockSampler(0.07), []

    def recording(requests):
        record.append(sampler(requests))
        return record[-1]

    first = estimate(name, None, Goal(1e-3), recording)
    assert estimate(name, None, Goal(1e-3), lambda requests: record.pop(0)) == first
    assert not record


@every_estimator
@pytest.mark.parametrize("epsilon", [1e-4, 1e-40])
@pytest.mark.parametrize("pattern", ["zeros", "ones", "halves", "random"])
def test_any_counts_end_in_an_estimate(name, epsilon, pattern):
    random = np.random.default_rng(1)

    def answer(request):
        share = {"zeros": 0, "ones": 1, "halves": 0.5, "random": random.random()}[pattern]
        ones, width = round(share * request.shots), width_of(request.circuit)
        return Result({"0" * width: request.shots - ones, "1" * width: ones})

    e = estimate(name, None, Goal(epsilon), lambda requests: [answer(r) for r in requests])
    assert 0 <= e.low <= e.value <= e.high <= 1
    assert e.effort.shots <= MAX_SHOTS


@pytest.mark.parametrize("name", ["adaptive", "likelihood", "sampling"])
def test_counts_that_fit_no_amplitude_are_trouble(name):
    random = np.random.default_rng(2)
    estimates = runs(name, 0.1, Goal(1e-4, 1e-3), 10, distort=lambda *_: random.random())
    assert sum(bool(e.trouble) for e in estimates) >= 7


def test_adaptive_notices_decoherence_that_the_backend_does_not_declare():
    def decay(chance, power):
        return 0.5 + (chance - 0.5) * math.exp(-0.02 * power)

    estimates = runs("adaptive", 0.1, Goal(1e-5), 20, distort=decay)
    assert sum(bool(e.trouble) for e in estimates) >= 17


@pytest.mark.parametrize(
    ("goal", "rate"), [(Goal(1e-3), 1e-2), (Goal(3e-4, 1e-3, boundary=0.055), 3e-2)]
)
def test_adaptive_seldom_misses_in_silence_under_mild_noise(goal, rate):
    """The deepest circuits keep about a twentieth of their signal, and half of the runs miss."""

    def decay(chance, power):
        return 0.5 + (chance - 0.5) * math.exp(-rate * (2 * power + 1))

    estimates = runs("adaptive", 0.05, goal, 40, distort=decay)
    missed = [e for e in estimates if not e.low <= 0.05 <= e.high]
    assert len(missed) >= 12
    assert sum(not e.trouble for e in missed) <= len(missed) / 3


def test_looking_for_noise_costs_a_noiseless_run_little(monkeypatch):
    goals = (Goal(2e-3), Goal(3e-4, 1e-3, boundary=0.055))
    probed = [runs("adaptive", 0.05, goal, 40) for goal in goals]
    monkeypatch.setattr(adaptive, "stays_coherent", lambda *_: True)
    for goal, estimates, most in zip(goals, probed, (1.15, 1.05), strict=True):
        bare = sum(e.effort.queries for e in runs("adaptive", 0.05, goal, 40))
        assert sum(e.effort.queries for e in estimates) <= most * bare
        assert not any(e.trouble for e in estimates)


def test_scattered_phases_are_trouble():
    random = np.random.default_rng(3)

    def scatter(requests):
        (request,) = requests
        bits = request.circuit.bits
        outcomes = random.choice(2**bits, request.shots, replace=False)
        return [Result({f"{y:0{bits}b}": 1 for y in outcomes})]

    assert estimate("canonical", None, Goal(1e-3, guess=0.3), scatter).trouble


@pytest.mark.parametrize("name", ["adaptive", "canonical", "sampling"])
def test_a_noisy_backend_is_trouble_without_a_noise_model(name):
    (e,) = runs(name, 0.1, Goal(1e-2, noisy=True), 1)
    assert "likelihood" in e.trouble


@every_estimator
@pytest.mark.parametrize(
    ("counts", "message"),
    [
        (lambda width, shots: {"0" * (width + 1): shots}, "outcome"),
        (lambda width, shots: {"2" * width: shots}, "outcome"),
        (lambda width, shots: {"0" * width: shots - 1}, "shots"),
        (lambda width, shots: {}, "shots"),
        (lambda width, shots: {"0" * width: shots + 1, "1" * width: -1}, "count"),
        (lambda width, shots: {"0" * width: shots - 0.5, "1" * width: 0.5}, "count"),
    ],
)
def test_malformed_counts_are_a_backend_error(name, counts, message):
    def sampler(requests):
        return [Result(counts(width_of(r.circuit), r.shots)) for r in requests]

    with pytest.raises(BackendError, match=message):
        estimate(name, None, Goal(1e-2), sampler)


def test_a_missing_result_is_a_backend_error():
    with pytest.raises(BackendError, match="0 results for 1"):
        estimate("adaptive", None, Goal(1e-2), lambda requests: [])


@pytest.mark.parametrize(
    ("name", "goal", "message"),
    [
        ("adaptve", Goal(0.1), "choose from adaptive"),
        ("adaptive", Goal(0), "epsilon"),
        ("adaptive", Goal(math.nan), "epsilon"),
        ("adaptive", Goal(0.1, failure=1), "failure"),
        ("adaptive", Goal(0.1, max_power=-1), "negative"),
        ("adaptive", Goal(0.1, boundary=math.nan), "boundary"),
        ("canonical", Goal(0.1, max_power=0), "sampling"),
    ],
)
def test_bad_requests_are_refused(name, goal, message):
    with pytest.raises(InputError, match=message):
        estimate(name, None, goal, MockSampler(0.1))
    with pytest.raises(InputError, match=message):
        predict(name, 0.1, goal)


@every_estimator
@pytest.mark.parametrize("epsilon", [0.6, math.inf])
def test_an_epsilon_past_the_whole_range_is_met_at_once(name, epsilon):
    (e,) = runs(name, 0.3, Goal(epsilon), 1)
    assert e.low <= 0.3 <= e.high
    assert e.effort.shots + predict(name, 0.3, Goal(epsilon)).shots < 200


@every_estimator
@pytest.mark.parametrize(
    ("amplitude", "goal"),
    [
        (0.3, Goal(1e-3)),
        (0.004, Goal(4e-4, 1e-5)),
        (1 - 1e-4, Goal(1e-5, 1e-3, guess=1 - 1e-4)),
        (0.01, Goal(1e-4, 1e-3, boundary=0.012)),
        (0.1, Goal(5e-4, max_power=15)),
    ],
)
def test_predicted_effort_is_near_the_mean(name, amplitude, goal):
    efforts = [e.effort for e in runs(name, amplitude, goal, 40)]
    predicted = predict(name, amplitude, goal)
    for field in ("queries", "shots", "circuits", "deepest"):
        mean = np.mean([getattr(effort, field) for effort in efforts])
        assert mean / 1.3 <= getattr(predicted, field) <= mean * 1.3, field


@pytest.mark.parametrize("amplitude", [0.005, 0.05, 0.3])
def test_adaptive_queries_follow_the_amplitude_over_epsilon(amplitude):
    estimates = runs("adaptive", amplitude, Goal(1e-3), 200)
    assert_covers(estimates, amplitude)
    queries = np.mean([e.effort.queries for e in estimates])
    assert queries <= 7 * math.sqrt(amplitude * (1 - amplitude)) / 1e-3
    assert max(e.effort.circuits for e in estimates) <= 40


def test_likelihood_resolves_a_mirror_image_at_the_cap_on_depth():
    # At power 7 this amplitude sets the flag almost surely, as does its neighbour past the crest.
    amplitude, goal = 0.011, Goal(4e-5, 1e-5, guess=0.011, max_power=7)
    for e in runs("likelihood", amplitude, goal, 5):
        assert e.low <= amplitude <= e.high <= e.low + 8e-5
        assert e.effort.queries <= 2.5 * predict("likelihood", amplitude, goal).queries


def test_likelihood_sends_one_batch_for_a_good_guess():
    samplers = [MockSampler(0.05, seed) for seed in range(20)]
    for sampler in samplers:
        estimate("likelihood", None, Goal(1e-3, guess=0.05), sampler)
    assert sum(len(sampler.batches) == 1 for sampler in samplers) >= 18
