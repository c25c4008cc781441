"""A datapath's meaning on integers: the reference that its circuit is held against."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from qopula.datapath.nodes import (
    MACHINE_WIDTH,
    AtLeast,
    Flag,
    Indicator,
    Lookup,
    Multiplexer,
    Node,
    Oracle,
    Override,
    ParitySum,
    Product,
    Slice,
    Source,
    Tally,
    WeightedSum,
    Window,
    word_type,
)
from qopula.model.arrays import Floats, Ints
from qopula_runtime.errors import InputError

_CHUNK_BITS = 11
_DENSE_BITS = 16
_MOST_VALUES = 2**26
_BRANCHES_AT_ONCE = 2**14
"""A multiplier makes many passes over its operands, so it takes as many as stay in cache."""

_gather_tables: WeakKeyDictionary[Node, list[list[Ints] | None]] = WeakKeyDictionary()
_dense_tables: WeakKeyDictionary[Node, tuple[int, Ints | None]] = WeakKeyDictionary()


def ordered(*roots: Node | Flag) -> list[Node]:
    """The roots and their ancestors, oldest first, so that parents come before children."""
    starts = [(root,) if isinstance(root, Node) else root.parents for root in roots]
    return _ancestry((node for nodes in starts for node in nodes), ())


def _ancestry(roots: Iterable[Node], given: Collection[Node]) -> list[Node]:
    seen: dict[Node, None] = {}
    pending = list(roots)
    while pending:
        node = pending.pop()
        if node not in seen:
            seen[node] = None
            if node not in given:
                pending.extend(node.parents)
    return sorted(seen, key=lambda node: node.serial)


def sources(*roots: Node | Flag) -> list[Source | Oracle]:
    return [node for node in ordered(*roots) if isinstance(node, Source | Oracle)]


def evaluate(roots: Sequence[Node], inputs: Mapping[Node, Ints]) -> dict[Node, Ints]:
    """Each root's integers, in the shape that all of `inputs` broadcast to.

    Words of up to 62 bits come as int64, and wider ones as arrays of Python's integers.
    Any node may be an input; its ancestors are then not needed. Results may be read-only views.
    """
    nodes = _ancestry(roots, inputs)
    computed = [node for node in nodes if node not in inputs]
    readers = Counter(parent for node in computed for parent in node.parents)
    readers.update(roots)
    # A look-up that is only read in slices is held as the run that each branch falls in, which
    # keeps a wide row of narrow columns in machine integers.
    slices = Counter(node.operand for node in computed if isinstance(node, Slice))
    by_runs = {
        node for node in computed if isinstance(node, Lookup) and slices[node] == readers[node]
    }
    values: dict[Node, Ints] = {}
    for node in nodes:
        kind = word_type(node.width)
        if node in inputs:
            values[node] = np.asarray(inputs[node], dtype=kind)
            continue
        if isinstance(node, Lookup) and node in by_runs:
            values[node] = _runs(node, values[node.index])
        elif (
            isinstance(node, Slice) and isinstance(node.operand, Lookup) and node.operand in by_runs
        ):
            column = _window(node.operand.words, node.shift, node.width)
            values[node] = np.asarray(column.take(values[node.operand]), dtype=kind)
        else:
            values[node] = np.asarray(_value(node, values) if node.top else 0, dtype=kind)
        for parent in node.parents:
            readers[parent] -= 1
            if not readers[parent]:
                del values[parent]
    shape = np.broadcast_shapes(*{np.shape(value) for value in inputs.values()})
    return {
        root: values[root] if values[root].shape == shape else np.broadcast_to(values[root], shape)
        for root in roots
    }


def _value(node: Node, values: Mapping[Node, Ints]) -> Ints:
    kind = word_type(node.width)
    match node:
        case Lookup():
            return node.words.take(_runs(node, values[node.index]))
        case WeightedSum():
            return _weighted_sum(node, values)
        case ParitySum():
            parities = _parity_sum(node, values[node.left], values[node.right])
            return np.add(_weighted_sum(node, values), parities, dtype=kind)
        case Product():
            return _as(values[node.left], kind) * _as(values[node.right], kind)
        case AtLeast():
            return np.asarray(values[node.operand] >= node.bound).astype(np.int64)
        case Slice():
            return _window(values[node.operand], node.shift, node.width)
        case Tally():
            draws, needed = values[node.draws], (1 << node.bits) - values[node.chance]
            fields = (_window(draws, trial * node.bits, node.bits) for trial in range(node.top))
            return np.asarray(sum(field >= needed for field in fields))
        case Window():
            first, second = (_window(values[node.operand], s, node.width) for s in node.shifts)
            return np.where(values[node.condition], second, first)
        case Override():
            chosen = values[node.condition] == node.when
            kept = _window(values[node.operand], 0, node.width)
            return np.where(chosen, np.array(node.value, dtype=kind), kept)
    raise ValueError(f"no input was given for {node.name}")


def _as(words: Ints | int, kind: type[Any]) -> Ints:
    """Words in the given type. As int64 they wrap around, which a narrow sum comes back from."""
    if kind is not object and (isinstance(words, int) or words.dtype == object):
        return np.asarray(words & (1 << 64) - 1, dtype=np.uint64).view(np.int64)
    return np.asarray(words, dtype=kind)


def _window(words: Ints, shift: int, width: int) -> Ints:
    """`width` bits of each word from bit `shift` up, with zeros below bit 0."""
    if width > MACHINE_WIDTH:
        words = words.astype(object, copy=False)
    moved = words >> shift if shift > 0 else words << -shift if shift else words
    return np.asarray(moved & (1 << width) - 1, dtype=word_type(width))


def _runs(node: Lookup, index: Ints) -> Ints:
    """The number of the run that each index falls in."""
    if node not in _dense_tables:
        used = int(np.bitwise_or.reduce(node.starts)) | 1 << node.index.width
        shift = (used & -used).bit_length() - 1
        dense = None
        if node.index.width - shift <= _DENSE_BITS:
            edges = np.arange(1 << (node.index.width - shift))
            dense = np.searchsorted((node.starts >> shift).astype(np.int64), edges, "right") - 1
        _dense_tables[node] = shift, dense
    shift, dense = _dense_tables[node]
    if dense is None:
        return np.asarray(np.searchsorted(node.starts, index, side="right") - 1)
    return np.asarray(dense.take(np.asarray(index >> shift if shift else index, dtype=np.int64)))


def _subset_sums(weights: Sequence[int], kind: type[Any]) -> Ints:
    """For each integer, the sum of its set bits' weights."""
    table = np.zeros(1, dtype=kind)
    for weight in weights:
        table = np.concatenate([table, table + _as(int(weight), kind)])
    return table


