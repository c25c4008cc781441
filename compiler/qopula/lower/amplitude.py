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
from qopula.blocks.reflections import reflect_by_ands, reflect_zero
from qopula.blocks.style import FOR_CX, FOR_T
from qopula.circuit.block import Block, Op, Qubits, Register
from qopula.circuit.counts import count
from qopula.circuit.transform import repeat
from qopula.datapath.cost import CostModel
from qopula.datapath.evaluate import ordered
from qopula.datapath.integers import wires
from qopula.datapath.nodes import Flag, Indicator, Node, is_rotated
from qopula.lower import flags
from qopula.lower.fitting import USUAL_QUBITS, fit
from qopula.lower.gates import distinct_wires
from qopula.lower.layout import Layout, Step, backwards
from qopula.qasm.emit import emit, qubit_map
from qopula_runtime.program import Program

_TREE_WIDTH = 16
_TABLE_WORK = 2
"""Work qubits that a circuit with no scratch of its own gains for its reflection."""


class AmplitudeCircuit:
    """The programs that estimate P(flag = 1). Each is built when it is first asked for.

    `name` names the flag's gate and `header` opens each program's comment. `cost` says whether
    T gates or CX are to be few, and on how many qubits; a circuit that cannot fit them is as
    narrow as it can be. `work` caps the qubits, beyond the flag, of a reflection with few CX.
    """

    def __init__(
        self,
        flag: Flag,
        name: str,
        header: str = "",
        work: int | None = None,
        cost: CostModel = CostModel(),
    ) -> None:
        self.flag = flag
        self.name = name
        self.header = header
        self.work = work
        self.cost = cost
        self._for_t = cost.objective == "t"
        self._amplified: dict[int, Program] = {}
        self._phase_estimation: dict[int, Program] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.flag, self.name, self.header, self.work, self.cost)

    @cached_property
    def layout(self) -> Mapping[Node, Qubits]:
        """Where the value of each node stands after A, but for the nodes that A uncomputes."""
        held = self._layout.wires
        bits = {node: wires(node) for node in ordered(self.flag)}
        return {n: self._layout.of(own) for n, own in bits.items() if all(w in held for w in own)}

    @property
    def superposed(self) -> int:
        """The sources stand on this many of the lowest qubits."""
        return self._layout.superposed

    @property
    def work_qubits(self) -> list[int]:
        """The qubits that A leaves at zero."""
        spare = self._layout.spare(self.width - self._layout.held)
        return [qubit for qubit in spare if qubit != self.flag_qubit]

    @cached_property
    def flag_qubit(self) -> int:
        if self._is_computed:
            return self._layout.of(distinct_wires(self.flag.parents))[0]
        # A flag that rotations set lies beyond C's work qubits: it may be live while C runs.
        return self._layout.reach if self._setting else self._layout.spare(1)[0]

    @cached_property
    def width(self) -> int:
        """The qubits of Q^m A, at every power."""
        return max(self._state_width, _reach(self._reflection(None)))

    @property
    def preparations(self) -> list[Step]:
        """P."""
        return self._layout.steps[: self._layout.preparations]

    @property
    def state_steps(self) -> list[Step]:
        return self._layout.steps + self._set_flag

    @cached_property
    def iterate_steps(self) -> list[Step]:
        return self._around(self._mark, self._reflection(None))

    @cached_property
    def state(self) -> Block:
        """A."""
        return joined("state", self.state_steps, self.width)

    @cached_property
    def iterate(self) -> Block:
        """P S P^-1 C^-1 M C: the Grover iterate as seen after P, up to a global phase."""
        return joined("grover", self.iterate_steps, self.width)

    def parts(self) -> Mapping[str, Block]:
        """The gates of one iterate, grouped by the name of their node, flag or `reflection`."""
        groups: dict[str, list[Step]] = {}
        for step in self.iterate_steps:
            groups.setdefault(step.name, []).append(step)
        return {name: joined(name, steps, self.width) for name, steps in groups.items()}

    def amplified_block(self, power: int) -> Block:
        """Q^power A."""
        if not power:
            return self.state
        steps, cut = self.state_steps, self._layout.preparations
        iterates = Step("grover", repeat(self.iterate, power), tuple(range(self.width)))
        return joined("amplified", [*steps[:cut], iterates, *steps[cut:]], self.width)

    def amplified(self, power: int) -> Program:
        """Q^power A, measuring the flag alone."""
        if power not in self._amplified:
            block = self.amplified_block(power)
            self._amplified[power] = emit(block, (self.flag_qubit,), self.comment)
        return self._amplified[power]

    @cached_property
    def comment(self) -> str:
        """The header, and a map of the qubits."""
        return self._comment(self.width, ())

    def phase_estimation(self, bits: int) -> Program:
        """Phase estimation of Q. The outcome y, bit 0 lowest, estimates sin^2(pi y / 2^bits)."""
        if bits not in self._phase_estimation:
            iterate = joined("controlled_grover", self.controlled_steps)
            system = tuple(range(iterate.width - 1))
            *opening, fourier = self.phase_frame(bits)
            iterates = [
                Step("grover", repeat(iterate, 1 << k), (*system, qubit))
                for k, qubit in enumerate(fourier.qubits)
            ]
            block = joined("phase_estimation", [*opening, *iterates, fourier], len(system))
            comment = self._comment(block.width, fourier.qubits)
            self._phase_estimation[bits] = emit(block, fourier.qubits, comment)
        return self._phase_estimation[bits]

    def phase_frame(self, bits: int) -> list[Step]:
        """Phase estimation but for its iterates, which come before the last step."""
        phase = tuple(range(self._control, self._control + bits))
        spread = _block("spread_phase", bits, [Op("h", (qubit,)) for qubit in range(bits)])
        fourier = Step("phase", inverse_qft(bits), phase)
        return [*self.preparations, Step("phase", spread, phase), fourier]

    @cached_property
    def controlled_steps(self) -> list[Step]:
        """The iterate under a control, which is the last qubit and acts on the reflections only."""
        negate = _block("mark_under_control", 2, [Op("cz", (0, 1))])
        marking = Step("reflection", negate, (self._control, self.flag_qubit))
        mark = [*self._set_flag, marking, *backwards(self._set_flag)]
        # Q = -A S A^-1 Z, and under a control that sign is a phase of the control.
        return [*self._around(mark, self._reflection(self._control)), _negation(self._control)]

    @cached_property
    def _control(self) -> int:
        return max(self._state_width, _reach(self._reflection(-1)))

    @property
    def _is_computed(self) -> bool:
        """Whether the flag is a bit of the logic, and not a qubit of its own."""
        return isinstance(self.flag, Indicator) and self.flag.bit.top > 0

    @cached_property
    def _setting(self) -> Block | None:
        """W, if it has gates."""
        if isinstance(self.flag, Indicator) or flags.is_never_set(self.flag):
            return None
        style = FOR_T if self._for_t else FOR_CX
        if self.cost.max_qubits is not None:
            style = style._replace(work=0)
        return flags.setting(self.flag, self.name, style)

    @cached_property
    def _layout(self) -> Layout:
        work = self._setting.work if self._setting else 0
        return fit(self.flag, self.cost, int(not self._is_computed), work)

    def _on_flag(self, block: Block, takes_flag: bool) -> list[Step]:
        """One of the flag's blocks, with the lowest free qubits to work on."""
        qubits = self._layout.of(distinct_wires(self.flag.parents))
        work = [qubit for qubit in self._layout.spare(block.work + 1) if qubit != self.flag_qubit]
        qubits += (*[self.flag_qubit] * takes_flag, *work[: block.work])
        return [Step(self.name, block, qubits)]

    @cached_property
    def _set_flag(self) -> list[Step]:
        return self._on_flag(self._setting, takes_flag=True) if self._setting else []

    @cached_property
    def _state_width(self) -> int:
        width = max(self._layout.reach, self.flag_qubit + 1, _reach(self._set_flag))
        if self._for_t and any(count(step.block).ccx for step in self.preparations):
            # A user's Toffoli needs one qubit at zero to become an AND, and the flag is not.
            return max(width, self.superposed + 2)
        return width

    @cached_property
    def _mark(self) -> list[Step]:
        setting = self._setting if self._for_t else None
        takes_flag = is_rotated(self.flag) or setting is not None
        if flags.is_never_set(self.flag) or not (takes_flag or distinct_wires(self.flag.parents)):
            return []
        return self._on_flag(flags.mark(self.flag, f"mark_{self.name}", setting), takes_flag)

    def _reflection(self, control: int | None) -> list[Step]:
        """S, working on the nodes' qubits, which are back at zero, before any of its own."""
        rotated = is_rotated(self.flag)
        live = (*range(self.superposed), *[self.flag_qubit] * rotated)
        controls = () if control is None else (control,)
        if not live:
            return [_negation(qubit) for qubit in controls]
        beyond = range(self.superposed, self._room)
        spare = [qubit for qubit in beyond if not rotated or qubit != self.flag_qubit]
        if self._for_t:
            block = reflect_by_ands(len(live), bool(controls), min(len(spare), len(live)))
        else:
            if self.work is not None:
                spare = spare[: self.work + (not rotated)]
            # A tree of ANDs is cheapest when fault tolerant; on few qubits, CX matter more.
            as_tree = _TREE_WIDTH <= len(live) <= len(spare)
            block = reflect_zero(len(live), bool(controls), None if as_tree else min(len(spare), 1))
        return [Step("reflection", block, (*controls, *live, *spare[: block.work]))]

    @property
    def _room(self) -> int:
        """The qubits that the reflection may use."""
        limit = self.cost.max_qubits
        if self._for_t:
            least = self.superposed + is_rotated(self.flag) + _TABLE_WORK
            return max(self._state_width, least, limit or USUAL_QUBITS)
        wanted = self.superposed + 1 + (_TABLE_WORK if self.work is None else self.work)
        return max(self._state_width, min(wanted, limit or wanted))

    def _around(self, mark: Sequence[Step], reflection: Sequence[Step]) -> list[Step]:
        steps, cut = self._layout.steps, self._layout.preparations
        return [*steps[cut:], *mark, *backwards(steps), *reflection, *steps[:cut]]

    def _comment(self, width: int, phase: Qubits) -> str:
        layout = self._layout
        registers = [(node.name, qubits) for node, qubits in layout.registers.items()]
        registers.append(("flag", () if self._is_computed else (self.flag_qubit,)))
        named = {qubit for _, qubits in registers for qubit in qubits}
        named.update(layout.spare(width - layout.held))
        others = tuple(qubit for qubit in range(width) if qubit not in named)
        registers += [("intermediate bits, held until the inverse", others), ("phase", phase)]
        return "\n".join(filter(None, (self.header.rstrip(), qubit_map(registers, width))))


def joined(name: str, steps: Sequence[Step], width: int = 0) -> Block:
    """One block of these steps, on at least `width` qubits."""
    return _block(name, max(width, _reach(steps)), [step.op for step in steps])


def _negation(qubit: int) -> Step:
    return Step("reflection", _block("negate", 1, [Op("z", (0,))]), (qubit,))


def _reach(steps: Iterable[Step]) -> int:
    return max((max(step.qubits, default=-1) + 1 for step in steps), default=0)


def _block(name: str, width: int, ops: Sequence[Op]) -> Block:
    return Block(name, (Register("q", width),), 0, tuple(ops))
