"""Turns every way that a command can end into a message and an exit status."""

from __future__ import annotations

import io
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum
from pathlib import Path

from qopula.report.wording import printable
from qopula_runtime.errors import InputError, QopulaError


class Status(IntEnum):
    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    TOLERANCE_MISSED = 3
    INTERRUPTED = 130
    PIPE_CLOSED = 141


class Interrupted(Exception):
    """Ctrl-C, with advice on how to go on."""


@contextmanager
def resumable(journal: Path | None) -> Iterator[None]:
    """Answers Ctrl-C with the way to resume."""
    try:
        yield
    except KeyboardInterrupt:
        raise Interrupted(
            "Nothing was kept; with `--journal DIR`, the same command resumes where it stopped"
            if journal is None
            else f"Run the same command again to resume from the journal in `{journal}`"
        ) from None


def say(message: str) -> None:
    """Write to standard error, unwrapped. A message that cannot be written is dropped."""
    if sys.stderr is not None:
        with suppress(OSError):
            print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)


def guarded(command: Callable[[], None]) -> int:
    """The command's exit status. No exception gets past."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        command()
    except SystemExit as end:
        return end.code if isinstance(end.code, int) else int(end.code is not None)
    except (Exception, KeyboardInterrupt) as error:
        debug = os.environ.get("QOPULA_DEBUG", "0") not in ("", "0")
        if debug:
            say(traceback.format_exc())
        status, message = _explain(error)
        say(message)
        return status
    return Status.DONE


def _explain(error: BaseException) -> tuple[Status, str]:
    if isinstance(error, Interrupted | KeyboardInterrupt):
        return Status.INTERRUPTED, f"interrupted. {error}".strip()
    if isinstance(error, QopulaError):
        status = Status.BAD_INPUT if isinstance(error, InputError) else Status.FAILED
        return status, f"error: {error}"
    if isinstance(error, MemoryError):
        return Status.FAILED, (
            "error: out of memory. Raise `tolerance` or lower `qubits`; "
            "`qopula resources` costs a job without running it"
        )
    cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:200]}"
    return Status.FAILED, (
        f"internal error ({cause.removesuffix(': ')}). This is a fault in Qopula; "
        "run again with QOPULA_DEBUG=1 to get the trace for a bug report"
    )
