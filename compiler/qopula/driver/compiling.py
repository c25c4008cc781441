"""A model's circuits as files, with a manifest that says what each one encodes."""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from qopula.data.atomic import write_atomically
from qopula.datapath.nodes import Flag
from qopula.display import Displayed
from qopula.language.writing import format_measure
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.lower.choice import choose
from qopula.lower.job import Job, PlannedReport, Task, plan_job
from qopula.model.expression import Apply, Expression, Number
from qopula.model.model import Model
from qopula.plan.hermite import PEAK
from qopula.plan.ladder import Plan
from qopula.plan.payoff import QUANTITY, Payoff
from qopula.plan.procedure import main_payoff, payoff_error
from qopula.plan.question import pose
from qopula.plan.statistics import Chance, Expectation, Statistic, TailMean
from qopula.plan.survey import Survey
from qopula_runtime.errors import InputError
from qopula_runtime.openqasm.dialects import TARGETS, render
from qopula_runtime.program import Program

MOST_POWER = 10**12


@dataclass(frozen=True, eq=False)
class Circuit:
    """Q^power A on the register `q`, measuring q[flag].

    At power 0, offset + scale * P(flag = 1) is the expectation that `encodes` names. A
    `provisional` circuit holds planning values where a run would put earlier results.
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
    _circuit: AmplitudeCircuit = field(repr=False)

    @property
    def _program(self) -> Program:
        return self._circuit.amplified(self.power)

    @property
    def flag(self) -> int:
        return self._circuit.flag_qubit

    @property
    def qubits(self) -> int:
        return self._program.width

    @property
    def counts(self) -> Mapping[str, int]:
        """The file's gates, with every definition expanded."""
        return {"cx": 0, "ccx": 0, **self._program.counts}

    @cached_property
    def text(self) -> str:
        return render(self._program, self.target)

    def to_qiskit(self) -> Any:
        """The circuit as a `QuantumCircuit`. It needs the `qiskit` extra."""
        try:
            from qiskit_qasm3_import import convert
        except ImportError as missing:
            raise InputError('Qiskit is not installed: pip install ".[qiskit]"') from missing
        return convert(self._program.ast)

    def to_dict(self) -> dict[str, Any]:
        keys = "file stage report risk encodes power flag scale offset qubits counts provisional"
        return {key: getattr(self, key) for key in keys.split()}


@dataclass(frozen=True, eq=False)
class Compilation(Displayed):
    circuits: tuple[Circuit, ...]
    target: str
    threshold: float | None
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        circuits = [circuit.to_dict() for circuit in self.circuits]
        return {
            "format": 1,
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
    circuits, taken = [], {"manifest"}
    for draft in drafts(job, threshold):
        header = "\n".join(
            [
                *([model.title] if model.title else []),
                f"Q^{power} A for {draft.encodes}",
                f"At power 0 that is {draft.offset!r} + {draft.scale!r} * P(flag = 1).",
            ]
        )
        circuit = AmplitudeCircuit(draft.flag, draft.gate, header)
        circuits.append(
            Circuit(
                _file_name(draft.stem, taken),
                "marginal" if draft.report is None else "measure",
                draft.report,
                draft.risk,
                draft.encodes,
                draft.scale,
                draft.offset,
                draft.provisional,
                power,
                target,
                circuit,
            )
        )
    return Compilation(tuple(circuits), target, threshold, (*model.warnings, *job.warnings))


@dataclass(frozen=True, eq=False)
class Draft:
    """A circuit before it is emitted. `expected` is the planning value of P(flag = 1)."""

    stem: str
    gate: str
    flag: Flag
    encodes: str
    scale: float
    offset: float
    expected: float
    report: str | None = None
    risk: str | None = None
    provisional: bool = False


def drafts(job: Job, threshold: float | None = None) -> Iterator[Draft]:
    for coefficient in job.coefficients:
        name, k = coefficient.expansion.risk.name, coefficient.k
        yield Draft(
            f"{name}_hermite_{k}",
            f"hermite_{k}",
            coefficient.flag,
            f"the Hermite coefficient {k} of {name}",
            2 * PEAK,
            -PEAK,
            coefficient.goal.guess or 0.0,
            risk=name,
        )
    for planned in job.reports:
        for task in planned.tasks:
            yield from _task_drafts(job.model, planned, task, threshold)


def _task_drafts(
    model: Model, planned: PlannedReport, task: Task, threshold: float | None
) -> Iterator[Draft]:
    plan, inquiry = task.choice.plan, planned.inquiry
    survey, stem = plan.survey, task.label.replace("/", "_")
    statistic = survey.question.statistic
    alone = None if task is planned.tasks[0] else survey.question.risks[0].name

    def draft(
        stem: str, plan: Plan, payoff: Payoff, encodes: str, start: float, sign: int = 1
    ) -> Draft:
        encoded = plan.encoding.encode(payoff, 0.1 * payoff_error(plan.survey))
        return Draft(
            stem,
            "payoff",
            encoded.flag,
            encodes,
            float(sign * encoded.scale),
            float(start),
            encoded.amplitude,
            inquiry.report.name,
            alone,
            bool(task.estimated),
        )

    if isinstance(statistic, Chance | Expectation):
        payoff, sign = main_payoff(survey, plan.encoding), inquiry.signs[0]
        measure = format_measure(inquiry.report.measure, model.total)
        yield draft(stem, plan, payoff, measure, inquiry.constant + payoff.base, sign)
        return
    given = threshold is not None and alone is None
    at = (
        threshold
        if threshold is not None and given
        else plan.encoding.at_or_below(survey.threshold)
    )
    quantity = alone or "total"
    written = survey.question.written

    def plan_for(expression: Expression, other: Statistic) -> Plan:
        """A given threshold gets a grid on which its own expectation meets the tolerance."""
        if not given:
            return plan
        question = pose(task.label, model, expression, other)
        return choose(Survey(question, model.settings.tolerance), model.settings, None).plan

    found = []
    if isinstance(statistic, TailMean):
        excess = Apply("max", (Apply("-", (written, Number(at))), Number(0.0)))
        own = plan_for(excess, Expectation())
        payoff = Payoff(QUANTITY, at if own is plan else 0.0)
        found.append(draft(stem, own, payoff, f"E[({quantity} - {at:.10g})+]", 0.0))
        for name in statistic.shares:
            payoff = Payoff(name, plan.encoding.limits(name)[0], low=at)
            encodes = f"E[({name} - {payoff.base:.10g}); total > {at:.10g}]"
            found.append(replace(draft(f"{stem}_{name}", plan, payoff, encodes, 0.0), risk=name))
        stem += "_var"
    own = plan_for(written, Chance(at, True, True))
    encodes = f"P({quantity} > {at:.10g})"
    if own.survey.level >= 0.5:
        found.append(draft(stem, own, Payoff(low=at), encodes, 0.0))
    else:
        found.append(draft(stem, own, Payoff(high=at), encodes, 1.0, -1))
    yield from (replace(each, provisional=each.provisional or not given) for each in found)


def _file_name(stem: str, taken: set[str]) -> str:
    """Unique even where the file system ignores case."""
    stem = re.sub(r"[^\w]", "_", stem).encode()[:180].decode(errors="ignore")
    name, number = stem, 1
    while name.casefold() in taken:
        number += 1
        name = f"{stem}_{number}"
    taken.add(name.casefold())
    return f"{name}.qasm"
