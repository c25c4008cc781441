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
from qopula.report.wording import once_each, printable
from qopula_runtime.errors import QopulaError

if TYPE_CHECKING:
    from rich.progress import Progress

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
    warn(warnings)


def warn(warnings: Iterable[str]) -> None:
    for warning in once_each(warnings):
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
        self._bar = _bar() if _is_terminal(sys.stderr) else None
        if self._bar:
            self._bar.add_task(activity, total=None)

    @property
    def is_drawn(self) -> bool:
        return self._bar is not None

    def start(self) -> None:
        if self._bar:
            self._bar.start()

    def stop(self) -> None:
        if self._bar:
            self._bar.stop()

    def update(self, activity: str, share: float = 0.0) -> None:
        """The bar never goes back. The share is a forecast, so it also stops short of full."""
        if self._bar:
            (task,) = self._bar.tasks
            done = min(max(share, task.completed), 0.99)
            total = 1 if done else None
            self._bar.update(task.id, description=printable(activity), completed=done, total=total)

    def approve(self, order: object, yes: bool) -> bool:
        """Show what is about to be sent to a remote backend, and ask unless `yes` is given."""
        if not yes and not (_is_terminal(sys.stdin) and _is_terminal(sys.stderr)):
            return False
        self.stop()
        say(f"About to send {order}. This may cost money.")
        if not yes:
            print("Go ahead? [y/N] ", end="", file=sys.stderr, flush=True)
            yes = sys.stdin.readline().strip().lower() in ("y", "yes")
        self.start()
        return yes


def _bar() -> Progress:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
    from rich.table import Column

    label = Column(width=36, no_wrap=True, overflow="crop")
    return Progress(
        TextColumn("{task.description}", markup=False, table_column=label),
        BarColumn(28),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=Console(file=sys.stderr),
        transient=True,
        refresh_per_second=5,
        redirect_stdout=False,
    )


@contextmanager
def working(activity: str) -> Iterator[Meter]:
    """Shows progress, and keeps whatever a vendor's SDK prints out of the results."""
    meter = Meter(activity)
    meter.start()
    try:
        with redirect_stdout(sys.stderr):
            yield meter
    finally:
        meter.stop()
