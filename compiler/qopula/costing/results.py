"""What a resource report holds. Every number is finite; what cannot be given is None."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from qopula.costing.race import BreakEven as BreakEven
from qopula.lower.outline import Box

Stage = Literal["marginal", "measure"]
Status = Literal["ok", "tolerance_missed", "infinite"]
Cell = str | int | float | None


@dataclass(frozen=True)
class Cost:
    """Logical cost, summed over shots; `qubits` is that of the widest circuit.

    `cx` takes a `ccx` as six. `ccx` are those in the text, and `toffoli` those left where a
    measurement uncomputes an AND. `t_count` is four a Toffoli, the T gates, and the synthesis of
    the `rotations`. `depth` is in layers of gates, with the shots run one after another.
    `queries` are Grover iterates.
    """

    qubits: int = 0
    cx: int = 0
    ccx: int = 0
    toffoli: int = 0
    rotations: int = 0
    t_count: int = 0
    depth: int = 0
    queries: int = 0
    shots: int = 0
    circuits: int = 0


@dataclass(frozen=True)
class BlockCost:
    """One named block, or one kind of block. `share` is of the T count, `cx_share` of the CX."""

    name: str
    cx: int
    ccx: int
    toffoli: int
    rotations: int
    t_count: int
    share: float
    cx_share: float


@dataclass(frozen=True)
class StepCost:
    """One amplitude estimation. `counted_as` labels the step whose circuit was built for it."""

    label: str
    counted_as: str
    amplitude: float
    epsilon: float
    deepest_power: int
    cost: Cost


@dataclass(frozen=True)
class MarginalCost:
    """The first stage for one risk. `order` is K; `iterate` is that of its costliest step."""

    order: int
    iterate: Cost
    total: Cost
    steps: tuple[StepCost, ...]


@dataclass(frozen=True)
class ReportCost:
    """The second stage for one report. An infinite report has no circuits, and costs nothing.

    `iterate` and `state` (A, run once a shot) are those of the report's costliest step. `blocks`
    break down that iterate, and `kinds` groups them. `reason` explains the method and lowering, and
    `allowed` is the error that the tolerance permits. `objective` is what its plan minimises, and
    `bounded_by` says how each line of its error was bounded. A `tilted` plan uses importance
    sampling. `outline` is what a page draws of the iterate.
    """

    measure: str
    status: Status
    method: str | None = None
    lowering: str | None = None
    reason: str | None = None
    allowed: float | None = None
    registers: Mapping[str, int] = field(default_factory=dict)
    iterate: Cost = Cost()
    state: Cost = Cost()
    total: Cost = Cost()
    blocks: tuple[BlockCost, ...] = field(default=(), repr=False)
    kinds: tuple[BlockCost, ...] = field(default=(), repr=False)
    steps: tuple[StepCost, ...] = field(default=(), repr=False)
    objective: str | None = None
    tilted: bool = False
    bounded_by: Mapping[str, str] = field(default_factory=dict)
    outline: tuple[Box, ...] = field(default=(), repr=False)


@dataclass(frozen=True)
class DeepestCircuit:
    """The longest single circuit, at `power` iterates. `cost` is that of one shot."""

    label: str
    power: int
    cost: Cost


@dataclass(frozen=True)
class Synthesis:
    """Each rotation is compiled to `t_per_rotation` T gates, which errs by `rotation_error`.

    So the rotations of any one shot err by `error_budget` at most. If `in_text`, they are those of
    the `clifford_t` text: `t_per_rotation` is then a mean, and `error_budget` bounds the shift in
    an amplitude's angle, which is the same at every power.
    """

    error_budget: float
    rotation_error: float
    t_per_rotation: int
    in_text: bool = False


@dataclass(frozen=True)
class Machine:
    """One machine that runs the job: all shots in turn in `seconds`, the longest in
    `shot_seconds`. `error` is the chance that the longest shot goes wrong. Of the physical qubits,
    `factory_qubits` make up the `factories` of T states.
    """

    physical_qubits: int
    seconds: float
    shot_seconds: float
    error: float
    toffolis_per_second: float
    code_distance: int | None = None
    factory_qubits: int | None = None
    factories: int | None = None


@dataclass(frozen=True)
class PhysicalCost:
    """`frontier` runs from the fewest qubits to the shortest time; if empty, `note` says why."""

    description: str
    parameters: Mapping[str, float]
    max_error: float
    frontier: tuple[Machine, ...] = ()
    note: str | None = None


@dataclass(frozen=True)
class Bound:
    """One quantity: the paper's bound and its formula, beside the planned figure.

    A bound may pass the largest float, and then only `paper_log10` gives it.
    """

    quantity: str
    formula: str
    paper: float | None
    paper_log10: float | None
    planned: float | None


@dataclass(frozen=True)
class PaperBounds:
    """The theorems on EstMarg and EstRM for one report's main expectation."""

    constants: Mapping[str, float | None]
    bounds: tuple[Bound, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class ResourceReport:
    """What a job needs. `blocks` and `kinds` break down `total`, costliest first.

    `warnings` concern this model, and `notes` say how the figures were found. `physical` is by
    hardware profile, and `physical_note` says why it is empty. `paper` is by report, and is
    filled only for a given smoothness. `assumptions` are what the plan takes on trust.
    """

    title: str | None
    tolerance: float
    confidence: float
    estimator: str
    verdict: str
    total: Cost
    stages: Mapping[Stage, Cost]
    marginals: Mapping[str, MarginalCost]
    reports: Mapping[str, ReportCost]
    blocks: tuple[BlockCost, ...]
    kinds: tuple[BlockCost, ...]
    deepest: DeepestCircuit | None
    synthesis: Synthesis
    physical: Mapping[str, PhysicalCost]
    physical_note: str | None
    paper: Mapping[str, PaperBounds]
    break_even: BreakEven | None
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    assumptions: tuple[str, ...] = ()

    @property
    def tolerance_missed(self) -> bool:
        return any(report.status == "tolerance_missed" for report in self.reports.values())

    def to_dict(self) -> dict[str, Any]:
        return {"format": 1, **_plain(asdict(self))}


@dataclass(frozen=True)
class Variant:
    """One row of a table: the settings tried, and their report or the reason there is none."""

    settings: Mapping[str, str]
    report: ResourceReport | None
    reason: str | None = None

    def row(self) -> dict[str, Cell]:
        report = self.report
        cells: dict[str, Cell] = {**self.settings, **dict.fromkeys(_COLUMNS)}
        if report is None:
            return cells | {"status": "not_compiled", "note": self.reason}
        costed = [r for r in report.reports.values() if r.status != "infinite"]
        total = asdict(report.total)
        cells |= {name: total[name] for name in _COLUMNS if name in total}
        cells |= {
            "status": "tolerance_missed" if report.tolerance_missed else "ok",
            "plan": ", ".join(dict.fromkeys(f"{r.method}/{r.lowering}" for r in costed)),
            "note": "; ".join(report.warnings) or None,
        }
        if not costed:
            cells["status"] = "infinite"
        if report.deepest:
            cells["deepest_power"] = report.deepest.power
        if race := report.break_even:
            cells |= {
                "quantum_seconds": race.quantum_seconds,
                "classical_samples": race.samples,
                "classical_seconds": race.classical_seconds,
                "winner": race.winner,
                "rival": race.rival,
                "rival_seconds": race.rival_seconds,
            }
        if machines := [p.frontier[-1] for p in report.physical.values() if p.frontier]:
            cells["physical_qubits"] = min(machines, key=lambda m: m.seconds).physical_qubits
        return cells


_COLUMNS = (
    *("status", "plan", "qubits", "cx", "ccx", "toffoli", "rotations", "t_count", "depth"),
    *("queries", "shots", "deepest_power", "physical_qubits", "quantum_seconds"),
    *("classical_samples", "classical_seconds", "winner", "note", "rival", "rival_seconds"),
)


@dataclass(frozen=True)
class ResourceTable:
    """A sweep or a comparison. `keys` are the settings that vary."""

    title: str | None
    keys: tuple[str, ...]
    variants: tuple[Variant, ...]

    def rows(self) -> list[dict[str, Cell]]:
        """Flat rows, all with the same columns. The machine is the fastest of any profile."""
        return [variant.row() for variant in self.variants]

    def to_dict(self) -> dict[str, Any]:
        return {"format": 1, **_plain(asdict(self)), "rows": _plain(self.rows())}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
