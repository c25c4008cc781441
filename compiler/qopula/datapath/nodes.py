"""The nodes of a datapath. Each is a register that holds an integer from 0 to `top`."""

from __future__ import annotations

from dataclasses import dataclass

from qopula.circuit.block import Block, Qubits
from qopula.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Node:
    """`name` labels the register and its gate. A node with top = 0 has no qubits."""

    name: str
    top: int

    @property
    def width(self) -> int:
        return self.top.bit_length()


@dataclass(frozen=True, eq=False)
class Source(Node):
    """A superposed register: `probabilities` (2^m of them) on its high bits, even on the rest."""

    probabilities: Floats


@dataclass(frozen=True, eq=False)
class Oracle(Node):
    """The qubits `output` after a user's state preparation `block`."""

    block: Block
    output: Qubits


@dataclass(frozen=True, eq=False)
class Lookup(Node):
    """words[k] where starts[k] <= index < starts[k + 1]; starts[0] is 0.

    Its cost is the number of aligned power-of-two ranges that these runs fall into.
    """

    index: Node
    starts: Ints
    words: Ints


@dataclass(frozen=True, eq=False)
class WeightedSum(Node):
    """constant + the sum, over each term's bits, of the bit times its (signed) weight."""

    terms: tuple[tuple[Node, tuple[int, ...]], ...]
    constant: int


@dataclass(frozen=True, eq=False)
class Product(Node):
    left: Node
    right: Node


@dataclass(frozen=True, eq=False)
class AtLeast(Node):
    """1 where operand >= bound, else 0."""

    operand: Node
    bound: int


@dataclass(frozen=True, eq=False)
class Indicator:
    """The flag is this one-bit node."""

    bit: Node


@dataclass(frozen=True, eq=False)
class Rotation:
    """P(flag = 1) = sin^2(unit * angle), and 0 where the one-bit node `control` is 0."""

    angle: Node
    unit: float
    control: Node | None = None


@dataclass(frozen=True, eq=False)
class Multiplexer:
    """P(flag = 1) = probabilities[i0, i1, ...], with an axis of 2^width for each index."""

    indices: tuple[Node, ...]
    probabilities: Floats


Flag = Indicator | Rotation | Multiplexer
"""How a datapath ends: the whole graph is whatever its flag depends on."""
