"""Functions for Dask workers, which cannot import a test module."""

import os
import signal
from pathlib import Path

from qopula_runtime.errors import InputError
from support.queue_backend import two_rounds


def sum_of_squares(executor, count: int) -> int:
    return sum(executor.map(lambda number: number**2, range(count)))


def refuses_large(session, bias: float):
    counts = two_rounds(session, bias)
    if bias > 0.5:
        raise InputError(f"{bias} is too large")
    return counts


def dies_once(marker: Path, session, bias: float):
    """Kills its own worker, with the work done but not returned, the first time it sees 0.5."""
    counts = two_rounds(session, bias)
    if bias == 0.5 and not marker.exists():
        marker.write_text(str(os.getpid()))
        os.kill(os.getpid(), signal.SIGKILL)
    return counts
