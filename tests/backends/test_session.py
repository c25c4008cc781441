import time

import pytest

from qopula_runtime.backends.base import Backend, Limits, TransientError
from qopula_runtime.backends.dispatch import ATTEMPTS
from qopula_runtime.errors import BackendError, InputError
from qopula_runtime.jobs import Amplified, Request, Result
from qopula_runtime.journal import Ledger
from qopula_runtime.session import Session
from support.grover import Coins, within_noise
from support.queue_backend import QueueBackend, two_rounds


class Recording(Backend):
    name = "recording"

    def __init__(self, failures=(), kept=lambda shots: shots, **limits):
        self.limits = Limits(**limits)
        self.failures, self.kept = list(failures), kept
        self.jobs = []

    def run(self, request, seed):
        self.jobs.append((request.shots, seed))
        if self.failures:
            raise self.failures.pop()
        return Result({"1": self.kept(request.shots)})


def send(backend, *shots, power=0):
    requests = [Request(Amplified(Coins(), power), count) for count in shots]
    return Session(backend, seed=0).sampler("test")(requests)


@pytest.fixture
def waits(monkeypatch):
    waited = []
    monkeypatch.setattr(time, "sleep", waited.append)
    return waited


def test_results_depend_on_seed_and_label_but_not_on_order():
    forward = Session("aer", seed=1).map(two_rounds, [0.3, 0.6])
    assert Session("aer", seed=1).map(two_rounds, [0.6, 0.3]) == forward[::-1]
    assert Session("aer", seed=2).map(two_rounds, [0.3, 0.6]) != forward


def test_no_two_jobs_share_a_seed():
    backend = Recording(shots=10)
    session = Session(backend, seed=0)
    for label in ("a", "b"):
        sampler = session.sampler(label)
        for _ in range(2):
            sampler([Request(Coins().amplified(0), 20)] * 2)
    assert len({seed for _, seed in backend.jobs}) == len(backend.jobs) == 16


@pytest.mark.parametrize(
    ("backend", "shots", "sent"),
    [
        (Recording(shots=100), 250, [84, 83, 83]),
        (Recording(least_shots=100), 7, [100]),
        (Recording(kept=lambda shots: shots - shots // 10), 100, [100, 10, 1]),
    ],
)
def test_a_request_gets_exactly_its_shots(backend, shots, sent):
    (result,) = send(backend, shots)
    assert result.counts == {"1": shots}
    assert [count for count, _ in backend.jobs] == sent


def test_split_shots_follow_the_circuits_law(tmp_path):
    (result,) = send(QueueBackend(tmp_path), 5000, power=1)
    assert within_noise(result.counts, "1", Coins().probability(1))


@pytest.mark.parametrize(
    ("limits", "shots", "message"),
    [
        ({"qubits": 2}, 1, "3 qubits, and recording takes at most 2; loosen `tolerance`"),
        ({"gates": 38}, 1, "39 gates, and recording takes at most 38; .*estimator = sampling"),
        ({"bytes": 100}, 1, "bytes of text"),
        ({"shots": 10}, 10_001, "10,001 shots are more than the 10,000"),
        ({}, 0, "at least 1"),
        ({}, 2.5, "whole number"),
    ],
)
def test_nothing_of_a_batch_is_sent_if_any_of_it_is_past_a_limit(limits, shots, message):
    backend = Recording(**limits)
    with pytest.raises(InputError, match=message):
        send(backend, 1, shots, power=3)
    assert not backend.jobs


def test_a_circuit_at_the_limits_passes():
    (result,) = send(Recording(qubits=3, gates=39), 4, power=3)
    assert result.counts == {"1": 4}


def test_a_huge_power_is_refused_without_being_expanded():
    with pytest.raises(InputError, match="gates"):
        Session("aer", seed=0).check(Coins().amplified(10**15), 1)


def test_no_iterate_is_emitted_for_the_embedded_backend():
    class OnlyPreparation(Coins):
        def amplified(self, power):
            assert power == 0
            return super().amplified(power)

    coins = OnlyPreparation()
    sampler = Session("embedded", seed=0, journal=Ledger()).sampler("deep")
    (result,) = sampler([Request(Amplified(coins, 1000), 10_000)])
    assert result.simulation == "exact"
    assert within_noise(result.counts, "1", coins.probability(1000))


def test_a_batch_is_submitted_whole_then_collected(tmp_path):
    backend, finished = QueueBackend(tmp_path), []
    session = Session(backend, seed=0, on_result=lambda *told: finished.append(told))
    requests = [Request(Amplified(Coins(), power), 150) for power in (0, 1)]
    session.sampler("batch")(requests)
    assert backend.calls == ["submit", "accepted"] * 4 + ["collect"] * 4
    assert finished == [("batch", request) for request in requests]


def test_transient_errors_are_retried_with_growing_waits(waits):
    backend = Recording([TransientError("busy")] * 4)
    assert send(backend, 3)[0].counts == {"1": 3}
    assert len(set(backend.jobs)) == 1
    assert [int(wait) for wait in waits] == [1, 2, 4, 8]


@pytest.mark.parametrize(
    ("error", "tries"), [(TransientError("busy"), ATTEMPTS), (BackendError("busy"), 1)]
)
def test_retries_end(waits, error, tries):
    backend = Recording([error] * 20)
    with pytest.raises(BackendError, match="busy"):
        send(backend, 3)
    assert len(backend.jobs) == tries


def test_the_embedded_backend_samples_branches_by_the_sessions_seed():
    session = Session("embedded", seed=4)
    assert session.backend.seed == 4
    session.seed = 9
    assert session.backend.seed == 9
