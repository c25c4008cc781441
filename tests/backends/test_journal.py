import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pytest

from qopula_runtime.backends.base import JobFailedError
from qopula_runtime.errors import BackendError, InputError
from qopula_runtime.jobs import Amplified, Request, Result
from qopula_runtime.journal import Journal
from qopula_runtime.journal.digest import program_digest
from qopula_runtime.session import Session
from support.grover import Coins
from support.queue_backend import QueueBackend, run

TESTS = Path(__file__).parents[1]
JOBS = 8


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    directory = tmp_path_factory.mktemp("uninterrupted")
    backend = QueueBackend(directory)
    results = run(directory, backend)
    assert len(backend.jobs) == JOBS
    return results


def assert_resumes(directory, expected):
    """The same results, for no more jobs than a run that was never stopped."""
    backend = QueueBackend(directory)
    assert run(directory, backend, seed=None) == expected
    assert len(backend.jobs) == JOBS
    finished = QueueBackend(directory)
    assert run(directory, finished) == expected
    assert not finished.calls


# Before the first job; a job accepted but its id unknown; amid a batch; amid its results; last.
@pytest.mark.parametrize("step", [0, 1, 4, 6, 7, 10, 17, 23])
def test_a_killed_run_resumes_and_pays_for_nothing_twice(tmp_path, uninterrupted, step):
    process = subprocess.run(
        [sys.executable, "-m", "support.queue_backend", tmp_path, str(step)], cwd=TESTS, check=False
    )
    assert process.returncode == -signal.SIGKILL
    assert_resumes(tmp_path, uninterrupted)


@pytest.mark.parametrize("tail", [b"", b"\0" * 30, b"\0\0\n"])
@pytest.mark.parametrize("lost", [1, 2, 40, 90])
def test_a_torn_last_record_is_dropped(tmp_path, uninterrupted, lost, tail):
    run(tmp_path, QueueBackend(tmp_path))
    records = tmp_path / "journal" / "records.log"
    records.write_bytes(records.read_bytes()[:-lost] + tail)
    assert_resumes(tmp_path, uninterrupted)


@contextmanager
def disk_with_room_for(size):
    """Writes past that size of a file are cut short and then fail, as on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("room", [100, 200, 650, 900, 2000])
def test_a_run_resumes_after_a_full_disk(tmp_path, uninterrupted, room):
    backend = QueueBackend(tmp_path)
    with pytest.raises(BackendError, match="run the same command"), disk_with_room_for(room):
        run(tmp_path, backend)
    assert_resumes(tmp_path, uninterrupted)


def test_a_disk_too_full_for_the_header_leaves_no_broken_journal(tmp_path):
    with pytest.raises(InputError, match="cannot use the directory"), disk_with_room_for(10):
        Journal(tmp_path, "model", 1)
    with Journal(tmp_path, "model", 2) as journal:
        assert journal.seed == 2


def test_every_record_is_synced(tmp_path, monkeypatch):
    synced = []
    with Journal(tmp_path, "model", 1) as journal:
        monkeypatch.setattr(os, "fsync", lambda file: synced.append(os.fstat(file).st_size))
        journal.record_submitted("key", "job")
    assert synced == [(tmp_path / "records.log").stat().st_size]


def test_a_stored_journal_of_format_1_resumes(tmp_path):
    """It was killed with one estimate done and a batch of the other in flight."""
    shutil.copytree(TESTS / "backends" / "data" / "format_1", tmp_path, dirs_exist_ok=True)
    backend = QueueBackend(tmp_path)
    paid = [job["counts"] for job in backend.jobs]
    done, resumed = run(tmp_path, backend, seed=None)
    assert [done[1], done[2], resumed[1]] == [paid[2], paid[3], paid[6]]
    assert backend.calls == ["collect", "collect", "submit", "accepted", "collect"]


def test_a_cancelled_batch_is_sent_anew_whole_on_the_next_run(tmp_path, uninterrupted):
    class Failing(QueueBackend):
        def collect(self, job_id):
            raise JobFailedError("cancelled")

    with pytest.raises(BackendError, match=r"cancelled \(3 jobs"):
        run(tmp_path, Failing(tmp_path))
    backend = QueueBackend(tmp_path)
    assert len(backend.jobs) == 3
    assert run(tmp_path, backend) == uninterrupted
    assert len({job["token"] for job in backend.jobs}) == len(backend.jobs) == JOBS + 3


@pytest.mark.parametrize("runs_iterates", [True, False])
def test_a_result_is_reused_only_for_the_same_job(tmp_path, runs_iterates):
    def jobs_after(coins, power, shots, name="queue"):
        backend = QueueBackend(tmp_path)
        backend.name, backend.runs_iterates = name, runs_iterates
        with Journal(tmp_path / "journal", "model", 1) as journal:
            sampler = Session(backend, seed=1, journal=journal).sampler("same")
            sampler([Request(Amplified(coins, power), shots)])
        return len(backend.jobs)

    assert jobs_after(Coins(), 1, 50) == jobs_after(Coins(), 1, 50) == 1
    assert jobs_after(Coins(first=0.300001), 1, 50) == 2
    assert jobs_after(Coins(), 2, 50) == 3
    assert jobs_after(Coins(), 1, 51) == 4
    assert jobs_after(Coins(), 1, 50, name="another") == 5


def test_a_digest_ignores_comments_and_rounding_but_not_the_measurement():
    program = Coins().amplified(3)
    assert program_digest(replace(program, header="new")) == program_digest(program)
    assert program_digest(Coins(first=0.3 + 1e-15).amplified(3)) == program_digest(program)
    assert program_digest(replace(program, measured=(1,))) != program_digest(program)


def test_a_simulations_error_is_kept(tmp_path):
    result = Result({"1": 3}, "sampled", 1.25e-4)
    with Journal(tmp_path, "model", 1) as journal:
        journal.record_result("key", result)
    with Journal(tmp_path, "model", 1) as journal:
        assert journal.result("key") == result


def test_without_a_seed_each_journal_draws_its_own_and_keeps_it(tmp_path):
    seeds = []
    for name in "aab":
        with Journal(tmp_path / name, "model", None) as journal:
            seeds.append(journal.seed)
    assert seeds[0] == seeds[1] != seeds[2]


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ({"format": 1, "fingerprint": "other", "seed": 1}, "belongs to another model"),
        ({"format": 1, "fingerprint": "model", "seed": 5}, "made with seed 5, not 1"),
        ({"format": 2}, "has format 2.*upgrade"),
        ([], "damaged journal.json"),
    ],
)
def test_another_runs_journal_is_refused_and_left_as_it_is(tmp_path, header, message):
    (tmp_path / "journal.json").write_text(json.dumps(header))
    with pytest.raises(InputError, match=message):
        Journal(tmp_path, "model", 1)
    assert json.loads((tmp_path / "journal.json").read_text()) == header


def test_a_journal_in_use_is_refused(tmp_path):
    with Journal(tmp_path, "model", 1), pytest.raises(InputError, match="in use"):
        Journal(tmp_path, "model", 1)


def test_a_file_is_not_a_journal(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="it is a file"):
        Journal(tmp_path / "file", "model", 1)


def test_changed_counts_are_noticed(tmp_path):
    with Journal(tmp_path, "model", 1) as journal:
        journal.record_result("first", Result({"1": 300}))
        journal.record_result("second", Result({"1": 5}))
    records = tmp_path / "records.log"
    records.write_text(records.read_text().replace(":300", ":800"))
    with pytest.raises(InputError, match="damaged on line 1"):
        Journal(tmp_path, "model", 1)
