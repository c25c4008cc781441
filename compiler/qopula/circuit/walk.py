"""Visits nested blocks once each, at any depth of nesting."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from operator import attrgetter
from weakref import WeakKeyDictionary

from qopula.circuit.block import Block

_CALLEES: WeakKeyDictionary[Block, tuple[Block, ...]] = WeakKeyDictionary()


def callees(block: Block) -> tuple[Block, ...]:
    """The distinct blocks that `block` calls directly, in order of first use."""
    found = _CALLEES.get(block)
    if found is None:
        distinct = dict.fromkeys(map(attrgetter("gate"), block.ops))
        found = _CALLEES[block] = tuple(gate for gate in distinct if not isinstance(gate, str))
    return found


def bottom_up(block: Block, skip: Callable[[Block], bool] = lambda _: False) -> Iterator[Block]:
    """`block` and all within it, callees first. A skipped block is not entered."""
    if skip(block):
        return
    seen = {block}
    stack = [(block, iter(callees(block)))]
    while stack:
        for callee in stack[-1][1]:
            if callee not in seen and not skip(callee):
                seen.add(callee)
                stack.append((callee, iter(callees(callee))))
                break
        else:
            yield stack.pop()[0]
