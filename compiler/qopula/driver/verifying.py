"""Runs a model's emitted text, and holds it against the classical datapath."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any

from qopula.data.access import decode, marked_encoding, read_bytes
from qopula.driver.checks.anatomy import Anatomy, Mismatch, Unanswerable, dissect
from qopula.driver.checks.branches import Branches
from qopula.driver.checks.claims import Claims
from qopula.driver.checks.iterate import IterateChecks
from qopula.driver.checks.manifest import Entry, Manifest, check_entry, read_manifest
from qopula.driver.checks.state import StateChecks
from qopula.driver.checks.stored import (
    check_stated_work,
    check_stored_entry,
    dissect_stored,
    traced,
)
from qopula.driver.checks.synthesised import SynthesisedText
from qopula.driver.compiling import PLANNER
from qopula.driver.drafts import Draft, drafts
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.lower.clifford_t import fault_tolerant
from qopula.model.model import Model
from qopula.schedule.job import plan_job
from qopula_runtime.errors import InputError
from qopula_runtime.openqasm.dialects import TARGETS, render
from qopula_runtime.openqasm.limits import MAX_CHARACTERS
from qopula_runtime.openqasm.reader import read
from qopula_runtime.program import Program


@dataclass(frozen=True)
class Check:
    """One check of one circuit. One that could not be run is neither `ran` nor `ok`.

    One that has nothing to hold the text against is `ok`, though it never `ran`.
    """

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
    What an earlier planner wrote is checked for what it says it encodes.
    """
    if not isinstance(seed, int) or seed < 0:
        raise InputError(f"the seed must be a whole number, 0 or more, not {seed!r}")
    if directory is not None:
        return Verification(tuple(_check_folder(model, Path(directory), seed)))
    checks: list[Check] = []
    for draft in drafts(plan_job(model)):
        circuit = _circuit(draft)
        try:
            program = read(circuit.amplified(1).text)
        except InputError as refusal:
            checks.append(_not_run(draft.stem, "text", refusal))
        else:
            checks += check_program(
                draft.stem, program, 1, circuit, draft.expected, seed, _bias(draft)
            )
    return Verification(tuple(checks))


def check_program(
    label: str,
    program: Program,
    power: int,
    circuit: AmplitudeCircuit,
    expected: float,
    seed: int,
    bias: float = 0.0,
) -> Iterator[Check]:
    """The checks of a program that should be Q^power A of `circuit`, each run when it is asked for.

    `expected` is the planning value of P(flag = 1), and `bias` the plan's bound on its error.
    """
    try:
        anatomy = dissect(program, circuit, power)
    except Mismatch as mismatch:
        yield _stopped(label, "structure", mismatch)
    else:
        yield from _check_parts(label, StateChecks(anatomy, circuit, expected, seed, bias))


def _circuit(draft: Draft) -> AmplitudeCircuit:
    return AmplitudeCircuit(draft.flag, draft.gate, cost=draft.cost)


def _bias(draft: Draft) -> float:
    return draft.error / abs(draft.scale) if draft.scale else 0.0


def _check_parts(label: str, state: StateChecks) -> Iterator[Check]:
    anatomy, circuit, note = state.anatomy, state.circuit, ""
    yield _structure(label, anatomy)
    yield _attempt(label, "preparations", state.preparations)
    yield _attempt(label, "registers", state.registers)
    yield _attempt(label, "work qubits", state.work_qubits)
    yield _attempt(label, "amplitude", state.amplitude)
    yield _attempt(label, "planning value", state.planning_value)
    if anatomy.iterate is None:
        try:
            anatomy = dissect(read(circuit.amplified(1).text), circuit, 1)
        except InputError as refusal:
            yield _not_run(label, "Grover identity", refusal)
            return
        state = StateChecks(anatomy, circuit, state.expected, state.seed)
        note = " (fresh text: the file has no Q)"
    yield from _check_iterate(label, anatomy, lambda: state.branches, state.seed, note)


def _check_iterate(
    label: str, anatomy: Anatomy, branches: Callable[[], Branches], seed: int, note: str = ""
) -> Iterator[Check]:
    if anatomy.iterate is not None:
        checks = IterateChecks(anatomy, anatomy.iterate, branches, seed)
        yield (marking := _attempt(label, "marking", checks.marking, note))
        yield (reflection := _attempt(label, "reflection", checks.reflection, note))
        if any(check.ran and not check.ok for check in (marking, reflection)):
            # An iterate that leaves its garbage spreads over far too many branches to follow.
            yield _not_run(label, "Grover identity", "a factor of Q is wrong")
        else:
            yield _attempt(label, "Grover identity", checks.identity, note)


def _structure(label: str, anatomy: Anatomy) -> Check:
    return Check(
        label, "structure", True, f"Q^{anatomy.power} A on {anatomy.program.width:,} qubits"
    )


