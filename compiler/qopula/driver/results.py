"""What a run gives back."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, is_dataclass
from typing import Any, Literal

from qopula.lower.outline import Box
from qopula.model.spelling import shorten
from qopula.version import VERSION

Status = Literal["ok", "tolerance_missed", "infinite"]
Interval = tuple[float, float]

_REPORTS_IN_REPR = 5


@dataclass(frozen=True)
class ErrorBudget:
    """Where a report's error comes from, in the report's own units."""

    grid: float = 0.0
    rounding: float = 0.0
    marginals: float = 0.0
    estimation: float = 0.0
    synthesis: float = 0.0


@dataclass(frozen=True)
class Part:
    """A risk's share or stand-alone measure, or a curve's VaR at one level."""

    value: float
    interval: Interval


@dataclass(frozen=True)
class SearchStep:
    """One test of the VaR search: the measured P(total > threshold)."""

    threshold: float
    probability: float
    interval: Interval


@dataclass(frozen=True)
class ReportResult:
    """One report's answer. It has no value or interval if it is infinite, or if the run stopped.

    `queries` are the report's own: those of the first stage stand with each marginal, and work that
    reports share stands with the first of them. `allowed` is the error that the tolerance permits,
    and `bounded_by` says how each line of `error` was bounded. `reason` is why the method was
    chosen, and `registers` are the qubits of each risk or latent. `qubits`, `gates` and `depth` are
    those of one Grover iterate of its costliest circuit. `blocks` are that iterate's gates by name,
    and `outline` is what a page draws of it. `classical` says which steps were worked out
    classically, besides those of every run.

    >>> import qopula
    >>> model = qopula.parse("risk Loss ~ uniform(0, 100)\\nreport capital = var(90%)")
    >>> capital = qopula.run(model, seed=1).reports["capital"]
    >>> low, high = capital.interval
    >>> capital.status, low <= 90 <= high
    ('ok', True)
    """

    measure: str
    status: Status
    value: float | None = None
    interval: Interval | None = None
    queries: int = 0
    error: ErrorBudget = field(default_factory=ErrorBudget)
    parts: Mapping[str, Part] = field(default_factory=dict)
    allowed: float | None = None
    shots: int = 0
    method: str | None = None
    lowering: str | None = None
    reason: str | None = None
    registers: Mapping[str, int] = field(default_factory=dict)
    search: tuple[SearchStep, ...] = ()
    bounded_by: Mapping[str, str] = field(default_factory=dict)
    objective: str | None = None
    tilted: bool = False
    qubits: int | None = None
    gates: int | None = None
    depth: int | None = None
    blocks: Mapping[str, int] = field(default_factory=dict)
    outline: tuple[Box, ...] = ()
    classical: tuple[str, ...] = ()

    def __repr__(self) -> str:
        parts = f"; {len(self.parts):,} parts" if self.parts else ""
        return f"<ReportResult: {shorten(self.measure)} = {_answer(self)}{parts}>"


@dataclass(frozen=True)
class MarginalResult:
    """A marginal as the first stage estimated it: `cdf` at `losses`, beside the planning CDF.

    By `quantiles`, `order` counts the knots, and `coefficients` are their tail probabilities.
    """

    order: int
    coefficients: tuple[float, ...] = field(repr=False)
    coefficient_error: float
    queries: int
    losses: tuple[float, ...] = field(repr=False)
    cdf: tuple[float, ...] = field(repr=False)
    planning_cdf: tuple[float, ...] = field(repr=False)
    method: Literal["hermite", "quantiles"] = "hermite"


@dataclass(frozen=True)
class RunResult:
    """`simulated` is False only for a real device. `noisy` marks a device or a copy of one."""

    backend: str
    simulation: Literal["exact", "sampled"] | None
    warnings: tuple[str, ...]
    reports: Mapping[str, ReportResult]
    marginals: Mapping[str, MarginalResult]
    seed: int
    title: str | None
    tolerance: float
    confidence: float
    model: Mapping[str, Any] = field(default_factory=dict)
    simulated: bool = True
    noisy: bool = False
    version: str = VERSION

    @property
    def queries(self) -> int:
        """Grover iterates over both stages."""
        return sum(r.queries for r in self.reports.values()) + sum(
            marginal.queries for marginal in self.marginals.values()
        )

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `qopula run`. A number that is not finite is None."""
        return {"format": 1, **plain(self), "queries": self.queries}

    def __repr__(self) -> str:
        lines = [f"  {shorten(name)} = {_answer(r)}" for name, r in self.reports.items()]
        if (rest := len(lines) - _REPORTS_IN_REPR) > 1:
            lines[_REPORTS_IN_REPR:] = [f"  and {rest:,} more reports"]
        title = f' "{shorten(self.title)}"' if self.title else ""
        where = f"{'simulated' if self.simulated else 'run'} on {shorten(self.backend)}"
        warned = f", {len(self.warnings)} warning{'s' if len(self.warnings) > 1 else ''}"
        head = f"<RunResult{title}: {where}, seed {self.seed}{warned if self.warnings else ''}"
        return "\n".join([head, *lines]) + ">"


def _answer(report: ReportResult) -> str:
    if report.value is None or report.interval is None:
        return "infinite" if report.status == "infinite" else "no value"
    low, high = report.interval
    missed = ", tolerance missed" if report.status == "tolerance_missed" else ""
    return f"{report.value:.6g} ({low:.6g} to {high:.6g}{missed})"


def plain(value: Any) -> Any:
    """As JSON holds it: dicts and lists, with None for a number that is not finite."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, tuple | list) else value
