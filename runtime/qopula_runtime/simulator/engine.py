"""Runs blocks of branches through a program's logic and flag, sharing prefixes between programs.

Programs that differ only in their last calls share a checkpoint: the few planes that those calls
read. Each branch gets the same flag probability, bit for bit, by whichever route it is computed,
so neither the cache nor the executor can change a result.
"""

from __future__ import annotations

import hashlib
import math
import threading
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from qopula_runtime.executors import Executor
from qopula_runtime.simulator.cache import CACHE, digest
from qopula_runtime.simulator.cores import LocalCores, core_count
from qopula_runtime.simulator.gates import touched
from qopula_runtime.simulator.netlist import Machine, Netlist, compile_flips
from qopula_runtime.simulator.planes import Floats, Words, word_count
from qopula_runtime.simulator.shape import Cut, Flag, Shape

ROTATION_WORK = 500
"""Work is counted in flips of one branch. This is the work of reading one multiplexer."""

_FLAG_WORK = 200
"""The work of adding a branch's flag to the sums."""
_PARALLEL_WORK = 2e10
"""Less work than this, about half a second's, is not worth a process of its own."""
_SHARED_WORK = 200
"""A shorter prefix is quicker to run again than to keep."""
_ENDING_GATES = 2048
_ENDING_SHARE = 1 / 5
"""The estimates of one job tend to differ within so many last gates, and so much of the logic."""
_REMOTE_TASKS = 32
_BUSY = threading.Lock()


class Branches(NamedTuple):
    """Planes, and the sets of qubits whose planes were dropped although they may not be zero."""

    planes: Mapping[int, Words]
    weights: Floats | None = None
    dropped: tuple[frozenset[int], ...] = ()


class Source(Protocol):
    """Numbered blocks of prepared branches."""

    @property
    def key(self) -> bytes | None:
        """Names the branches, if other programs may ask for the same ones."""

    @property
    def qubits(self) -> frozenset[int]:
        """Those that have planes."""

    @property
    def work(self) -> float:
        """The work of making one branch."""

    def size(self, block: int) -> int: ...

    def draw(self, block: int) -> Branches: ...

    def summarise(self, block: int, probabilities: Floats, weights: Floats | None) -> Floats:
        """What to keep of the flag's probability on each of a block's branches."""


@dataclass(frozen=True)
class _Task:
    """Blocks, each from its checkpoint or else its source, through `prefix` and then `suffix`.

    What the prefix leaves is saved as a checkpoint if `saves`.
    """

    source: Source
    blocks: tuple[tuple[int, Branches | None], ...]
    prefix: Netlist | None
    suffix: Netlist
    flag: Flag
    saves: bool


def _run_task(task: _Task) -> list[tuple[Floats, Branches | None]]:
    prefix, suffix = Machine(task.prefix) if task.prefix else None, Machine(task.suffix)
    results = []
    for block, start in task.blocks:
        branches, size = start or task.source.draw(block), task.source.size(block)
        if prefix is not None:
            branches = branches._replace(planes=prefix.run(branches.planes, word_count(size)))
        chances = task.flag.probability(suffix.run(branches.planes, word_count(size)), size)
        summary = task.source.summarise(block, chances, branches.weights)
        results.append((summary, branches if task.saves else None))
    return results


_Start = tuple[int, frozenset[int]] | None
"""A checkpoint's position in the logic and the qubits that it holds, or None for the source."""


