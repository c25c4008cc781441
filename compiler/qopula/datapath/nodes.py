"""The nodes of a datapath. Each is a register that holds an integer from 0 to `top`."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from qopula.circuit.block import Block, Qubits
from qopula.model.arrays import Floats, Ints
from qopula_runtime.errors import InputError

MAX_WIDTH = 960
"""Words are read as floats, which end a little beyond this."""
MACHINE_WIDTH = 62
"""Words up to this wide are held as int64, and wider ones as Python's integers."""

_serials = itertools.count()


def word_type(width: int) -> type[Any]:
    """The dtype of an array of words of `width` bits."""
    return np.int64 if width <= MACHINE_WIDTH else object


def check_width(name: str, largest: float) -> None:
    """Refuse a quantity whose integers would not fit the widest register."""
    if not largest < 2**MAX_WIDTH:
        raise InputError(
            f"{name} would need a register of more than {MAX_WIDTH} bits: its range is too wide "
            "for the precision asked. Raise `tolerance`, or bound it with `min` and `max`."
        )


@dataclass(frozen=True, eq=False)
class Node:
    """`name` labels the register and its gate. A node with top = 0 has no qubits.

    `serial` orders nodes by age, and `depth` is the length of the longest path to a source.
    """

    name: str
    top: int
    serial: int = field(init=False, repr=False)
    depth: int = field(init=False, repr=False)

    def __post_init__(self) -> None:
        parents = self.parents
        if parents:
            check_width(self.name, self.top)
        serial = max([next(_serials), *(parent.serial + 1 for parent in parents)])
        depth = max((parent.depth + 1 for parent in parents), default=0)
        vars(self).update(top=int(self.top), serial=serial, depth=depth)

    @property
    def width(self) -> int:
        return self.top.bit_length()

    @property
    def parents(self) -> tuple[Node, ...]:
        return ()

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickling a far ancestor first, chosen as in a Fenwick tree, keeps the pickler's
        # recursion to about log(depth)^2 levels.
        ancestor = self
        for _ in range(self.depth & -self.depth):
            ancestor = max(ancestor.parents, key=lambda parent: parent.depth)
        state = {item.name: getattr(self, item.name) for item in fields(self)}
        return _restore, (ancestor if self.depth else None, type(self), state)


def _restore(_ancestor: Node | None, kind: type[Node], state: dict[str, Any]) -> Node:
    node = object.__new__(kind)
    vars(node).update(state)
    return node


@dataclass(frozen=True, eq=False, repr=False)
class Source(Node):
    """A superposed register: `probabilities` (2^m of them) on its high bits, even on the rest."""

    probabilities: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Oracle(Node):
    """The qubits `output` after a user's state preparation `block`."""

    block: Block
    output: Qubits


@dataclass(frozen=True, eq=False, repr=False)
class Lookup(Node):
    """words[k] where starts[k] <= index < starts[k + 1]; starts[0] is 0.

    Its cost is the number of aligned power-of-two ranges that these runs fall into.
    """

    index: Node
    starts: Ints
    words: Ints

    @property
    def parents(self) -> tuple[Node, ...]:
        return (self.index,)


@dataclass(frozen=True, eq=False, repr=False)
class WeightedSum(Node):
    """constant + the sum, over each term's bits, of the bit times its (signed) weight."""

    terms: tuple[tuple[Node, tuple[int, ...]], ...]
    constant: int

    @property
    def parents(self) -> tuple[Node, ...]:
        return tuple(node for node, _ in self.terms)


@dataclass(frozen=True, eq=False, repr=False)
class Product(Node):
    left: Node
    right: Node

    @property
    def parents(self) -> tuple[Node, ...]:
        return (self.left, self.right)


@dataclass(frozen=True, eq=False, repr=False)
class ParitySum(Node):
    """A weighted sum, plus sign * 2^(i + j - cut) * (left_i XOR right_j) for all i + j >= cut.

    This is a truncated multiplier. Read as digits of -1 and 1, two bits have a product that is
    their parity, which takes no AND to form, and the pairs left out have a mean of zero.
    """

    left: Node
    right: Node
    cut: int
    sign: int
    terms: tuple[tuple[Node, tuple[int, ...]], ...]
    constant: int

    @property
    def parents(self) -> tuple[Node, ...]:
        return (self.left, self.right, *(node for node, _ in self.terms))


@dataclass(frozen=True, eq=False, repr=False)
class Window(Node):
    """`width` bits of `operand`, from bit shifts[condition] up: one stage of a barrel shifter.

    Bits beyond either end of the operand are zero. The one-bit `condition` is none of its bits.
    """

    operand: Node
    condition: Node
    shifts: tuple[int, int]

    @property
    def parents(self) -> tuple[Node, ...]:
        return (self.operand, self.condition)


@dataclass(frozen=True, eq=False, repr=False)
class Tally(Node):
    """The successes of `top` trials, which split the bits of `draws` evenly between them.

    A trial succeeds where its bits plus `chance` reach 2^bits. `chance` is at most 2^bits.
    """

    chance: Node
    draws: Node

    @property
    def bits(self) -> int:
        return self.draws.width // self.top

    @property
    def parents(self) -> tuple[Node, ...]:
        return (self.chance, self.draws)


@dataclass(frozen=True, eq=False, repr=False)
class AtLeast(Node):
    """1 where operand >= bound, else 0."""

    operand: Node
    bound: int

    @property
    def parents(self) -> tuple[Node, ...]:
        return (self.operand,)


@dataclass(frozen=True, eq=False, repr=False)
class Slice(Node):
    """`width` bits of `operand`, from bit `shift` up. It shares their qubits and has no gates."""

    operand: Node
    shift: int

    @property
    def parents(self) -> tuple[Node, ...]:
        return (self.operand,)


@dataclass(frozen=True, eq=False, repr=False)
class Override(Node):
    """`value` where the one-bit node `condition` equals `when`; elsewhere, operand's low bits."""

    operand: Node
    condition: Node
    when: int
    value: int

    @property
    def parents(self) -> tuple[Node, ...]:
        return (self.operand, self.condition)


@dataclass(frozen=True, eq=False)
class Indicator:
    """The flag is this one-bit node."""

    bit: Node

    @property
    def parents(self) -> tuple[Node, ...]:
        return (self.bit,)


@dataclass(frozen=True, eq=False)
class Rotation:
    """P(flag = 1) = sin^2(unit * angle), and 0 where the one-bit node `control` is 0."""

    angle: Node
    unit: float
    control: Node | None = None

    @property
    def parents(self) -> tuple[Node, ...]:
        return (self.angle,) if self.control is None else (self.angle, self.control)


@dataclass(frozen=True, eq=False)
class Multiplexer:
    """P(flag = 1) = probabilities[i0, i1, ...], with an axis of 2^width for each index."""

    indices: tuple[Node, ...]
    probabilities: Floats

    @property
    def parents(self) -> tuple[Node, ...]:
        return self.indices


Flag = Indicator | Rotation | Multiplexer
"""How a datapath ends: the whole graph is whatever its flag depends on."""


def is_rotated(flag: Flag) -> bool:
    """Whether the flag's qubit is in superposition while the Grover iterates run."""
    if isinstance(flag, Multiplexer):
        return not np.isin(flag.probabilities, (0.0, 1.0)).all()
    return isinstance(flag, Rotation) and all(node.top for node in flag.parents)
