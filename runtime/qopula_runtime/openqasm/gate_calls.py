"""Resolves a gate call, with its parameters, modifiers and broadcast, into steps."""

from __future__ import annotations

import math
from collections.abc import Iterator

from openqasm3 import ast

from qopula_runtime.openqasm.limits import MAX_CONTROLS, MAX_MATRIX_QUBITS, MAX_POWER
from qopula_runtime.openqasm.matrices import fractional_power
from qopula_runtime.openqasm.scope import Scope
from qopula_runtime.openqasm.source import Budget, Refusal
from qopula_runtime.openqasm.unitaries import (
    Composite,
    Phase,
    Step,
    Unitary,
    one_qubit_matrix,
    principal,
)


def steps_of(
    node: ast.QuantumGate | ast.QuantumPhase, gate: Unitary, own_controls: int, scope: Scope
) -> Iterator[Step]:
    """One step for each position of the broadcast. `cx` is an `x` with one control of its own."""
    states = [True] * own_controls
    times = 1
    for modifier in reversed(node.modifiers):
        kind = modifier.modifier.name
        if kind in ("ctrl", "negctrl"):
            count = 1 if modifier.argument is None else scope.integer(modifier.argument)
            if not 0 < count <= MAX_CONTROLS:
                raise Refusal(f"`{kind}` takes from 1 to {MAX_CONTROLS} controls, not {count}")
            states = [kind == "ctrl"] * count + states
        else:
            exponent = -1 if modifier.argument is None else scope.number(modifier.argument)
            gate, times = _raised(gate, times, exponent, scope.budget)
        scope.budget.spend(1)
    operands = [scope.wires(operand, "qubit").indices for operand in node.qubits]
    needed = len(states) + _width(gate)
    # A `gphase` may list qubits beyond its controls. They change nothing.
    if len(operands) < needed or (len(operands) > needed and not isinstance(gate, Phase)):
        raise Refusal(f"this gate acts on {needed} qubit(s), and is given {len(operands)}")
    lengths = {len(operand) for operand in operands} - {1}
    if len(lengths) > 1:
        raise Refusal(f"registers of sizes {sorted(lengths)} cannot be paired qubit by qubit")
    length = max(lengths, default=1)
    if isinstance(gate, Phase) and length > 1 and len(operands) > needed:
        raise Refusal("it is unclear how often this `gphase` applies; list only its controls")
    scope.budget.spend(length * (len(operands) + 2))
    for position in range(length):
        qubits = tuple(operand[position % len(operand)] for operand in operands)
        if len(set(qubits)) < len(qubits):
            raise Refusal("a gate is given the same qubit twice")
        controls = tuple(zip(qubits, states, strict=False))
        yield Step(gate, qubits[len(states) : needed], controls, times)


def _width(gate: Unitary) -> int:
    return gate.width if isinstance(gate, Composite) else int(not isinstance(gate, Phase))


def _raised(gate: Unitary, times: int, exponent: float, budget: Budget) -> tuple[Unitary, int]:
    """(gate ** times) ** exponent, as another gate and a whole power."""
    if max(abs(exponent), abs(times * exponent)) > MAX_POWER:
        raise Refusal(f"a power is above the limit of {MAX_POWER:,}")
    if exponent == int(exponent):
        return gate, times * int(exponent)
    if isinstance(gate, Phase):
        return Phase(principal(math.remainder(gate.angle, math.tau) * times) * exponent), 1
    if isinstance(gate, Composite) and gate.width > 1:
        if gate.width > MAX_MATRIX_QUBITS:
            raise Refusal(
                f"a fractional power is read only of a gate on up to {MAX_MATRIX_QUBITS} qubits, "
                "or its controlled form"
            )
        budget.spend(4**gate.width + len(gate.steps))
        return fractional_power(gate, times, exponent), 1
    return one_qubit_matrix(gate).power(times).power(exponent), 1
