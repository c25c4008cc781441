"""Programs written gate by gate for the embedded backend's tests, and Qiskit's view of them."""

import math

import numpy as np

from qopula_runtime.program import Call, Definition, Program

ARITY = {
    "x": 1,
    "h": 1,
    "z": 1,
    "s": 1,
    "t": 1,
    "ry": 1,
    "rz": 1,
    "cx": 2,
    "cz": 2,
    "swap": 2,
    "ccx": 3,
}


def program(width, body, measured, definitions=()):
    return Program(width, tuple(definitions), tuple(body), tuple(measured))


def random_calls(rng, names, qubits, count):
    calls = []
    for name in rng.choice([name for name in names if ARITY[name] <= len(qubits)], count).tolist():
        chosen = tuple(rng.choice(qubits, ARITY[name], replace=False).tolist())
        calls.append(Call(name, chosen, rng.uniform(-4, 4) if name in ("ry", "rz") else None))
    return calls


def qiskit_law(subject):
    """The measured qubits' probabilities, by Qiskit's state vector."""
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import Statevector

    circuit = QuantumCircuit(subject.width)
    definitions = {definition.name: definition for definition in subject.definitions}

    def add(calls, qubits):
        for name, arguments, angle in calls:
            wires = [qubits[argument] for argument in arguments]
            if name in definitions:
                add(definitions[name].calls, wires)
            else:
                getattr(circuit, name)(*([] if angle is None else [angle]), *wires)

    add(subject.body, range(subject.width))
    return Statevector(circuit).probabilities(list(subject.measured))


def multiplexed_ry(angles, controls, target):
    """RY(angles[controls]) as a Gray-code walk."""
    if not controls:
        return [Call("ry", (target,), float(angles[0]))]
    spectrum = np.reshape(angles, (2,) * len(controls))
    for axis in range(len(controls)):
        low, high = np.take(spectrum, 0, axis), np.take(spectrum, 1, axis)
        spectrum = np.stack([low + high, low - high], axis) / 2
    spectrum, calls = spectrum.ravel().tolist(), []
    for step in range(len(angles)):
        changed = min(((step + 1) & -(step + 1)).bit_length(), len(controls)) - 1
        calls += [
            Call("ry", (target,), spectrum[step ^ step >> 1]),
            Call("cx", (controls[changed], target)),
        ]
    return calls


def prepare(law, qubits):
    calls = []
    for level in reversed(range(len(qubits))):
        masses = np.reshape(law, (-1, 2, 1 << level)).sum(axis=2)
        angles = 2 * np.arctan2(np.sqrt(masses[:, 1]), np.sqrt(masses[:, 0]))
        calls += multiplexed_ry(angles, list(qubits[level + 1 :]), qubits[level])
    return calls


def add_into(addend, total, work):
    """total += addend, by one controlled increment a bit; `work` is as long as `total`."""
    calls = []
    for shift, control in enumerate(addend):
        bits, carries = total[shift:], [control, *work]
        for place in range(len(bits) - 1):
            calls.append(Call("ccx", (carries[place], bits[place], carries[place + 1])))
        for place in reversed(range(len(bits))):
            calls.append(Call("cx", (carries[place], bits[place])))
            if place:
                calls.append(Call("ccx", (carries[place - 1], bits[place - 1], carries[place])))
    return calls


class Sum:
    """Independent registers added into a total, whose law is known by convolution."""

    def __init__(self, laws):
        widths = [int(math.log2(len(law))) for law in laws]
        self.law = np.ones(1)
        for law in laws:
            self.law = np.convolve(self.law, law)
        bits = (len(self.law) - 1).bit_length()
        self.law = np.pad(self.law, (0, (1 << bits) - len(self.law)))
        qubits = iter(range(sum(widths) + 2 * bits + 1))
        *self.registers, self.total, self.work, (self.flag,) = (
            tuple(next(qubits) for _ in range(width)) for width in [*widths, bits, bits, 1]
        )
        preparing, adding = [], []
        for law, register in zip(laws, self.registers, strict=True):
            preparing += prepare(law, register)
            adding += add_into(register, self.total, self.work)
        self.definitions = [
            Definition("load", self.flag, tuple(preparing)),
            Definition("add", self.flag, tuple(adding)),
        ]

    def flagged(self, chances):
        """The program whose flag reads 1 with chances[total], and its amplitude."""
        bits = len(self.total)
        turn = multiplexed_ry(2 * np.arcsin(np.sqrt(chances)), list(range(bits)), bits)
        every = tuple(range(self.flag))
        body = [Call("load", every), Call("add", every), Call("turn", (*self.total, self.flag))]
        definitions = [*self.definitions, Definition("turn", bits + 1, tuple(turn))]
        return program(self.flag + 1, body, [self.flag], definitions), float(self.law @ chances)

    def above(self, threshold):
        return self.flagged((np.arange(len(self.law)) > threshold).astype(float))

    def quantile(self, level):
        return int(np.searchsorted(np.cumsum(self.law), level))


def bell(qubits, reach=4.5):
    law = np.exp(-0.5 * np.linspace(-reach, reach, 1 << qubits) ** 2)
    return law / law.sum()