def _attempt(label: str, name: str, check: Callable[[], str], note: str = "") -> Check:
    try:
        return Check(label, name, True, check() + note)
    except Mismatch as mismatch:
        return Check(label, name, False, f"{mismatch}{note}")
    except Unanswerable as reason:
        return Check(label, name, True, f"not run: {reason}", ran=False)
    except InputError as refusal:
        return _not_run(label, name, refusal)


def _not_run(label: str, name: str, refusal: object) -> Check:
    return Check(label, name, False, f"not run: {refusal}", ran=False)


def _stopped(label: str, name: str, fault: object) -> Check:
    return Check(label, name, False, f"{fault}. No further check was run")


def _check_folder(model: Model, directory: Path, seed: int) -> Iterator[Check]:
    manifest = read_manifest(directory)
    if manifest.planner > PLANNER:
        raise InputError(f"a later release of Qopula wrote `{directory}`; verify it with that one")
    if manifest.planner < PLANNER:
        claims = Claims(model, manifest, seed)
        yield _attempt("manifest.json", "manifest", claims.check_reports)
        for entry in manifest.entries:
            yield from _guarded(entry, _check_stored(directory, entry, manifest, claims, seed))
        return
    planned = list(drafts(plan_job(model), manifest.threshold))
    if len(planned) != len(manifest.entries):
        fault = (
            f"it lists {len(manifest.entries)} circuits, and the model has {len(planned)}: give "
            "`verify` the model and the settings that `compile` had"
        )
        yield _stopped("manifest.json", "manifest", fault)
        return
    for entry, draft in zip(manifest.entries, planned, strict=True):
        yield from _guarded(entry, check_file(directory, entry, manifest.target, draft, seed))


def _guarded(entry: Entry, checks: Iterator[Check]) -> Iterator[Check]:
    """A file that cannot be read, or cut into its parts, fails there."""
    try:
        yield from checks
    except InputError as refusal:
        yield _stopped(entry.file, "text", refusal)
    except Mismatch as mismatch:
        yield _stopped(entry.file, "structure", mismatch)


def _text(directory: Path, entry: Entry) -> str:
    content = read_bytes(directory / entry.file, 4 * MAX_CHARACTERS)
    return decode(content, marked_encoding(content) or "utf-8", entry.file)


def check_file(
    directory: Path, entry: Entry, target: str, draft: Draft, seed: int
) -> Iterator[Check]:
    label, text, circuit = entry.file, _text(directory, entry), _circuit(draft)
    if TARGETS[target].form == "synthesised":
        written, circuit = SynthesisedText(text), fault_tolerant(circuit)
        yield _attempt(
            label, "manifest", lambda: check_entry(entry, draft, written.program, written.counts)
        )
        anatomy = written.dissect(circuit, entry.power)
        state = StateChecks(anatomy, circuit, draft.expected, seed, _bias(draft))
        yield _attempt(label, "rotations", lambda: written.check_rotations(entry))
        yield _attempt(
            label, "ANDs", lambda: written.check_ands(anatomy, state.branches.starts, seed)
        )
        yield from _check_parts(label, state)
        return
    if TARGETS[target].reads_back:
        program = read(text, label)
    else:
        program = circuit.amplified(entry.power)
        if _code(text) != _code(render(program, target)):
            raise InputError(f"it is not what the model's circuit gives for `{target}`")
        yield Check(label, "text", True, "it is what the circuit that is checked below gives")
    yield _attempt(label, "manifest", lambda: check_entry(entry, draft, program, program.counts))
    yield from check_program(
        label, program, entry.power, circuit, draft.expected, seed, _bias(draft)
    )


def _code(text: str) -> list[str]:
    """QIR without its comments."""
    return [line for line in text.splitlines() if line and not line.startswith(";")]


def _check_stored(
    directory: Path, entry: Entry, manifest: Manifest, claims: Claims, seed: int
) -> Iterator[Check]:
    label, text, target = entry.file, _text(directory, entry), TARGETS[manifest.target]
    branches = cache(lambda: traced(anatomy, seed))
    if target.form == "synthesised":
        written = SynthesisedText(text)
        program, counts = written.program, written.counts
        yield _attempt(label, "manifest", lambda: check_stored_entry(entry, program, counts))
        anatomy = written.dissect_stored(entry.power)
        yield _attempt(label, "rotations", lambda: written.check_rotations(entry))
        yield _attempt(label, "ANDs", lambda: written.check_ands(anatomy, branches().starts, seed))
    elif target.reads_back:
        program = read(text, label)
        yield _attempt(
            label, "manifest", lambda: check_stored_entry(entry, program, program.counts)
        )
        anatomy = dissect_stored(program, entry.power)
    else:
        detail = f"not run: `{manifest.target}` is not read back, and no fresh plan matches it"
        yield Check(label, "text", True, detail, ran=False)
        return
    yield _structure(label, anatomy)
    yield _attempt(label, "work qubits", lambda: check_stated_work(anatomy, seed))
    yield _attempt(label, "value", lambda: claims.check_value(entry, anatomy.state))
    yield from _check_iterate(label, anatomy, branches, seed)
