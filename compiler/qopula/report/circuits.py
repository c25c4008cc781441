"""Views of compiled circuits."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from qopula.report.document import Element, Table, Warnings, Words
from qopula.report.wording import count, counted

if TYPE_CHECKING:
    from qopula.driver.compiling import Compilation
    from qopula.driver.verifying import Verification


def compilation_view(compilation: Compilation, folder: Path | None = None) -> Iterator[Element]:
    circuits = compilation.circuits
    what = f"{counted(len(circuits), 'circuit')} for the {compilation.target} target"
    yield Words(what if folder is None else f"Wrote {what}, and manifest.json, to {folder}")
    yield Warnings(compilation.warnings)
    rows = []
    for circuit in circuits:
        counts = circuit.counts
        others = sum(counts.values()) - counts["cx"] - counts["ccx"]
        t_gates = () if circuit.t_count is None else (circuit.t_count,)
        sizes = map(count, (circuit.qubits, counts["cx"], counts["ccx"], others, *t_gates))
        rows.append((circuit.file + " *" * circuit.provisional, *sizes, circuit.encodes))
    header = ["qubits", "cx", "ccx", "other"]
    if any(circuit.t_count is not None for circuit in circuits):
        header.append("T in all")
    yield Table(("file", *header, "encodes"), f"<{'>' * len(header)}~", rows)
    if any(circuit.provisional for circuit in circuits):
        yield Words(
            "* Provisional: it holds planning values where a run would put earlier results "
            "(the VaR, or the first stage's CDFs).",
            "quiet",
        )


def verification_view(verification: Verification) -> Iterator[Element]:
    checks = verification.checks
    verdicts = {True: Words("ok", "good"), False: Words("FAILED", "bad")}
    rows, last = [], None
    for check in checks:
        circuit = "" if check.circuit == last else check.circuit
        verdict = Words("not run") if check.ok and not check.ran else verdicts[bool(check.ok)]
        rows.append((circuit, check.name, verdict, check.detail))
        last = check.circuit
    yield Table(("circuit", "check", "result", "detail"), "~~<~", rows)
    circuits = counted(len({check.circuit for check in checks}), "circuit")
    if failed := [check for check in checks if not check.ok]:
        names = ", ".join(dict.fromkeys(check.circuit for check in failed))
        yield Words(f"{len(failed)} of {counted(len(checks), 'check')} failed, in {names}.", "bad")
    elif checks:
        ran = sum(check.ran for check in checks)
        rest = f" Another {len(checks) - ran:,} could not be run." if ran < len(checks) else ""
        yield Words(f"No mismatch in {counted(ran, 'check')} of {circuits}.{rest}", "good")
    else:
        yield Words("This model has no circuits to verify.")
