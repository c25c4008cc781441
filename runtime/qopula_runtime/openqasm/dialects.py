"""The forms of OpenQASM 3 that different readers need."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from qopula_runtime.errors import InputError
from qopula_runtime.program import Program

MAX_FLAT_GATES = 2_000_000
"""The most gates that are written out one by one."""

BRAKET_NAMES = (("cx", "cnot"), ("ccx", "ccnot"))
"""The core gates that Braket knows by another name."""


class Dialect(NamedTuple):
    summary: str
    include: bool = True
    flat: bool = False
    renames: tuple[tuple[str, str], ...] = ()


TARGETS: Mapping[str, Dialect] = {
    "standard": Dialect("stdgates.inc and nested gate definitions"),
    "braket": Dialect("Braket's gate names and no include", include=False, renames=BRAKET_NAMES),
    "flat": Dialect("stdgates.inc, with every definition expanded", flat=True),
    "braket-flat": Dialect(
        "Braket's gate names, with every definition expanded, for its devices",
        include=False,
        flat=True,
        renames=BRAKET_NAMES,
    ),
}


def render(program: Program, target: str = "standard", *, bare: bool = False) -> str:
    """The program's text for `target`.

    `bare` leaves out the include and the measurements: PennyLane reads flat text of that kind.
    """
    from qopula_runtime.openqasm.printing import print_program

    if target not in TARGETS:
        raise InputError(f"there is no target {target!r}; choose one of {', '.join(TARGETS)}")
    if target == "standard" and not bare:
        return program.text
    dialect = TARGETS[target]
    if dialect.flat:
        program = flatten(program)
    if bare:
        program = replace(program, measured=())
    return print_program(program, include=dialect.include and not bare, renames=dialect.renames)


def flatten(program: Program) -> Program:
    """The same program with no definitions. One of over `MAX_FLAT_GATES` gates is refused."""
    gates = sum(program.counts.values())
    if gates > MAX_FLAT_GATES:
        raise InputError(
            f"the circuit expands to {gates:,} gates, and flat text holds at most "
            f"{MAX_FLAT_GATES:,}; use a target or a backend that takes gate definitions, "
            "or a smaller circuit"
        )
    return replace(program, definitions=(), body=tuple(program.expand()))
