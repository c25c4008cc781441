"""Where independent pieces of work run: in this process, or on a Dask cluster."""

from __future__ import annotations

import pickle
import queue
import threading
import time
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any, Protocol, Self, TypeVar

from qopula_runtime.errors import BackendError, InputError

Item = TypeVar("Item")
Value = TypeVar("Value")

_POLL_SECONDS = 1.0
# Dask warns of a "large graph" when one submission passes 10 MB.
_PIECE_BYTES = 1_000_000

_unpacked = threading.local()
"""The last batch that a worker's thread has opened."""


class Executor(Protocol):
    """Calls a picklable function on each item. A call may be repeated, so it must be pure."""

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        """The results, in the order of `items`."""


class LocalExecutor:
    """Calls the function in this thread, one item after another."""

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        return [function(item) for item in items]


class DaskExecutor:
    """Runs the calls on the workers of the Dask scheduler at `address`.

    It can be pickled, and used from inside one of its own calls. `timeout` is how many seconds
    to wait for the scheduler to answer, and for a cluster with no workers to get one.
    """

    def __init__(self, address: str, timeout: float = 20.0) -> None:
        self.address = address
        self.timeout = timeout
        self._client: Any = None

    def __reduce__(self) -> tuple[type[DaskExecutor], tuple[str, float]]:
        return DaskExecutor, (self.address, self.timeout)

    def __enter__(self) -> Self:
        self._client = self._client or self._connect()
        return self

    def __exit__(self, *exception: object) -> None:
        client, self._client = self._client, None
        if client is not None:
            client.close()

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        values = dict(self.as_completed(function, items))
        return [values[index] for index in range(len(values))]

    def as_completed(
        self, function: Callable[[Item], Value], items: Iterable[Item]
    ) -> Iterator[tuple[int, Value]]:
        """Each item's index and result, as soon as it is ready."""
        items = list(items)
        # One pickle holds what the items share only once. As bytes it is opaque to Dask, which
        # would search it for tasks. Its pieces are tasks of their own: each is sent to a worker
        # once, and unlike scattered data it outlives that worker.
        packed = zlib.compress(_pack((function, items)), level=1)
        with self._connection() as client:
            if client.status != "running":
                raise self._lost()
            batch = f"qopula-{uuid.uuid4().hex}"
            pieces = [
                client.submit(bytes, packed[at : at + _PIECE_BYTES], key=f"{batch}-piece-{at}")
                for at in range(0, len(packed) if items else 0, _PIECE_BYTES)
            ]
            pending = {
                client.submit(_call, batch, index, *pieces, key=f"{batch}-{index}"): index
                for index in range(len(items))
            }
            ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
            for future in pending:
                future.add_done_callback(ended.put)
            while pending:
                future = self._next(client, ended)
                yield pending.pop(future), self._value(future)

    @contextmanager
    def _connection(self) -> Iterator[Any]:
        if self._client is not None:
            yield self._client
        elif _in_task():
            # This gives up the task's thread while it waits, so nested calls cannot starve.
            with _distributed().worker_client() as client:
                yield client
        else:
            client = self._connect()
            try:
                yield client
            finally:
                client.close()

    def _connect(self) -> Any:
        distributed = _distributed()
        try:
            distributed.comm.get_address_host_port(self.address)
            return distributed.Client(self.address, timeout=self.timeout, set_as_default=False)
        except ValueError as error:
            raise InputError(
                f"{self.address!r} is not a Dask scheduler's address ({error}); "
                "write it as tcp://HOST:PORT"
            ) from None
        except OSError:
            raise BackendError(
                f"no Dask scheduler answered at {self.address} within {self.timeout:g} s; "
                "start one with `dask scheduler`, or check the address"
            ) from None

    def _next(self, client: Any, ended: queue.SimpleQueue[Any]) -> Any:
        """The next future to end. Dask alone would wait for ever on a cluster with no workers."""
        staffed = time.monotonic()
        while time.monotonic() - staffed < self.timeout:
            try:
                return ended.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                if self._has_workers(client):
                    staffed = time.monotonic()
        raise BackendError(
            f"the Dask scheduler at {self.address} has had no workers for {self.timeout:g} s; "
            f"start some with `dask worker {self.address}`"
        )

    def _has_workers(self, client: Any) -> bool:
        try:
            return bool(client.nthreads())
        except (OSError, AttributeError):  # a client drops its scheduler on losing it
            raise self._lost() from None

    def _value(self, future: Any) -> Any:
        try:
            return pickle.loads(future.result())
        except CancelledError:
            raise self._lost() from None
        except _distributed().KilledWorker:
            raise BackendError(
                "one task took down several Dask workers in turn; give the workers more memory"
            ) from None
        except ImportError as error:
            raise BackendError(
                f"a Dask worker lacks a package ({error}); install the same Qopula and extras "
                "on every worker"
            ) from None

    def _lost(self) -> BackendError:
        return BackendError(f"lost the Dask scheduler at {self.address}")


def as_completed(
    executor: Executor, function: Callable[[Item], Value], items: Iterable[Item]
) -> Iterator[tuple[int, Value]]:
    """Each item's index and result, as early as this executor can give them."""
    if isinstance(executor, DaskExecutor):
        return executor.as_completed(function, items)
    return enumerate(executor.map(function, items))


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            'a scheduler needs Dask; in Qopula\'s checkout, run: pip install ".[dask]"'
        ) from None
    return distributed


def _in_task() -> bool:
    try:
        _distributed().get_worker()
    except ValueError:
        return False
    return True


def _pack(value: object) -> bytes:
    """Dask's own pickling, which also takes lambdas and the functions of a script."""
    packed: bytes = _distributed().protocol.pickle.dumps(value)
    return packed


def _call(batch: str, index: int, *pieces: bytes) -> bytes:
    if getattr(_unpacked, "batch", None) != batch:
        _unpacked.work = pickle.loads(zlib.decompress(b"".join(pieces)))
        _unpacked.batch = batch
    function, items = _unpacked.work
    return _pack(function(items[index]))
