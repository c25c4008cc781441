"""Results go to standard output; warnings, progress and questions to standard error."""

from __future__ import annotations

import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from typing import TYPE_CHECKING, Any, TextIO

from qopula.cli.exits import Status, say
from qopula.report.wording import printable
from qopula_runtime.errors import QopulaError

if TYPE_CHECKING:
    from qopula.report.document import Element


def show(
    data: Mapping[str, Any],
    view: Callable[[], Iterable[Element]],
    as_json: bool,
    warnings: Iterable[str] = (),
) -> None:
    """Print a result, as JSON or for people, and then its warnings."""
    if as_json:
        text = json.dumps(_finite(data), indent=2) + "\n"
    else:
        from qopula.report.terminal import render

        text = render(view(), sys.stdout)
    try:
        print(text, end="", flush=True)
    except OSError as error:
        _abandon_output()
        if isinstance(error, BrokenPipeError):
            raise SystemExit(Status.PIPE_CLOSED) from None
        raise QopulaError(f"cannot write to standard output: {error.strerror}") from None
    for warning in warnings:
        say(f"warning: {warning}")


def _finite(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _abandon_output() -> None:
    """Keeps Python's last flush from failing in the same way."""
    with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


def _is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty()


class Meter:
    """A progress bar, drawn only on a terminal and gone when the work ends."""

    def __init__(self, activity: str) -> None:
        from rich.console import Console
        from rich.progress import (
            BarColumn,
            Progress,
            TaskProgressColumn,
            TextColumn,
            TimeElapsedColumn,
        )
        from rich.table import Column

        label = Column(width=36, no_wrap=True, overflow="crop")
        self.bar = Progress(
            TextColumn("{task.description}", markup=False, table_column=label),
            BarColumn(28),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            console=Console(file=sys.stderr),
            transient=True,
            refresh_per_second=5,
            redirect_stdout=False,
            disable=not _is_terminal(sys.stderr),
        )
        self._task = self.bar.add_task(activity, total=None)

    def update(self, activity: str, done: int = 0, expected: int | None = None) -> None:
        # The expected work is a forecast, so the bar stops short of full until the work ends.
        total = None if expected is None else max(expected, 1.01 * done + 1)
        self.bar.update(self._task, description=printable(activity), completed=done, total=total)

    def approve(self, order: object, yes: bool) -> bool:
        """Show what is about to be sent to a remote backend, and ask unless `yes` is given."""
        if not yes and not (_is_terminal(sys.stdin) and _is_terminal(sys.stderr)):
            return False
        if not self.bar.disable:
            self.bar.stop()
        say(f"About to send {order}. This may cost money.")
        if not yes:
            print("Go ahead? [y/N] ", end="", file=sys.stderr, flush=True)
            yes = sys.stdin.readline().strip().lower() in ("y", "yes")
        self.bar.start()
        return yes


@contextmanager
def working(activity: str) -> Iterator[Meter]:
    """Shows progress, and keeps whatever a vendor's SDK prints out of the results."""
    meter = Meter(activity)
    meter.bar.start()
    try:
        with redirect_stdout(sys.stderr):
            yield meter
    finally:
        if not meter.bar.disable:
            meter.bar.stop()