class Engine:
    """Evaluates one program on blocks from any source."""

    def __init__(self, shape: Shape, executor: Executor | None) -> None:
        self.shape = shape
        self._executor = executor
        self.groups_key = digest(*(group.key for group in shape.groups))
        self._prefixes: dict[int, bytes] = {}
        hasher, done = hashlib.sha256(self.groups_key), 0
        for cut in shape.cuts:
            hasher.update(shape.logic[done : cut.position].tobytes())
            self._prefixes[cut.position], done = hasher.digest(), cut.position
        self._cut = self._choose_cut()
        self._needed: dict[int, frozenset[int]] = {}
        self._netlists: dict[tuple[int, int | None, frozenset[int]], Netlist] = {}

    def work(self, start: int = 0) -> float:
        """The work of one branch, from a position in the logic to the flag."""
        flag = _FLAG_WORK + ROTATION_WORK * len(self.shape.flag.rotations)
        return len(self.shape.logic) - start + flag

    def run(self, source: Source, blocks: Sequence[int]) -> list[Floats]:
        """The source's summary of each block."""
        # Local runs take turns: each fills the cores, and the next may find its checkpoints.
        # Waiting inside an executor's own task could starve it.
        with _BUSY if self._executor is None else nullcontext():
            starts: dict[_Start, list[tuple[int, Branches | None]]] = {}
            for block in blocks:
                start, checkpoint = self._checkpoint(source, block)
                starts.setdefault(start, []).append((block, checkpoint))
            summaries: dict[int, Floats] = {}
            for start, members in starts.items():
                summaries.update(self._simulate(source, start, members, max(blocks) + 1))
        return [summaries[block] for block in blocks]

    def _choose_cut(self) -> Cut | None:
        """Where this program parts from earlier ones, or else where later ones are likely to."""
        cuts, total = self.shape.cuts, len(self.shape.logic)
        shared = [cut for cut in cuts if CACHE.get(("seen", self._prefixes[cut.position]))]
        for key in self._prefixes.values():
            CACHE.put(("seen", key), True)
        if shared and 2 * shared[-1].position >= total:
            return shared[-1]
        ending = min(_ENDING_GATES, _ENDING_SHARE * total)
        return next(
            (cut for cut in cuts if total - cut.position <= ending), cuts[-1] if cuts else None
        )

    def _needs(self, position: int) -> frozenset[int]:
        if position not in self._needed:
            read = touched(self.shape.logic[position:]).tolist()
            self._needed[position] = self.shape.flag.reads.union(read)
        return self._needed[position]

    def _checkpoint(self, source: Source, block: int) -> tuple[_Start, Branches | None]:
        """The latest checkpoint that holds all that this program reads after it."""
        if source.key is not None:
            for position, prefix in reversed(self._prefixes.items()):
                found = CACHE.get((source.key, block, prefix))
                if found and all(map(self._needs(position).isdisjoint, found.dropped)):
                    return (position, frozenset(found.planes)), found
        return None, None

    def _netlist(
        self, start: int, stop: int | None, inputs: frozenset[int], wanted: frozenset[int]
    ) -> Netlist:
        """Part of the logic, compiled once for all the programs that share it."""
        if (start, stop, inputs) not in self._netlists:
            wires = self.shape.logic[start:stop]
            key = "netlist", digest(wires, np.array(sorted(inputs)))
            if (netlist := CACHE.get(key)) is None or netlist.dropped & wanted:
                netlist = compile_flips(wires, inputs, wanted)
                CACHE.put(key, netlist, netlist.size)
            self._netlists[start, stop, inputs] = netlist
        return self._netlists[start, stop, inputs]

    def _simulate(
        self,
        source: Source,
        origin: _Start,
        members: Sequence[tuple[int, Branches | None]],
        blocks: int,
    ) -> dict[int, Floats]:
        """The summaries of some of the source's first `blocks`, which all start from `origin`."""
        start, inputs = origin or (0, source.qubits)
        drawing = source.work if origin is None else 0.0
        prefix, middle, saves = None, start, False
        if self._cut is not None:
            saving = drawing + self._cut.position - start
            if saving >= _SHARED_WORK and (origin is None or 3 * saving >= self.work(start)):
                middle = self._cut.position
                prefix = self._netlist(
                    start, middle, inputs, self._cut.arguments | self._needs(middle)
                )
                inputs = frozenset(prefix.outputs)
                # A sample that overflowed the cache would push out its own first blocks.
                size = blocks * source.size(blocks - 1) * len(inputs) // 8
                saves = source.key is not None and size <= 0.75 * CACHE.capacity
        suffix = self._netlist(middle, None, inputs, self.shape.flag.reads)
        executor, count = self._executor, _REMOTE_TASKS
        if executor is None:
            executor, count = LocalCores(), core_count()
        work = sum(source.size(block) for block, _ in members) * (drawing + self.work(start))
        count = min(count, len(members), math.ceil(work / _PARALLEL_WORK) or 1)
        shares = [tuple(members[index::count]) for index in range(count)]
        tasks = [_Task(source, s, prefix, suffix, self.shape.flag, saves) for s in shares]
        results = executor.map(_run_task, tasks) if count > 1 else [_run_task(tasks[0])]
        summaries = {}
        for share, result in zip(shares, results, strict=True):
            for (block, earlier), (summaries[block], saved) in zip(share, result, strict=True):
                if saved is not None and prefix is not None:
                    dropped = (*(earlier.dropped if earlier else ()), prefix.dropped)
                    size = sum(plane.nbytes for plane in saved.planes.values())
                    size += 0 if saved.weights is None else saved.weights.nbytes
                    key = source.key, block, self._prefixes[middle]
                    CACHE.put(key, saved._replace(dropped=dropped), size)
        return summaries
