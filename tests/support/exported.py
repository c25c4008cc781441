"""Random circuits as each vendor exports them, with the law that the vendor's own matrices give."""

import random
from collections import Counter
from typing import NamedTuple

import cirq
import numpy as np
from braket.circuits import Circuit, Gate, Instruction
from braket.circuits.serialization import IRType
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2, qasm3
from qiskit.circuit import Gate as QiskitGate
from qiskit.circuit.library import UnitaryGate, get_standard_gate_name_mapping
from qiskit.quantum_info import Operator, random_unitary

WIDTH = 4
QISKIT_GATES = [
    gate
    for gate in get_standard_gate_name_mapping().values()
    if isinstance(gate, QiskitGate) and gate.num_qubits
]
_BY_ANGLES = [
    "H I X Y Z S Si T Ti V Vi CNot CY CZ CV ECR Swap ISwap CCNot CSwap",
    "Rx Ry Rz PhaseShift GPi GPi2 XX XY YY ZZ PSwap "
    "CPhaseShift CPhaseShift00 CPhaseShift01 CPhaseShift10",
    "PRx",
    "MS U",
]
BRAKET_GATES = {name: count for count, names in enumerate(_BY_ANGLES) for name in names.split()}


class Exported(NamedTuple):
    text: str
    law: dict[str, float]
    dynamic: bool


class Branches:
    """Each run of outcomes so far: its bits, and its state scaled by the root of its chance."""

    def __init__(self, bits):
        state = np.zeros((2,) * WIDTH, complex)
        state.flat[0] = 1
        self.branches = [((0,) * bits, state)]

    def apply(self, matrix, qubits, when=lambda bits: True):
        """The first qubit is the highest bit of the matrix's index."""

        def applied(state):
            front = np.moveaxis(state, qubits, range(len(qubits)))
            after = (matrix @ front.reshape(len(matrix), -1)).reshape(front.shape)
            return np.moveaxis(after, range(len(qubits)), qubits)

        self.branches = [(b, applied(s) if when(b) else s) for b, s in self.branches]

    def measure(self, qubit, bit=None):
        """With no bit, a reset."""
        before, found = self.branches, []
        for outcome in (0, 1):
            projector = np.zeros((2, 2))
            projector[0 if bit is None else outcome, outcome] = 1
            self.branches = before
            self.apply(projector, [qubit])
            found += [
                (bits if bit is None else (*bits[:bit], outcome, *bits[bit + 1 :]), state)
                for bits, state in self.branches
                if np.linalg.norm(state) > 1e-9
            ]
        self.branches = found

    def law(self):
        law = Counter()
        for bits, state in self.branches:
            law["".join(map(str, reversed(bits)))] += np.linalg.norm(state) ** 2
        return law


def angles(rng, count):
    return [rng.choice([rng.uniform(-7, 7), np.pi * rng.randint(-8, 8) / 4]) for _ in range(count)]


def from_qiskit(seed, version, dynamic):
    rng = random.Random(seed)
    early, late = ClassicalRegister(2, "early"), ClassicalRegister(WIDTH, "late")
    circuit = QuantumCircuit(QuantumRegister(WIDTH, "q"), *[early] * dynamic, late)
    branches = Branches(circuit.num_clbits)

    def add_gate(when=lambda bits: True):
        model = rng.choice(QISKIT_GATES)
        gate = model.base_class(*angles(rng, len(model.params)))
        if rng.random() < 0.1:
            gate = UnitaryGate(random_unitary(rng.choice([2, 4]), seed=rng.randrange(1000)))
        elif gate.num_qubits < 3 and rng.random() < 0.2:
            gate = gate.control(1, ctrl_state=rng.randrange(2), annotated=False)
        qubits = rng.sample(range(WIDTH), gate.num_qubits)
        circuit.append(gate, qubits)
        branches.apply(Operator(gate).data, qubits[::-1], when)

    def measure(qubit, bit):
        circuit.measure(qubit, bit)
        branches.measure(qubit, bit)

    for qubit, angle in enumerate(angles(rng, WIDTH)):
        circuit.ry(angle, qubit)
        branches.apply(Operator(circuit.data[-1].operation).data, [qubit])
    kinds = ["gate"] * 5 + ["measure", "measure", "reset", "register", "bit"] * dynamic
    for kind in rng.sample(kinds, len(kinds)) + ["register"] * dynamic + ["gate"] * 2:
        qubit, bit, value = rng.randrange(WIDTH), rng.randrange(2), rng.randrange(4)
        if kind == "measure":
            measure(qubit, bit)
        elif kind == "reset":
            circuit.reset(qubit)
            branches.measure(qubit)
        elif kind == "register":
            with circuit.if_test((early, value)):
                add_gate(lambda bits, value=value: bits[0] + 2 * bits[1] == value)
        elif kind == "bit" and version == 3:
            with circuit.if_test((early[bit], value % 2)) as otherwise:
                add_gate(lambda bits, bit=bit, value=value: bits[bit] == value % 2)
            with otherwise:
                add_gate(lambda bits, bit=bit, value=value: bits[bit] != value % 2)
        else:
            add_gate()
    for bit, qubit in enumerate(rng.sample(range(WIDTH), WIDTH), 2 * dynamic):
        measure(qubit, bit)
    return Exported((qasm2 if version == 2 else qasm3).dumps(circuit), branches.law(), dynamic)


