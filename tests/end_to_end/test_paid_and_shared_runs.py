"""Confirmation, the journal and a cluster, through `qopula.run`."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import qopula
from qopula.schedule import choice
from support.models import model_of
from support.paid_runs import MODEL, CircuitQueue, paid_run


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    directory = tmp_path_factory.mktemp("uninterrupted")
    return paid_run(directory).to_dict(), len(CircuitQueue(directory).jobs)


def test_a_remote_backend_gets_nothing_without_a_yes(tmp_path):
    backend, orders = CircuitQueue(tmp_path), []
    for confirm in (False, orders.append):
        with pytest.raises(qopula.InputError, match=r"nothing was sent.*--yes"):
            qopula.run(model_of(MODEL), backend, 7, confirm=confirm)
    assert not backend.jobs
    qopula.run(model_of(MODEL), backend, 7, confirm=lambda order: order == orders[0])
    shots = sum(sum(job["counts"].values()) for job in backend.jobs)
    assert 1 <= orders[0].circuits / len(backend.jobs) <= 4
    assert 1 <= orders[0].shots / shots <= 4


def test_a_run_killed_in_each_stage_resumes_and_pays_once(uninterrupted, tmp_path):
    wanted, jobs = uninterrupted
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[1])}
    # A job takes three steps: before it is accepted, after, and when it is collected.
    for step in (4, 3 * (jobs // 2), 3 * (jobs - jobs // 2 - 4) + 2):
        command = [sys.executable, "-m", "support.paid_runs", str(tmp_path), str(step)]
        assert subprocess.run(command, env=environment).returncode == -signal.SIGKILL
    assert jobs - 5 < len(CircuitQueue(tmp_path).jobs) < jobs
    assert paid_run(tmp_path).to_dict() == wanted
    assert len(CircuitQueue(tmp_path).jobs) == jobs


def test_the_journal_of_another_model_is_refused(tmp_path):
    qopula.run(model_of(MODEL), seed=7, journal=tmp_path)
    with pytest.raises(qopula.InputError, match="model"):
        qopula.run(model_of(MODEL.replace("0.5", "0.6")), seed=7, journal=tmp_path)


@pytest.mark.slow
def test_two_workers_give_the_local_result_also_when_one_is_killed():
    model = model_of(MODEL)
    local = qopula.run(model, seed=3).to_dict()
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=100,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        address = cluster.scheduler_address
        assert qopula.run(model, seed=3, scheduler=address).to_dict() == local
        victims = list(client.run(os.getpid).values())[:1]

        def kill_at_first_result(progress):
            if progress.done and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        result = qopula.run(model, seed=3, scheduler=address, progress=kill_at_first_result)
        assert not victims
        assert result.to_dict() == local


def test_a_plan_that_fails_after_a_paid_stage_1_keeps_what_was_measured(tmp_path, monkeypatch):
    backend, plan = CircuitQueue(tmp_path), choice._choose

    def too_wide(planner, quantity, *others):
        if backend.jobs and quantity.estimated:
            raise qopula.InputError("the circuit is too wide")
        return plan(planner, quantity, *others)

    monkeypatch.setattr(choice, "_choose", too_wide)
    result = qopula.run(model_of(MODEL), backend, 7, confirm=True)
    assert set(result.marginals) == {"A", "B"}
    assert {report.status for report in result.reports.values()} == {"tolerance_missed"}
    assert "too wide" in " ".join(result.warnings)
