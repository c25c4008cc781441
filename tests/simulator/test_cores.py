"""Local workers keep the order of their items and never outlive their parent."""

import math
import subprocess
import sys

import pytest

from qopula_runtime.simulator import cores

KILLED_PARENT = """
import os, signal, time
from qopula_runtime.simulator import cores

def end_parent(parent):
    os.write(1, b"working")
    if os.getppid() == parent:
        os.kill(parent, signal.SIGKILL)
    time.sleep(60)

cores.core_count = lambda: 2
cores.LocalCores().map(end_parent, [os.getpid()] * 2)
"""


@pytest.mark.parametrize("platform", sorted({sys.platform, "darwin"}))
def test_results_come_in_order(monkeypatch, platform):
    monkeypatch.setattr(cores, "core_count", lambda: 2)
    monkeypatch.setattr(sys, "platform", platform)
    assert cores.LocalCores().map(math.factorial, range(6)) == [1, 1, 2, 6, 24, 120]


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux alone")
def test_workers_end_with_a_killed_parent():
    # The output pipe closes only when every worker has ended.
    ended = subprocess.run([sys.executable, "-c", KILLED_PARENT], capture_output=True, timeout=30)
    assert ended.returncode < 0
    assert b"working" in ended.stdout
