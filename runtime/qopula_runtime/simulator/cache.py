"""One store, bounded in bytes, for everything that the simulator remembers between programs."""

from __future__ import annotations

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

CACHE_BYTES = 448 << 20
_ENTRY_BYTES = 4096


def digest(*parts: bytes | NDArray[Any]) -> bytes:
    """A key for content."""
    hasher = hashlib.sha256()
    for part in parts:
        data = memoryview(part) if isinstance(part, bytes) else np.ascontiguousarray(part).data
        hasher.update(data.nbytes.to_bytes(8, "little"))
        hasher.update(data)
    return hasher.digest()


class Cache:
    """Forgets what was used least recently. No result may depend on what it holds."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> Any:
        with self._lock:
            if key not in self._entries:
                return None
            self._entries.move_to_end(key)
            return self._entries[key][0]

    def put(self, key: Hashable, value: Any, size: int = 0) -> None:
        with self._lock:
            self._bytes += size + _ENTRY_BYTES - self._entries.pop(key, (None, 0))[1]
            self._entries[key] = (value, size + _ENTRY_BYTES)
            while self._bytes > self.capacity:
                self._bytes -= self._entries.popitem(last=False)[1][1]

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()
            self._bytes = 0


CACHE = Cache(CACHE_BYTES)
