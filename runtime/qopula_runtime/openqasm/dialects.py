"""The targets: the forms in which different readers need a program."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, NamedTuple

from qopula_runtime.errors import InputError
from qopula_runtime.program import Program
from qopula_runtime.program.comments import comments

MAX_FLAT_GATES = 2_000_000
"""The most gates that are written out one by one."""

MAX_QIR_GATES = 500_000
"""QIR is flat too, and the QDK holds some kilobytes for each gate while it compiles."""

BRAKET_NAMES = (("cx", "cnot"), ("ccx", "ccnot"))
"""The core gates that Braket knows by another name."""


class Target(NamedTuple):
    summary: str
    form: Literal["qasm3", "qasm2", "qir", "synthesised"] = "qasm3"
    """`synthesised` text needs more than a program's gates, so the compiler writes it."""
    include: bool = True
    flat: bool = False
    renames: tuple[tuple[str, str], ...] = ()

    @property
    def suffix(self) -> str:
        return ".ll" if self.form == "qir" else ".qasm"

    @property
    def reads_back(self) -> bool:
        """Whether `read` gives the program again from its text."""
        return self.form in ("qasm3", "qasm2")


TARGETS: Mapping[str, Target] = {
    "standard": Target("stdgates.inc and nested gate definitions"),
    "braket": Target("Braket's gate names and no include", include=False, renames=BRAKET_NAMES),
    "flat": Target("stdgates.inc, with every definition expanded", flat=True),
    "braket-flat": Target(
        "Braket's gate names, with every definition expanded, for its devices",
        include=False,
        flat=True,
        renames=BRAKET_NAMES,
    ),
    "clifford_t": Target("no rotations, and each AND undone by a measurement", "synthesised"),
    "qasm2": Target("OpenQASM 2 on qelib1.inc", "qasm2"),
    "qir": Target("QIR in the base profile, through the `qdk` extra", "qir"),
}


def render(program: Program, target: str = "standard", *, bare: bool = False) -> str:
    """The program's text for `target`.

    `bare` leaves out the include and the measurements: PennyLane reads flat text of that kind.
    """
    from qopula_runtime.program.printing import print_legacy, print_program

    if target not in TARGETS:
        raise InputError(f"there is no target {target!r}; choose one of {', '.join(TARGETS)}")
    if target == "standard" and not bare:
        return program.text
    chosen = TARGETS[target]
    if chosen.flat:
        program = flatten(program)
    if bare:
        program = replace(program, measured=())
    match chosen.form:
        case "qasm3":
            include = chosen.include and not bare
            return print_program(program, include=include, renames=chosen.renames)
        case "qasm2":
            return print_legacy(program)
        case "qir":
            return _qir(program)
        case "synthesised":
            raise InputError(f"the target {target!r} is written from a model; use `compile`")


def flatten(program: Program) -> Program:
    """The same program with no definitions. One of over `MAX_FLAT_GATES` gates is refused."""
    _require_flat(program, MAX_FLAT_GATES, "flat text")
    return replace(program, definitions=(), body=tuple(program.expand()))


def _require_flat(program: Program, most: int, form: str) -> None:
    gates = sum(program.counts.values())
    if gates > most:
        raise InputError(
            f"the circuit expands to {gates:,} gates, and {form} holds at most {most:,}; use a "
            "target or a backend that takes gate definitions, or a smaller circuit"
        )


def _qir(program: Program) -> str:
    """LLVM text whose output is one array of the bits, bit 0 first."""

    _require_flat(program, MAX_QIR_GATES, "QIR")
    os.environ.setdefault("QDK_PYTHON_TELEMETRY", "none")  # the QDK reads this on import
    try:
        from qdk import TargetProfile, openqasm
    except ImportError:
        raise InputError('the target `qir` needs the QDK: pip install ".[qdk]"') from None
    compiled = openqasm.compile(
        program.text,
        target_profile=TargetProfile.Base,
        output_semantics=openqasm.OutputSemantics.OpenQasm,
    )
    return comments(program.header, ";") + str(compiled)
