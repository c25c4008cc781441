"""Spreads work over this machine's cores."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

from qopula_runtime.executors import Item, Value

_MOST_WORKERS = 8


def core_count() -> int:
    """The cores to use. Each worker holds its own planes, so their number is bounded."""
    if sys.platform == "linux":
        return min(len(os.sched_getaffinity(0)), _MOST_WORKERS)
    return min(os.cpu_count() or 1, _MOST_WORKERS)


class LocalCores:
    """Forked processes where forking is safe, and threads elsewhere.

    One gate is a NumPy call of about a microsecond, and threads must hand over the interpreter's
    lock at every one.
    """

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        work = list(items)
        workers = min(core_count(), len(work))
        if workers < 2 or multiprocessing.current_process().daemon:
            return [function(item) for item in work]
        if sys.platform != "linux":
            with ThreadPoolExecutor(workers) as threads:
                return list(threads.map(function, work))
        try:
            with ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _detach) as pool:
                return list(pool.map(function, work))
        except (OSError, BrokenProcessPool):
            return [function(item) for item in work]


def _detach() -> None:
    """Make a forked worker silent, and have it end with its parent or on Ctrl-C."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Another thread may have held a stream's lock at the fork, and flushing would then hang.
    sys.stdout = sys.stderr = None
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """An orphan would keep its parent's files open and locked."""
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)
