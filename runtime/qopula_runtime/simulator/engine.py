"""Runs blocks of branches through a program's logic and flag, sharing prefixes between programs.

Programs that differ only in their last calls share a checkpoint: the few planes that those calls
read. Each branch gets the same flag probability, bit for bit, by whichever route it is computed,
so neither the cache nor the executor can change a result.
"""

from __future__ import annotations

import hashlib
import math
import threading
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from qopula_runtime.executors import Executor
from qopula_runtime.simulator.cache import CACHE, digest
from qopula_runtime.simulator.cores import LocalCores, core_count
from qopula_runtime.simulator.gates import Wires, touched
from qopula_runtime.simulator.planes import (
    Floats,
    Logic,
    Planes,
    read,
    split_codes,
    to_planes,
    word_count,
)
from qopula_runtime.simulator.shape import Cut, Flag, Shape

ROTATION_WORK = 400
"""Work is counted in flips of one branch. This is the work of reading one multiplexer."""

_PARALLEL_WORK = 1e10
_SHARED_WORK = 200
_TABLE_QUBITS = 21
_REMOTE_TASKS = 32
_BUSY = threading.Lock()


class Branches(NamedTuple):
    """Planes, and the qubits whose planes were dropped although they are not zero."""

    planes: Planes
    weights: Floats | None = None
    dropped: frozenset[int] = frozenset()


