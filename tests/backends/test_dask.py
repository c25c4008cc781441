import os
import socket
from functools import partial

import numpy as np
import pytest
from distributed import LocalCluster

from qopula_runtime.errors import BackendError, InputError
from qopula_runtime.executors import DaskExecutor
from qopula_runtime.journal import Journal
from qopula_runtime.session import Session
from support.queue_backend import QueueBackend, two_rounds
from support.worker_tasks import dies_once, refuses_large, sum_of_squares

BIASES = [0.1, 0.3, 0.5, 0.7, 0.9]
# Even with no dashboard, the scheduler serves HTTP, by default on every interface.
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    "silence_logs": 100,
}


@pytest.fixture(scope="module")
def executor():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        DaskExecutor(cluster.scheduler_address) as executor,
    ):
        yield executor


@pytest.fixture(scope="module")
def local():
    return Session("embedded", seed=3).map(two_rounds, BIASES)


def test_items_reach_the_workers_as_they_are(executor):
    items = [(abs, -1), "text", {"a": [1]}, None]
    assert executor.map(lambda item: item, items) == items
    assert os.getpid() not in executor.map(lambda item: os.getpid(), range(4))
    assert executor.map(abs, []) == []


@pytest.mark.filterwarnings("error:Sending large graph")
def test_what_items_share_is_sent_once_and_without_a_warning(executor, monkeypatch):
    table = np.random.default_rng(0).random(1_500_000)
    sent, submit = [], executor._client.submit

    def counting(function, *arguments, **options):
        sent.extend(len(argument) for argument in arguments if isinstance(argument, bytes))
        return submit(function, *arguments, **options)

    monkeypatch.setattr(executor._client, "submit", counting)
    items = [(table, index) for index in range(6)]
    assert executor.map(lambda item: item[0][item[1]], items) == list(table[:6])
    assert 10_000_000 < sum(sent) < 1.1 * table.nbytes


def test_nested_calls_on_every_worker_at_once_finish(executor):
    assert executor.map(partial(sum_of_squares, executor), [3, 4, 5]) == [5, 14, 30]


def test_the_cluster_gives_the_local_result_and_a_whole_journal(executor, local, tmp_path):
    told = []
    with Journal(tmp_path, "coins", 3) as journal:
        session = Session(
            "embedded",
            seed=3,
            journal=journal,
            executor=executor,
            on_result=lambda label, request: told.append((label, request.shots)),
        )
        assert session.map(two_rounds, BIASES) == local
    assert sorted(told) == [(f"coins/{b}", shots) for b in BIASES for shots in (60, 80, 150)]

    written = (tmp_path / "records.log").read_bytes()
    for resumer in (None, executor):
        with Journal(tmp_path, "coins", 3) as journal:
            session = Session("embedded", seed=3, journal=journal, executor=resumer)
            session.backend.run = None
            assert session.map(two_rounds, BIASES) == local
    assert (tmp_path / "records.log").read_bytes() == written


def test_a_vendors_simulator_gives_the_local_result(executor):
    on_cluster = Session("ddsim", seed=3, executor=executor).map(two_rounds, BIASES)
    assert on_cluster == Session("ddsim", seed=3).map(two_rounds, BIASES)


def test_an_error_on_a_worker_comes_back_with_that_tasks_records(executor, tmp_path):
    with Journal(tmp_path, "coins", 3) as journal:
        session = Session("embedded", seed=3, journal=journal, executor=executor)
        with pytest.raises(InputError, match=r"0\.9 is too large"):
            session.map(refuses_large, [0.1, 0.9])
        assert sum(record["key"].startswith("coins/0.9") for record in journal.records()) == 3


def test_paid_jobs_are_sent_from_this_process(executor, tmp_path):
    backend = QueueBackend(tmp_path)
    Session(backend, seed=3, executor=executor).map(two_rounds, [0.3, 0.6])
    assert backend.calls.count("submit") == len(backend.jobs) == 8


def test_a_killed_worker_changes_nothing(executor, local, tmp_path):
    marker = tmp_path / "killed"
    session = Session("embedded", seed=3, executor=executor)
    assert session.map(partial(dies_once, marker), BIASES) == local
    assert int(marker.read_text()) != os.getpid()


def test_a_scheduler_that_does_not_answer_is_named():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(BackendError, match=f"no Dask scheduler answered at {address}"):
            DaskExecutor(address, timeout=0.3).map(abs, [1])


@pytest.mark.parametrize("address", ["", "nonsense://127.0.0.1:1", "127.0.0.1"])
def test_a_malformed_address_is_bad_input(address):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        DaskExecutor(address, timeout=0.3).map(abs, [1])


def test_a_cluster_without_workers_is_not_waited_for():
    with (
        LocalCluster(n_workers=0, **LOOPBACK) as cluster,
        DaskExecutor(cluster.scheduler_address) as executor,
    ):
        executor.timeout = 0.1
        with pytest.raises(BackendError, match="no workers"):
            executor.map(abs, [1])


def test_losing_the_scheduler_is_a_backend_error():
    cluster = LocalCluster(n_workers=0, **LOOPBACK)
    with DaskExecutor(cluster.scheduler_address, timeout=2) as executor:

        def items():
            yield 1
            cluster.close()

        with pytest.raises(BackendError, match="lost the Dask scheduler"):
            executor.map(abs, items())
