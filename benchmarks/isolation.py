"""Limits a call's CPU time, or measures it in a process of its own, where nothing is cached."""

from __future__ import annotations

import multiprocessing
import os
import random
import re
import resource
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


@dataclass(frozen=True)
class Measured(Generic[Value]):
    """The times leave out the imports of the function's module. Memory is resident, in MB."""

    value: Value
    seconds: float
    cpu_seconds: float
    peak: float
    peak_before: float


@contextmanager
def one_core() -> Iterator[None]:
    """On Linux the simulator forks a worker for each core, and their CPU time would be missed."""
    if sys.platform != "linux":
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {random.choice(sorted(cores))})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


class _Expired(BaseException):
    """Not an Exception, so that the code under test cannot catch it."""


@contextmanager
def cpu_limit(seconds: float) -> Iterator[None]:
    """Raises TimeoutError once the block, which gets one core, has used this much CPU time."""

    def expire(*_: object) -> None:
        raise _Expired

    previous = signal.signal(signal.SIGPROF, expire)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        with one_core():
            yield
    except _Expired:
        raise TimeoutError(f"stopped after {seconds:g} CPU s") from None
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)


def measure(function: Callable[..., Value], *args: object, limit: float = 120) -> Measured[Value]:
    """Raises TimeoutError once the call has used `limit` seconds of CPU time."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(theirs, function, args, limit))
    process.start()
    theirs.close()
    try:
        measured: Measured[Value] | TimeoutError = ours.recv()
        if isinstance(measured, TimeoutError):
            raise measured
        return measured
    except EOFError:
        raise RuntimeError(f"{function.__name__}{args} failed in its own process") from None
    finally:
        process.terminate()
        process.join()
        ours.close()


def _serve(
    parent: Connection, function: Callable[..., Any], args: tuple[object, ...], limit: float
) -> None:
    before, wall, cpu = peak(), time.perf_counter(), time.process_time()
    try:
        with cpu_limit(limit):
            value = function(*args)
    except TimeoutError as stopped:
        parent.send(stopped)
        return
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    parent.send(Measured(value, wall, cpu, peak(), before))


def peak() -> float:
    if sys.platform == "linux":  # where getrusage would count the parent's peak too
        return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