def _weighted_sum(node: WeightedSum | ParitySum, values: Mapping[Node, Ints]) -> Ints:
    kind = word_type(node.width)
    if node not in _gather_tables:
        # A row that only scales its term needs no tables.
        _gather_tables[node] = [
            None
            if row and row == tuple(row[0] << bit for bit in range(term.width))
            else [
                _subset_sums(row[low : low + _CHUNK_BITS], kind)
                for low in range(0, len(row), _CHUNK_BITS)
            ]
            for term, row in node.terms
        ]
    total = _as(int(node.constant), kind).copy()
    for (term, row), tables in zip(node.terms, _gather_tables[node], strict=True):
        for part in _parts(values[term], row, tables, kind):
            if np.shape(part) == total.shape:
                total += part
            else:
                total = total + part
    return total


def _parts(
    words: Ints, row: Sequence[int], tables: Sequence[Ints] | None, kind: type[Any]
) -> Iterator[Ints]:
    """Arrays that add up to one term of a sum."""
    if tables is None:
        words = _as(words, kind)
        yield words if row[0] == 1 else _as(words * _as(int(row[0]), kind), kind)
        return
    for chunk, table in enumerate(tables):
        bits = _window(words, chunk * _CHUNK_BITS, len(table).bit_length() - 1)
        yield _as(table.take(bits), kind)


def _parity_sum(node: ParitySum, left: Ints, right: Ints) -> Ints:
    """The node's signed sum of parities: a row of the wider operand for each bit of the other."""
    wide, narrow = node.left.width, node.right.width
    if wide < narrow:
        left, right, wide, narrow = right, left, narrow, wide
    kind = word_type(max(wide, wide + narrow - node.cut))
    shape = np.broadcast_shapes(left.shape, right.shape)
    left, right = (np.broadcast_to(_as(side, kind), shape).ravel() for side in (left, right))
    total = np.zeros(len(left), dtype=kind)
    for first in range(0, len(total), _BRANCHES_AT_ONCE):
        rows = slice(first, first + _BRANCHES_AT_ONCE)
        for bit in range(max(node.cut - wide + 1, 0), narrow):
            parities = right[rows] >> bit
            parities &= 1
            parities *= (1 << wide) - 1
            parities ^= left[rows]
            if bit < node.cut:
                parities >>= node.cut - bit
            else:
                parities <<= bit - node.cut
            total[rows] += parities
    return _as((total if node.sign > 0 else -total).reshape(shape), word_type(node.width))


def flag_probability(flag: Flag, inputs: Mapping[Node, Ints]) -> Floats:
    """P(flag = 1) on each branch."""
    values = evaluate(flag.parents, inputs)
    if isinstance(flag, Indicator):
        return values[flag.bit].astype(np.float64)
    if isinstance(flag, Multiplexer):
        chosen = flag.probabilities[tuple(values[index] for index in flag.indices)]
        return np.asarray(chosen, dtype=np.float64)
    probability: Floats = np.sin(flag.unit * values[flag.angle].astype(np.float64)) ** 2
    return probability if flag.control is None else probability * values[flag.control]


def source_probabilities(source: Source) -> Floats:
    """The probability of each integer from 0 to `top`."""
    if source.top > _MOST_VALUES:
        raise InputError(
            f"{source.name} takes more than {_MOST_VALUES:,} values, too many to list. "
            "Raise `tolerance`, or lower `qubits`."
        )
    even = (1 << source.width) // len(source.probabilities)
    return np.repeat(source.probabilities / even, even)[: source.top + 1]
