"""A model's circuits as files, with a manifest that says what each one encodes."""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from qopula.data.atomic import write_atomically
from qopula.driver.drafts import drafts
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.lower.clifford_t import CliffordT, amplitude_error, clifford_t, rotation_error
from qopula.model.model import Model
from qopula.schedule.job import forecast, plan_job
from qopula_runtime.errors import InputError
from qopula_runtime.openqasm.dialects import TARGETS, render
from qopula_runtime.program import Program

MOST_POWER = 10**12
PLANNER = 3
"""Rises when plans change, so that `verify` knows which folders a fresh plan should match."""


@dataclass(frozen=True, eq=False)
class Circuit:
    """Q^power A on the register `q`, measuring q[flag].

    At power 0, offset + scale * P(flag = 1) is the expectation that `encodes` names. A
    `provisional` circuit holds planning values where a run would put earlier results. `error`
    bounds what its grid and rounding do to that expectation, and for the `clifford_t` target,
    `synthesis_error` what its synthesised rotations do.

    >>> import qopula
    >>> model = qopula.parse("risk Loss ~ uniform(0, 100)\\nreport ruin = prob(total > 90)")
    >>> (circuit,) = qopula.compile(model).circuits
    >>> circuit.file, f"q[{circuit.flag}]" in circuit.text
    ('ruin.qasm', True)
    """

    file: str
    stage: Literal["marginal", "measure"]
    report: str | None
    risk: str | None
    encodes: str
    scale: float
    offset: float
    provisional: bool
    power: int
    target: str
    error: float
    _circuit: AmplitudeCircuit = field(repr=False)
    _written: CliffordT | None = field(default=None, repr=False)
    synthesis_error: float | None = None

    @property
    def _program(self) -> Program:
        return self._circuit.amplified(self.power)

    @property
    def flag(self) -> int:
        return self._written.flag if self._written else self._circuit.flag_qubit

    @property
    def qubits(self) -> int:
        return self._written.qubits if self._written else self._program.width

    @property
    def counts(self) -> Mapping[str, int]:
        """The file's gates, with every definition expanded."""
        return {"cx": 0, "ccx": 0, **(self._written or self._program).counts}

    @property
    def t_count(self) -> int | None:
        """The T gates of `clifford_t` text."""
        return self._written.t_count if self._written else None

    @property
    def angle_error(self) -> float | None:
        return self._written.angle_error if self._written else None

    @cached_property
    def text(self) -> str:
        return self._written.text if self._written else render(self._program, self.target)

    def to_qiskit(self) -> Any:
        """The circuit as a `QuantumCircuit`. It needs the `qiskit` extra."""
        try:
            from qiskit_qasm3_import import convert, parse
        except ImportError as missing:
            raise InputError('Qiskit is not installed: pip install ".[qiskit]"') from missing
        return parse(self.text) if self._written else convert(self._program.ast)

    def to_dict(self) -> dict[str, Any]:
        keys = "file stage report risk encodes power flag scale offset qubits counts provisional"
        keys += " error t_count angle_error synthesis_error"
        return {key: getattr(self, key) for key in keys.split()}


@dataclass(frozen=True, eq=False)
class Compilation:
    circuits: tuple[Circuit, ...]
    target: str
    threshold: float | None
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        circuits = [circuit.to_dict() for circuit in self.circuits]
        return {
            "format": 1,
            "planner": PLANNER,
            "target": self.target,
            "threshold": self.threshold,
            "circuits": circuits,
            "warnings": list(self.warnings),
        }

    def write(self, directory: str | os.PathLike[str]) -> None:
        """Write each circuit and `manifest.json`. Other files in the directory are left alone."""
        files = {circuit.file: circuit.text for circuit in self.circuits}
        files["manifest.json"] = json.dumps(self.to_dict(), indent=2, ensure_ascii=False) + "\n"
        try:
            Path(directory).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder `{directory}`: {error.strerror}") from error
        for name, text in files.items():
            write_atomically(Path(directory, name), text)


def compile(
    model: Model, *, target: str = "standard", power: int = 0, threshold: float | None = None
) -> Compilation:
    """The model's circuits, each with `power` Grover iterates.

    `threshold` stands in for the VaR in the circuits of `var`, `tvar` and `allocation` reports.
    """
    if target not in TARGETS:
        raise InputError(f"there is no target `{target}`; choose one of {', '.join(TARGETS)}")
    if not isinstance(power, int) or not 0 <= power <= MOST_POWER:
        raise InputError(
            f"the power must be a whole number from 0 to {MOST_POWER:.0e}, not {power}"
        )
    if threshold is not None and not math.isfinite(threshold):
        raise InputError(f"the threshold must be a finite number, not {threshold}")
    job = plan_job(model)
    synthesised = TARGETS[target].form == "synthesised"
    precision = rotation_error((s.flag, s.goal) for s in forecast(job)) if synthesised else None
    circuits, taken = [], {"manifest"}
    for draft in drafts(job, threshold):
        header = "\n".join(
            [
                *([model.title] if model.title else []),
                f"Q^{power} A for {draft.encodes}",
                f"At power 0 that is {draft.offset!r} + {draft.scale!r} * P(flag = 1).",
            ]
        )
        circuit = AmplitudeCircuit(draft.flag, draft.gate, header, cost=draft.cost)
        written = None if precision is None else clifford_t(circuit, power, precision)
        # An amplitude that the planner cannot know is taken where synthesis moves it most.
        amplitude = 0.5 if math.isnan(draft.expected) else draft.expected
        circuits.append(
            Circuit(
                _file_name(draft.stem, taken) + TARGETS[target].suffix,
                "marginal" if draft.report is None else "measure",
                draft.report,
                draft.risk,
                draft.encodes,
                draft.scale,
                draft.offset,
                draft.provisional,
                power,
                target,
                float(draft.error),
                circuit,
                written,
                abs(draft.scale) * amplitude_error(amplitude, written.angle_error)
                if written
                else None,
            )
        )
    return Compilation(
        tuple(circuits), target, threshold, (*model.warnings, *job.warnings, *job.assumptions)
    )


def _file_name(stem: str, taken: set[str]) -> str:
    """Unique even where the file system ignores case."""
    stem = re.sub(r"[^\w]", "_", stem).encode()[:180].decode(errors="ignore")
    name, number = stem, 1
    while name.casefold() in taken:
        number += 1
        name = f"{stem}_{number}"
    taken.add(name.casefold())
    return name
