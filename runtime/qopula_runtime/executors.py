"""Where independent pieces of work run: in this process, or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Protocol, TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")


class Executor(Protocol):
    """Calls a picklable function on each item. A call may be repeated, so it must be pure."""

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        """The results, in the order of `items`."""


class LocalExecutor:
    """Calls the function in this thread, one item after another."""

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        return [function(item) for item in items]