class Source(Protocol):
    """Numbered blocks of prepared branches."""

    @property
    def key(self) -> bytes | None:
        """Names the branches, if other programs may ask for the same ones."""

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

    Between the two, the planes of `keep` are saved if there are at most `room` of them.
    """

    source: Source
    blocks: tuple[tuple[int, Branches | None], ...]
    prefix: Wires
    suffix: Wires
    flag: Flag
    keep: frozenset[int] | None
    room: int


def _run_task(task: _Task) -> list[tuple[Floats, Branches | None]]:
    prefix, suffix = Logic(task.prefix), Logic(task.suffix)
    results = []
    for block, start in task.blocks:
        branches, size, saved = start or task.source.draw(block), task.source.size(block), None
        if task.keep is not None:
            planes, dropped = prefix.run(branches.planes, word_count(size), task.keep)
            branches = Branches(planes, branches.weights, dropped | branches.dropped)
            saved = branches if len(planes) <= task.room else None
        probabilities = flag_probabilities(suffix, task.flag, branches.planes, size)
        results.append((task.source.summarise(block, probabilities, branches.weights), saved))
    return results


def flag_probabilities(logic: Logic, flag: Flag, planes: Planes, branches: int) -> Floats:
    parts = [
        flag.probability(result, 64 * (part.stop - part.start))
        for part, result in logic.slices(planes, word_count(branches))
    ]
    return (parts[0] if len(parts) == 1 else np.concatenate(parts))[:branches]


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

    def work(self, start: int = 0) -> float:
        """The work of one branch, from a position in the logic to the flag."""
        return len(self.shape.logic) - start + ROTATION_WORK * len(self.shape.flag.rotations)

    def run(self, source: Source, blocks: Sequence[int]) -> list[Floats]:
        """The source's summary of each block."""
        # Local runs take turns: each fills the cores, and the next may find its checkpoints.
        # Waiting inside an executor's own task could starve it.
        with _BUSY if self._executor is None else nullcontext():
            starts: dict[int | None, list[tuple[int, Branches | None]]] = {}
            needs: dict[int, frozenset[int]] = {}
            for block in blocks:
                position, checkpoint = self._checkpoint(source, block, needs)
                starts.setdefault(position, []).append((block, checkpoint))
            summaries: dict[int, Floats] = {}
            for position, members in starts.items():
                results = self._look_up(source, position, members)
                results = results or self._simulate(source, position, members)
                summaries.update(zip((block for block, _ in members), results, strict=True))
        return [summaries[block] for block in blocks]

    def _choose_cut(self) -> Cut | None:
        """Where this program parts from earlier ones, or else where later ones are likely to."""
        cuts, total = self.shape.cuts, len(self.shape.logic)
        shared = [cut for cut in cuts if CACHE.get(("seen", self._prefixes[cut.position]))]
        for key in self._prefixes.values():
            CACHE.put(("seen", key), True)
        if shared and 2 * shared[-1].position >= total:
            return shared[-1]
        cheap = [cut for cut in cuts[-3:] if 8 * (total - cut.position) <= total]
        return cheap[0] if cheap else cuts[-1] if cuts else None

    def _needs(self, position: int) -> frozenset[int]:
        return self.shape.flag.reads.union(touched(self.shape.logic[position:]).tolist())

    def _checkpoint(
        self, source: Source, block: int, needs: dict[int, frozenset[int]]
    ) -> tuple[int | None, Branches | None]:
        """The latest checkpoint that holds all that this program reads after it."""
        if source.key is not None:
            for position, prefix in reversed(self._prefixes.items()):
                if (found := CACHE.get((source.key, block, prefix))) is not None:
                    if position not in needs:
                        needs[position] = self._needs(position)
                    if found.dropped.isdisjoint(needs[position]):
                        return position, found
        return None, None

    def _look_up(
        self, source: Source, position: int | None, members: Sequence[tuple[int, Branches | None]]
    ) -> list[Floats]:
        """Run the suffix once on every value of the qubits that it reads, if they are few."""
        if position is None or self.work(position) < ROTATION_WORK:
            return []
        saved = [(block, branches) for block, branches in members if branches is not None]
        present = set().union(*(branches.planes for _, branches in saved))
        qubits = sorted(self._needs(position) & present)
        values = 1 << len(qubits)
        if len(qubits) > _TABLE_QUBITS or 2 * values > sum(source.size(b) for b, _ in saved):
            return []
        planes = to_planes(split_codes(np.arange(values), len(qubits)), qubits)
        suffix = Logic(self.shape.logic[position:])
        table = flag_probabilities(suffix, self.shape.flag, planes, values)
        return [
            source.summarise(
                block,
                table.take(read(branches.planes, qubits, source.size(block))),
                branches.weights,
            )
            for block, branches in saved
        ]

    def _simulate(
        self, source: Source, position: int | None, members: Sequence[tuple[int, Branches | None]]
    ) -> list[Floats]:
        start = middle = position or 0
        drawing = source.work if position is None else 0.0
        keep = None
        if source.key is not None and self._cut is not None:
            saving = drawing + self._cut.position - start
            if saving >= _SHARED_WORK and (position is None or 2 * saving >= self.work(start)):
                middle = self._cut.position
                keep = self._cut.arguments | self._needs(middle)
        branches = sum(source.size(block) for block, _ in members)
        executor, count = self._executor, _REMOTE_TASKS
        if executor is None:
            executor, count = LocalCores(), core_count()
        work = branches * (drawing + self.work(start))
        count = min(count, len(members), math.ceil(work / _PARALLEL_WORK) or 1)
        prefix, suffix = self.shape.logic[start:middle], self.shape.logic[middle:]
        room = 4 * CACHE.capacity // branches
        shares = [tuple(members[index::count]) for index in range(count)]
        tasks = [_Task(source, s, prefix, suffix, self.shape.flag, keep, room) for s in shares]
        results = executor.map(_run_task, tasks) if count > 1 else [_run_task(tasks[0])]
        summaries = {}
        for share, result in zip(shares, results, strict=True):
            for (block, _), (summaries[block], saved) in zip(share, result, strict=True):
                if saved is not None:
                    size = sum(plane.nbytes for plane in saved.planes.values())
                    size += 64 * len(saved.dropped)
                    CACHE.put((source.key, block, self._prefixes[middle]), saved, size)
        return [summaries[block] for block, _ in members]
