"""An amplitude's circuit for a fault-tolerant machine, and what its synthesis may cost in error.

The iterate holds the exact inverse of each synthesised rotation. So the text is exactly Q^m A for
an A whose angle theta is off by at most the sum of its own rotations' errors, whatever the power.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from qopula.circuit.counts import T_PER_TOFFOLI, count
from qopula.datapath.cost import CostModel
from qopula.datapath.evaluate import sources
from qopula.datapath.nodes import Flag, Multiplexer, Rotation, Source, is_rotated
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.qasm.clifford_t import passage, program_text
from qopula.qasm.synthesis import FINEST, expected_t_gates
from qopula_runtime.errors import InputError
from qopula_runtime.estimators.base import Goal

SYNTHESIS_SHARE = 0.02
"""Of an estimate's accuracy. Halving it adds 3 T gates a rotation, about 1% of an iterate."""

_COARSEST = 2.0**-10
"""A finer rotation costs little, and the text stays a fair likeness of the circuit."""
_MOST_STATEMENTS = 3_000_000
"""About 60 MB, which `verify` still reads."""
_STATEMENTS_A_T = 2.7
_EXTRA_QUBITS = 2
"""What a circuit planned for few CX may grow by, since each Toffoli now needs a work qubit."""


@dataclass(frozen=True)
class CliffordT:
    """`counts` has each kind of statement, with the loop's multiplied.

    `angle_error` bounds how far synthesis moves theta, where P(flag = 1) = sin^2(theta).
    """

    text: str
    qubits: int
    flag: int
    counts: Mapping[str, int]
    angle_error: float

    @property
    def t_count(self) -> int:
        return T_PER_TOFFOLI * self.counts["ccx"] + self.counts["t"] + self.counts["tdg"]


def clifford_t(circuit: AmplitudeCircuit, power: int, error: float) -> CliffordT:
    """Q^power A, with each rotation within `error`."""
    circuit = fault_tolerant(circuit)
    gates = count(circuit.amplified_block(min(power, 1)))
    size = gates.total + 3 * (gates.ccx - gates.toffoli)
    size += round(gates.rotations * _STATEMENTS_A_T * expected_t_gates(error))
    if size > _MOST_STATEMENTS:
        raise InputError(
            f"the circuit takes about {size:,} statements, and `clifford_t` text holds at most "
            f"{_MOST_STATEMENTS:,}; raise `tolerance`, or count its gates with `qopula resources`"
        )
    # Only a user's preparation has bare Toffolis, and all but the flag is at zero beside it.
    spare = circuit.superposed + (circuit.flag_qubit == circuit.superposed)
    cut = len(circuit.preparations)
    first, iterate, rest = (
        passage(steps, error, spare)
        for steps in (
            circuit.preparations,
            circuit.iterate_steps if power else [],
            circuit.state_steps[cut:],
        )
    )
    counts = {"cx": 0, "ccx": 0, "t": 0, "tdg": 0, **(first.counts + rest.counts)}
    for name, number in [*iterate.counts.items(), ("measure", 0)]:
        counts[name] = counts.get(name, 0) + power * number
    counts["measure"] += 1
    header = f"{circuit.comment}\nBit 0 is the flag. Bit 1 serves to undo ANDs."
    text = program_text(header, circuit.width, circuit.flag_qubit, first, iterate, power, rest)
    return CliffordT(text, circuit.width, circuit.flag_qubit, counts, first.error + rest.error)


def fault_tolerant(circuit: AmplitudeCircuit) -> AmplitudeCircuit:
    """The circuit that the text holds. One planned for few CX stays about as narrow."""
    if circuit.cost.objective == "t":
        return circuit
    width = circuit.width + _EXTRA_QUBITS
    cost = CostModel("t", min(width, circuit.cost.max_qubits or width))
    return AmplitudeCircuit(circuit.flag, circuit.name, circuit.header, cost=cost)


def rotation_error(estimates: Iterable[tuple[Flag, Goal]]) -> float:
    """One precision for a job's rotations, at which no estimate loses more than its share.

    It is a power of two, so that small changes of plan leave the synthesised gates alone.
    """
    error = _COARSEST
    for flag, goal in estimates:
        if rotations := _most_rotations(flag):
            amplitude, accuracy = aim(goal)
            variance = amplitude * (1 - amplitude)
            allowed = math.sqrt(variance + SYNTHESIS_SHARE * accuracy) - math.sqrt(variance)
            error = min(error, allowed / rotations)
    return 2.0 ** math.floor(math.log2(max(error, FINEST)))


def amplitude_error(amplitude: float, angle_error: float) -> float:
    """The most that P(flag = 1) moves from `amplitude` when theta moves by `angle_error`."""
    return 2 * math.sqrt(max(amplitude * (1 - amplitude), 0.0)) * angle_error + angle_error**2


def aim(goal: Goal) -> tuple[float, float]:
    """The amplitude that an estimate expects, and the accuracy that would settle it."""
    amplitude = min(max(goal.guess or 0.0, 0.0), 1.0)
    gap = 0.0 if goal.boundary is None else abs(amplitude - goal.boundary)
    return amplitude, max(goal.epsilon, goal.margin, gap)


def _most_rotations(flag: Flag) -> int:
    """In A, without building it."""
    rotations = sum(
        len(node.probabilities) - 1 if isinstance(node, Source) else count(node.block).rotations
        for node in sources(flag)
    )
    if isinstance(flag, Rotation):
        return rotations + flag.angle.width + 1
    if isinstance(flag, Multiplexer) and is_rotated(flag):
        return rotations + flag.probabilities.size
    return rotations
