"""The rows of the risks that only a circuit gives."""

from __future__ import annotations

import hashlib
import math

from qopula.circuit.block import Block, Qubits
from qopula.data.access import decode, marked_encoding, read_bytes
from qopula.language.loans import LOANS
from qopula.model.expression import Number
from qopula.model.family import ArgumentError, Arguments, Family, Parameter
from qopula.model.generated.sde import MOST_STEPS, Sde
from qopula.model.generated.user_circuit import MOST_OUTPUT_QUBITS, UserCircuit
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.discrete import constant
from qopula.model.origin import Origin
from qopula.qasm.oracle import read_oracle

MOST_CIRCUIT_BYTES = 1 << 24


def _sde(given: Arguments) -> Marginal:
    start, horizon = given.number("start"), given.positive("horizon")
    steps = given.whole("steps", 1)
    if steps > MOST_STEPS:
        raise ArgumentError(
            f"`steps` is {steps:,}; the limit is {MOST_STEPS:,}",
            "steps",
            "take fewer steps: each adds a noise register and its arithmetic to the circuit",
        )
    terms = (given.require(name) for name in ("drift", "volatility"))
    drift, volatility = (Number(x) if isinstance(x, int | float) else x for x in terms)
    sde = Sde(start, drift, volatility, horizon, steps)
    sde.check()
    least, greatest = sde.sampled_range
    return constant(least) if math.isclose(least, greatest, rel_tol=1e-10) else sde


def _circuit(given: Arguments) -> Marginal:
    path, low, high = given.require("path"), given.number("low"), given.number("high")
    if high < low:
        raise ArgumentError(f"`high` ({high:g}) is below `low` ({low:g})", "high", "swap them")
    named = given.require("register") if "register" in given else None
    content = read_bytes(path, MOST_CIRCUIT_BYTES)
    block, register, output = _read_circuit(content, path.name, named)
    if low == high:
        return constant(low)
    origin = Origin(path.name, hashlib.sha256(content).hexdigest(), None, (), 0)
    return UserCircuit(block, output, low, high, path.resolve(), register, origin=origin)


def _read_circuit(content: bytes, name: str, register: str | None) -> tuple[Block, str, Qubits]:
    """An OpenQASM file's circuit and its register, which may be None where there is only one."""
    text = decode(content, marked_encoding(content) or "utf-8", name)
    block, registers = read_oracle(text, name=name)
    if register is None and len(registers) == 1:
        (register,) = registers
    if register is None or register not in registers:
        problem = f"has no register `{register}`" if register else "needs `register` for the loss"
        raise ArgumentError(
            f"{name} {problem}",
            "register" if register else None,
            f"its registers are {', '.join(f'`{known}`' for known in registers) or 'none'}",
        )
    output = registers[register]
    if len(output) > MOST_OUTPUT_QUBITS:
        raise ArgumentError(
            f"register `{register}` has {len(output)} qubits; the limit is {MOST_OUTPUT_QUBITS}",
            "register",
            "declare its highest qubits as a register of their own, and name that",
        )
    return block, register, output


SDE = Family(
    "sde",
    (
        Parameter("start"),
        Parameter("drift", "expression"),
        Parameter("volatility", "expression"),
        Parameter("horizon"),
        Parameter("steps"),
    ),
    _sde,
    "sde(start = 100, drift = 0.05 * x, volatility = 0.2 * x, horizon = 1, steps = 4)",
)
CIRCUIT = Family(
    "circuit",
    (Parameter("path", "qasm"), Parameter("register", "text"), Parameter("low"), Parameter("high")),
    _circuit,
    'circuit("oracle.qasm", register = "loss", low = 0, high = 100)',
)
GENERATED = (SDE, CIRCUIT, LOANS)
