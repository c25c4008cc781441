"""A loss prepared by the user's own circuit."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from qopula.circuit.block import Block, Qubits
from qopula.data.access import decode, marked_encoding, read_bytes
from qopula.model.arrays import Floats
from qopula.model.family import ArgumentError, literal
from qopula.model.marginals.discrete import Discrete

MOST_OUTPUT_QUBITS = 22
MOST_BYTES = 1 << 24

_ROUNDING = 1e-24


class UserCircuit(Discrete):
    """The integer in the `output` qubits of `block`, spread evenly from `low` to `high`.

    `probabilities` has one entry for each integer. It comes from a simulation, for planning.
    """

    def __init__(
        self,
        block: Block,
        output: Qubits,
        low: float,
        high: float,
        probabilities: Floats,
        origin: tuple[Path, str] | None = None,
    ) -> None:
        weights = np.where(probabilities > _ROUNDING, probabilities, 0)
        super().__init__(np.linspace(low, high, len(probabilities)), weights)
        self.block, self.output, self.low, self.high = block, output, low, high
        self.probabilities = probabilities
        self._origin = origin

    @property
    def has_cdf(self) -> bool:
        return False

    def describe(self) -> str:
        name = f" {self._origin[0].name}" if self._origin else ""
        return (
            f"circuit{name}, {len(self.output)} of its {self.block.width} qubits read "
            f"from {self.low:.6g} to {self.high:.6g}"
        )

    def source(self) -> str | None:
        if self._origin is None or '"' in str(self._origin[0]):
            return None
        path, register = self._origin
        return (
            f'circuit("{path.as_posix()}", register = "{register}", '
            f"low = {literal(self.low)}, high = {literal(self.high)})"
        )


def read_circuit(path: Path, register: str | None, low: float, high: float) -> UserCircuit:
    """The marginal of an OpenQASM 3 file. `register` may be None where the file has only one."""
    from qopula.qasm.emit import emit  # these are slow to import, and few models need them
    from qopula.qasm.oracle import read_oracle
    from qopula_runtime.simulator import probabilities

    content = read_bytes(path, MOST_BYTES)
    text = decode(content, marked_encoding(content) or "utf-8", path.name)
    block, registers = read_oracle(text, name=path.name)
    if register is None and len(registers) == 1:
        (register,) = registers
    if register is None or register not in registers:
        problem = f"has no register `{register}`" if register else "needs `register` for the loss"
        raise ArgumentError(
            f"{path.name} {problem}",
            "register" if register else None,
            f"its registers are {', '.join(f'`{name}`' for name in registers) or 'none'}",
        )
    output = registers[register]
    if len(output) > MOST_OUTPUT_QUBITS:
        raise ArgumentError(
            f"register `{register}` has {len(output)} qubits; the limit is {MOST_OUTPUT_QUBITS}",
            "register",
            "declare its highest qubits as a register of their own, and name that",
        )
    mass = np.zeros(1 << len(output))
    for outcome, probability in probabilities(emit(block, measured=output)).items():
        mass[outcome] = probability
    return UserCircuit(block, output, low, high, mass, (path.resolve(), register))
