"""Times a call in a process of its own, where nothing is cached and the peak memory is its own."""

from __future__ import annotations

import multiprocessing
import re
import resource
import sys
import time
from collections.abc import Callable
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


def measure(function: Callable[..., Value], *args: object, limit: float = 600) -> Measured[Value]:
    """Raises TimeoutError once the call has run for `limit` seconds."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(theirs, function, args))
    process.start()
    theirs.close()
    try:
        ours.recv()
        if not ours.poll(limit):
            raise TimeoutError(f"stopped after {limit:g} s")
        measured: Measured[Value] = ours.recv()
        return measured
    except EOFError:
        raise RuntimeError(f"{function.__name__}{args} failed in its own process") from None
    finally:
        process.terminate()
        process.join()
        ours.close()


def _serve(parent: Connection, function: Callable[..., Any], args: tuple[object, ...]) -> None:
    parent.send("imported")
    before, wall, cpu = _peak(), time.perf_counter(), time.process_time()
    value = function(*args)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    parent.send(Measured(value, wall, cpu, _peak(), before))


def _peak() -> float:
    if sys.platform == "linux":  # where getrusage would count the parent's peak too
        return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
