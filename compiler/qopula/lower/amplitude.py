"""The circuits of one amplitude: A, its Grover iterate, and phase estimation.

A = W C P: the preparations P, the classical logic C, and W, which sets the flag. C keeps its
garbage, since only C^-1 follows it. With M = W^-1 Z W and S the reflection about zero,

    Q^m A = W C (P S P^-1 C^-1 M C)^m P,

and the bracket is the block `grover`. S acts only on the qubits that P and M leave non-zero.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

from qopula.blocks.fourier import inverse_qft
from qopula.blocks.reflections import reflect_zero
from qopula.circuit.block import Block, Op, Qubits, Register
from qopula.circuit.transform import inverse, repeat
from qopula.datapath.cost import node_cx
from qopula.datapath.evaluate import ordered
from qopula.datapath.nodes import Flag, Indicator, Node, Oracle, Source
from qopula.lower import flags
from qopula.lower.gates import distinct_wires, node_block
from qopula.lower.layout import Layout, backwards, forwards
from qopula.qasm.emit import emit
from qopula_runtime.program import Program

_TREE_WIDTH = 16
_TABLE_WORK = 2
"""Work qubits that a circuit with no scratch of its own gains for its reflection."""


class AmplitudeCircuit:
    """The programs that estimate P(flag = 1). Each is built when it is first asked for.

    `name` names the flag's gate and `header` opens each program's comment. `work` caps the
    qubits, beyond the flag, that the reflection works on.
    """

    def __init__(self, flag: Flag, name: str, header: str = "", work: int | None = None) -> None:
        self.flag = flag
        self.name = name
        self.header = header
        self.work = work
        self._amplified: dict[int, Program] = {}
        self._phase_estimation: dict[int, Program] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.flag, self.name, self.header, self.work)

    @property
    def layout(self) -> Mapping[Node, Qubits]:
        """Where each node's value stands after A."""
        return self._layout.qubits

    @cached_property
    def flag_qubit(self) -> int:
        if isinstance(self.flag, Indicator) and self.flag.bit.top:
            return self.layout[self.flag.bit][0]
        # A flag that rotations set lies beyond C's work qubits: it may be live while C runs.
        return self._layout.kept if flags.is_never_set(self.flag) else self._layout.reach

    @cached_property
    def width(self) -> int:
        """The qubits of Q^m A, at every power."""
        return max(self._state_width, _reach(self._reflection(None)))

    @cached_property
    def state(self) -> Block:
        """A."""
        ops = forwards(self._layout.steps) + self._set_flag
        return self._program_block("state", self.width, ops)

    @cached_property
    def iterate(self) -> Block:
        """P S P^-1 C^-1 M C: the Grover iterate as seen after P, up to a global phase."""
        return _block("grover", self.width, self._around(self._mark, self._reflection(None)))

    def parts(self) -> Mapping[str, Block]:
        """The gates of one iterate, grouped by the name of their node, flag or `reflection`."""
        groups: dict[str, list[Op]] = {}
        for node, qubits in self._layout.steps:
            block = node_block(node)
            name = block.name if isinstance(node, Source | Oracle) else node.name
            groups.setdefault(name, []).extend([Op(block, qubits), Op(inverse(block), qubits)])
        groups.setdefault(self.name, []).extend(self._mark)
        groups.setdefault("reflection", []).extend(self._reflection(None))
        return {name: _block(name, self.width, ops) for name, ops in groups.items() if ops}

    def amplified(self, power: int) -> Program:
        """Q^power A, measuring the flag alone."""
        if power not in self._amplified:
            block = self.state
            if power:
                iterates = Op(repeat(self.iterate, power), tuple(range(self.width)))
                cut = self._layout.preparations
                ops = [*block.ops[:cut], iterates, *block.ops[cut:]]
                block = self._program_block("amplified", self.width, ops)
            self._amplified[power] = emit(block, (self.flag_qubit,), self.header)
        return self._amplified[power]

    def phase_estimation(self, bits: int) -> Program:
        """Phase estimation of Q. The outcome y, bit 0 lowest, estimates sin^2(pi y / 2^bits)."""
        if bits not in self._phase_estimation:
            step = self._controlled_iterate
            system = tuple(range(step.width - 1))
            phase = tuple(range(len(system), len(system) + bits))
            ops = forwards(self._layout.steps[: self._layout.preparations])
            ops += [Op("h", (qubit,)) for qubit in phase]
            ops += [Op(repeat(step, 1 << k), (*system, qubit)) for k, qubit in enumerate(phase)]
            fourier = inverse_qft(bits)
            ops.append(Op(fourier, tuple(range(phase[0], phase[0] + fourier.width))))
            block = self._program_block("phase_estimation", len(system), ops, bits)
            self._phase_estimation[bits] = emit(block, phase, self.header)
        return self._phase_estimation[bits]

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.flag)

    def _on_flag(self, block: Block, takes_flag: bool) -> list[Op]:
        """One of the flag's blocks, with its work qubits after the nodes'."""
        qubits = self._layout.of(distinct_wires(self.flag.parents))
        spare = range(self._layout.kept, self._layout.kept + block.work + 1)
        work = [qubit for qubit in spare if not takes_flag or qubit != self.flag_qubit]
        return [Op(block, (*qubits, *[self.flag_qubit] * takes_flag, *work[: block.work]))]

    @cached_property
    def _set_flag(self) -> list[Op]:
        if isinstance(self.flag, Indicator) or flags.is_never_set(self.flag):
            return []
        return self._on_flag(flags.rotation(self.flag, self.name), takes_flag=True)

    @property
    def _state_width(self) -> int:
        return max(self._layout.reach, self.flag_qubit + 1, _reach(self._set_flag))

    @cached_property
    def _mark(self) -> list[Op]:
        rotated = flags.is_rotated(self.flag)
        if flags.is_never_set(self.flag) or not (rotated or distinct_wires(self.flag.parents)):
            return []
        return self._on_flag(flags.mark(self.flag, f"mark_{self.name}"), takes_flag=rotated)

    def _reflection(self, control: int | None) -> list[Op]:
        """S, working on the nodes' qubits, which are back at zero, before any of its own."""
        rotated = flags.is_rotated(self.flag)
        live = (*range(self._layout.superposed), *[self.flag_qubit] * rotated)
        controls = () if control is None else (control,)
        if not live:
            return [Op("z", controls)] if controls else []
        spare = [qubit for qubit in range(len(live) - rotated, self._room) if qubit not in live]
        if self.work is not None:
            spare = spare[: self.work + (not rotated)]
        # A tree of ANDs is cheapest when fault tolerant; for a few qubits, CX count matters more.
        as_tree = _TREE_WIDTH <= len(live) <= len(spare)
        block = reflect_zero(len(live), bool(controls), None if as_tree else len(spare))
        return [Op(block, (*controls, *live, *spare[: block.work]))]

    @property
    def _room(self) -> int:
        """The qubits that the reflection may use."""
        work = _TABLE_WORK if self.work is None else self.work
        return max(self._state_width, self._layout.superposed + 1 + work)

    def _around(self, mark: Sequence[Op], reflection: Sequence[Op]) -> list[Op]:
        steps, cut = self._layout.steps, self._layout.preparations
        return [
            *forwards(steps[cut:]),
            *mark,
            *backwards(steps),
            *reflection,
            *forwards(steps[:cut]),
        ]

    @cached_property
    def _controlled_iterate(self) -> Block:
        """The iterate under a control, which is the last qubit and acts on the reflections only."""
        control = max(self._state_width, _reach(self._reflection(-1)))
        undo = [
            Op(inverse(op.gate), op.qubits) for op in self._set_flag if isinstance(op.gate, Block)
        ]
        mark = [*self._set_flag, Op("cz", (control, self.flag_qubit)), *undo]
        # Q = -A S A^-1 Z, and under a control that sign is a phase of the control.
        ops = [*self._around(mark, self._reflection(control)), Op("z", (control,))]
        return _block("controlled_grover", control + 1, ops)

    def _program_block(self, name: str, width: int, ops: Sequence[Op], phase: int = 0) -> Block:
        """A block whose registers are the nodes, from which the emitter writes the qubit map."""
        registers = list(self._layout.registers)
        end = self._layout.kept
        if self.flag_qubit >= end:
            registers += [Register("work qubits", self.flag_qubit - end), Register("flag", 1)]
            end = self.flag_qubit + 1
        if phase:
            registers += [Register("work qubits", width - end), Register("phase", phase)]
            end = width + phase
        registers = [register for register in registers if register.width]
        return Block(name, tuple(registers), max(width, _reach(ops)) - end, tuple(ops))


def _reach(ops: Iterable[Op]) -> int:
    return max((qubit + 1 for op in ops for qubit in op.qubits), default=0)


def _block(name: str, width: int, ops: Sequence[Op]) -> Block:
    return Block(name, (Register("q", width),), 0, tuple(ops))


def estimated_cx(flag: Flag) -> float:
    """About the CX of one iterate, with a Toffoli as 6. It builds no gates."""
    nodes = ordered(flag)
    live = sum(node.width for node in nodes if isinstance(node, Source))
    live += sum(node.block.width for node in nodes if isinstance(node, Oracle))
    live += flags.is_rotated(flag)
    logic = sum(node.width for node in nodes if node.parents)
    reflection = 12 * live - 30 if _TREE_WIDTH <= live <= logic else max(6 * live - 12, 0)
    return 2 * sum(map(node_cx, nodes)) + flags.mark_cx(flag) + reflection