def from_cirq(seed, version, dynamic):
    rng, line = random.Random(seed), cirq.LineQubit.range(WIDTH)
    steps, branches = [], Branches(WIDTH + dynamic)

    def add(gate, qubits=None, conditional=False):
        qubits = qubits or rng.sample(range(WIDTH), cirq.num_qubits(gate))
        step = gate.on(*(line[qubit] for qubit in qubits))
        steps.append(step.with_classical_controls("early") if conditional else step)
        branches.apply(cirq.unitary(gate), qubits, lambda bits: bits[0] or not conditional)

    def any_gate():
        a, b, c = angles(rng, 3)
        powers = [cirq.X, cirq.Y, cirq.Z, cirq.H, cirq.CZ, cirq.CX, cirq.SWAP, cirq.ISWAP]
        powers += [cirq.XX, cirq.YY, cirq.ZZ, cirq.CCX, cirq.CCZ]
        others = [cirq.CSWAP, cirq.FSimGate(a, b), cirq.rx(a), cirq.ry(a).controlled()]
        others += [cirq.PhasedXZGate(x_exponent=a, z_exponent=b, axis_phase_exponent=c)]
        return rng.choice([gate ** rng.choice([1, 0.5, -0.5, a]) for gate in powers] + others)

    for qubit, angle in enumerate(angles(rng, WIDTH)):
        add(cirq.ry(angle), [qubit])
    for _ in range(4):
        add(any_gate())
    if dynamic:
        measured, cleared = rng.randrange(WIDTH), rng.randrange(WIDTH)
        steps += [cirq.measure(line[measured], key="early"), cirq.reset(line[cleared])]
        branches.measure(measured, 0)
        branches.measure(cleared)
        add(rng.choice([cirq.X, cirq.H, cirq.CX, cirq.rx(1.0)]), conditional=True)
    for _ in range(3):
        add(any_gate())
    order, inverted = rng.sample(range(WIDTH), WIDTH), rng.random() < 0.5
    steps.append(cirq.measure(*(line[q] for q in order), key="late", invert_mask=(inverted,)))
    branches.apply(cirq.unitary(cirq.X**inverted), order[:1])
    for bit, qubit in enumerate(order, dynamic):
        branches.measure(qubit, bit)
    circuit = cirq.Circuit(steps, strategy=cirq.InsertStrategy.NEW)
    return Exported(circuit.to_qasm(version=f"{version}.0"), branches.law(), dynamic)


def from_braket(seed):
    rng, circuit = random.Random(seed), Circuit()
    for qubit, angle in enumerate(angles(rng, WIDTH)):
        circuit.ry(qubit, angle)
    for name in rng.sample(list(BRAKET_GATES), 8):
        gate = getattr(Gate, name)(*angles(rng, BRAKET_GATES[name]))
        spare, *qubits = rng.sample(range(WIDTH), gate.qubit_count + 1)
        control = {"control": spare, "control_state": rng.randrange(2)}
        modifiers = rng.choice([{}, {}, control, {"power": rng.choice([-1, 2, 0.5])}])
        circuit.add_instruction(Instruction(gate, qubits, **modifiers))
    if rng.random() < 0.3:
        circuit.unitary(matrix=random_unitary(4, seed=seed).data, targets=rng.sample(range(4), 2))
    branches = Branches(WIDTH)
    for step in circuit.instructions:
        values, basis = np.linalg.eig(step.operator.to_matrix())
        # Only rounding decides on which side of the cut an eigenvalue of -1 falls.
        values = np.where(np.isclose(values, -1), -1 + 0j, values)
        matrix = basis * values**step.power @ np.linalg.inv(basis)
        for on in step.control_state.as_tuple if step.control else ():
            acting = np.diag([1 - on, on])
            matrix = np.kron(acting, matrix) + np.kron(np.eye(2) - acting, np.eye(len(matrix)))
        branches.apply(matrix, [*map(int, step.control), *map(int, step.target)])
    for qubit in range(WIDTH):
        branches.measure(qubit, qubit)
    return Exported(circuit.to_ir(IRType.OPENQASM).source, branches.law(), False)


EXPORTERS = {
    "braket": from_braket,
    **{
        f"{name} {version}{' dynamic' * dynamic}": (
            lambda seed, export=export, v=version, d=dynamic: export(seed, v, d)
        )
        for name, export in (("qiskit", from_qiskit), ("cirq", from_cirq))
        for version in (2, 3)
        for dynamic in (False, True)
    },
}
