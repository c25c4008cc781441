"""Runs a model's emitted text, and holds it against the classical datapath."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from qopula.data.access import decode, marked_encoding, read_bytes
from qopula.driver.checks.anatomy import Anatomy, Mismatch, dissect
from qopula.driver.checks.iterate import IterateChecks
from qopula.driver.checks.manifest import Entry, check_entry, read_manifest
from qopula.driver.checks.state import StateChecks
from qopula.driver.compiling import Draft, drafts
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.lower.job import plan_job
from qopula.model.model import Model
from qopula_runtime.errors import InputError
from qopula_runtime.openqasm.limits import MAX_CHARACTERS
from qopula_runtime.openqasm.reader import read
from qopula_runtime.program import Program


@dataclass(frozen=True)
class Check:
    """One check of one circuit. One that could not be run is neither `ran` nor `ok`."""

    circuit: str
    name: str
    ok: bool
    detail: str
    ran: bool = True


@dataclass(frozen=True)
class Verification:
    checks: tuple[Check, ...]

    @property
    def ok(self) -> bool:
        return all(check.ok for check in self.checks)

    def to_dict(self) -> dict[str, Any]:
        return {"format": 1, "ok": self.ok, "checks": [asdict(check) for check in self.checks]}


def verify(
    model: Model, *, seed: int = 0, directory: str | os.PathLike[str] | None = None
) -> Verification:
    """Check each of the model's circuits, as text. `seed` picks the sampled branches.

    The text is fresh, or with `directory` what `compile` wrote there, at any power and target.
    """
    if not isinstance(seed, int) or seed < 0:
        raise InputError(f"the seed must be a whole number, 0 or more, not {seed!r}")
    if directory is not None:
        return Verification(tuple(_check_folder(model, Path(directory), seed)))
    checks: list[Check] = []
    for draft in drafts(plan_job(model)):
        circuit = AmplitudeCircuit(draft.flag, draft.gate)
        try:
            program = read(circuit.amplified(1).text)
        except InputError as refusal:
            checks.append(_not_run(draft.stem, "text", refusal))
        else:
            checks += check_program(draft.stem, program, 1, circuit, draft.expected, seed)
    return Verification(tuple(checks))


def check_program(
    label: str, program: Program, power: int, circuit: AmplitudeCircuit, expected: float, seed: int
) -> Iterator[Check]:
    """The checks of a program that should be Q^power A of `circuit`, each run when it is asked for.

    `expected` is the planning value of P(flag = 1).
    """
    try:
        anatomy = dissect(program, circuit, power)
    except Mismatch as mismatch:
        yield Check(label, "structure", False, f"{mismatch}. No further check was run")
        return
    yield Check(label, "structure", True, f"Q^{power} A on {program.width:,} qubits")
    state = StateChecks(anatomy, expected, seed)
    yield _attempt(label, "preparations", state.preparations)
    yield _attempt(label, "registers", state.registers)
    yield _attempt(label, "work qubits", state.work_qubits)
    yield _attempt(label, "amplitude", state.amplitude)
    yield _attempt(label, "planning value", state.planning_value)
    yield from _check_iterate(label, anatomy, state)


def _check_iterate(label: str, anatomy: Anatomy, state: StateChecks) -> Iterator[Check]:
    note = ""
    if anatomy.iterate is None:
        try:
            anatomy = dissect(read(anatomy.circuit.amplified(1).text), anatomy.circuit, 1)
        except InputError as refusal:
            yield _not_run(label, "Grover identity", refusal)
            return
        state = StateChecks(anatomy, state.expected, state.seed)
        note = " (fresh text: the file has no Q)"
    if anatomy.iterate is not None:
        checks = IterateChecks(anatomy, anatomy.iterate, state)
        yield _attempt(label, "marking", checks.marking, note)
        yield _attempt(label, "reflection", checks.reflection, note)
        yield _attempt(label, "Grover identity", checks.identity, note)


def _attempt(label: str, name: str, check: Callable[[], str], note: str = "") -> Check:
    try:
        return Check(label, name, True, check() + note)
    except Mismatch as mismatch:
        return Check(label, name, False, f"{mismatch}{note}")
    except InputError as refusal:
        return _not_run(label, name, refusal)


def _not_run(label: str, name: str, refusal: InputError) -> Check:
    return Check(label, name, False, f"not run: {refusal}", ran=False)


def _check_folder(model: Model, directory: Path, seed: int) -> Iterator[Check]:
    manifest = read_manifest(directory)
    job = plan_job(model)
    planned = list(drafts(job, manifest.threshold))
    if len(planned) != len(manifest.entries):
        detail = (
            f"it lists {len(manifest.entries)} circuits, and the model has {len(planned)}: give "
            "`verify` the model and the settings that `compile` had. No further check was run"
        )
        yield Check("manifest.json", "manifest", False, detail)
        return
    for entry, draft in zip(manifest.entries, planned, strict=True):
        yield from _check_file(directory / entry.file, entry, draft, seed)


def _check_file(path: Path, entry: Entry, draft: Draft, seed: int) -> Iterator[Check]:
    try:
        content = read_bytes(path, 4 * MAX_CHARACTERS)
        program = read(decode(content, marked_encoding(content) or "utf-8", path.name), path.name)
    except InputError as refusal:
        yield Check(entry.file, "text", False, f"{refusal}. No further check was run")
        return
    yield _attempt(entry.file, "manifest", lambda: check_entry(entry, draft, program))
    circuit = AmplitudeCircuit(draft.flag, draft.gate)
    yield from check_program(entry.file, program, entry.power, circuit, draft.expected, seed)
