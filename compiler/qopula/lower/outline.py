"""A Grover iterate at the level of its named blocks, few enough to be drawn."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from qopula.datapath.evaluate import ordered
from qopula.datapath.nodes import Flag, Node

_MOST_BOXES = 10
"""Beside the flag and the reflection. More would not fit across a page."""
_Key = tuple[bool, str]
"""Whether a box loads its register, and its name."""


@dataclass(frozen=True)
class Box:
    """One named block, or several of one kind, with the `qubits` of the registers that they write.

    `gates` are those of one iterate, undoing included. `reads` are the places of other boxes.
    """

    name: str
    role: Literal["load", "compute", "flag", "reflect"]
    blocks: int
    qubits: int
    gates: int
    reads: tuple[int, ...]


def outline(flag: Flag, gates: Mapping[str, int]) -> tuple[Box, ...]:
    """The loaders, the arithmetic, the flag and the reflection. `gates` are by block's name."""
    nodes = ordered(flag)
    # A node without gates is a view of its parents' qubits, and its readers read those.
    own = [node for node in nodes if node.width and (not node.parents or _block(node) in gates)]
    keys = _grouped(own, gates)
    places = {key: place for place, key in enumerate(_loaders_first(keys))}
    behind: dict[Node, set[int]] = {}
    members: list[list[Node]] = [[] for _ in places]

    def read_by(readers: Sequence[Node | Flag]) -> set[int]:
        return {place for node in readers for parent in node.parents for place in behind[parent]}

    for node in nodes:
        behind[node] = {places[keys[node]]} if node in keys else read_by([node])
        if node in keys:
            members[places[keys[node]]].append(node)
    left = dict(gates)
    boxes = [
        Box(
            name if len(set(map(_block, group))) > 1 else _block(group[0]),
            "load" if loads else "compute",
            len(set(map(_block, group))),
            sum(node.width for node in group),
            sum(left.pop(_block(node), 0) for node in group),
            tuple(sorted(read_by(group) - {place})),
        )
        for ((loads, name), place), group in zip(places.items(), members, strict=True)
    ]
    reflection = left.pop("reflection", 0)
    loaders = tuple(place for (loads, _), place in places.items() if loads)
    return (
        *boxes,
        Box("flag", "flag", 1, 1, sum(left.values()), tuple(sorted(read_by([flag])))),
        Box("reflection", "reflect", 1, 0, reflection, loaders),
    )


def _block(node: Node) -> str:
    return node.name if node.parents else f"prepare_{node.name.lower()}"


def _loaders_first(keys: Mapping[Node, _Key]) -> list[_Key]:
    return sorted(dict.fromkeys(keys.values()), key=lambda key: not key[0])


def _grouped(nodes: Sequence[Node], gates: Mapping[str, int]) -> dict[Node, _Key]:
    """Blocks share a box if their names open with the same words, as many as leave few boxes.

    If the first word alone leaves too many, the cheapest kinds share one.
    """
    for words in (None, 3, 2, 1):
        keys = {n: (not n.parents, "_".join(_block(n).split("_")[:words])) for n in nodes}
        if len(set(keys.values())) <= _MOST_BOXES:
            return keys
    sizes: Counter[_Key] = Counter()
    for node, key in keys.items():
        sizes[key] += gates.get(_block(node), 0)
    kept = {key for key, _ in sizes.most_common(_MOST_BOXES - 2)}
    return {node: key if key[0] or key in kept else (False, "other") for node, key in keys.items()}
