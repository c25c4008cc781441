"""Where each node of a datapath stands among a circuit's qubits."""

from __future__ import annotations

from collections.abc import Iterable

from qopula.circuit.block import Op, Qubits, Register
from qopula.circuit.transform import inverse
from qopula.datapath.evaluate import ordered
from qopula.datapath.integers import Wire, wires
from qopula.datapath.nodes import Flag, Node, Oracle, Slice, Source
from qopula.lower.gates import node_block, operand_wires


class Layout:
    """Sources first, then the other nodes by age, each on the next free qubits.

    A node borrows its work qubits from those after its own, which are still at zero. So its
    place depends on older nodes alone, and circuits that differ late share their first gates.
    """

    def __init__(self, flag: Flag) -> None:
        self.qubits: dict[Node, Qubits] = {}
        self.steps: list[tuple[Node, Qubits]] = []
        """Each node that has gates, and the qubits that its block acts on."""
        self.registers: list[Register] = []
        self.kept = 0
        """The qubits that hold nodes."""
        self.reach = 0
        """The qubits that any node's block touches."""

        nodes = ordered(flag)
        for node in nodes:
            if isinstance(node, Source | Oracle):
                self._place(node)
        self.superposed = self.kept
        """The qubits that the preparations leave non-zero."""
        self.preparations = len(self.steps)
        for node in nodes:
            if node not in self.qubits:
                self._place(node)

    def of(self, bits: Iterable[Wire]) -> Qubits:
        return tuple(self.qubits[owner][bit] for owner, bit in bits)

    def _place(self, node: Node) -> None:
        if isinstance(node, Slice) or not node.top:
            self.qubits[node] = self.of(wires(node))
            return
        block, operands = node_block(node), self.of(operand_wires(node))
        own = tuple(range(self.kept, self.kept + block.width - len(operands)))
        if isinstance(node, Oracle):
            self.qubits[node], held = tuple(own[qubit] for qubit in node.output), len(own)
        else:
            self.qubits[node], held = own[: node.width], node.width
        self.registers.append(Register(node.name, held))
        self.kept += held
        self.steps.append((node, operands + own))
        self.reach = max(self.reach, own[-1] + 1)


def forwards(steps: Iterable[tuple[Node, Qubits]]) -> list[Op]:
    return [Op(node_block(node), qubits) for node, qubits in steps]


def backwards(steps: Iterable[tuple[Node, Qubits]]) -> list[Op]:
    return [Op(inverse(node_block(node)), qubits) for node, qubits in steps][::-1]
