"""What a run gives back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from qopula.display import Displayed

Status = Literal["ok", "tolerance_missed", "infinite"]
Interval = tuple[float, float]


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
    """A risk's share of an allocation, or its stand-alone measure in a diversification."""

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
    """`queries` are the report's own; those of the first stage stand with each marginal.

    `allowed` is the error that the tolerance permits, `reason` why the method was chosen, and
    `registers` the qubits of each risk or latent. An infinite report has no value or interval.
    `bounded_by` says how each line of `error` was bounded. `qubits`, `gates` and `depth` are those
    of one Grover iterate of its costliest circuit, and `blocks` that iterate's gates by name.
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


@dataclass(frozen=True)
class MarginalResult:
    """A marginal as the first stage estimated it: `cdf` at `losses`, beside the planning CDF."""

    order: int
    coefficients: tuple[float, ...]
    coefficient_error: float
    queries: int
    losses: tuple[float, ...]
    cdf: tuple[float, ...]
    planning_cdf: tuple[float, ...]
    method: Literal["hermite", "quantiles"] = "hermite"


@dataclass(frozen=True)
class RunResult(Displayed):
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

    @property
    def queries(self) -> int:
        """Grover iterates over both stages."""
        return sum(r.queries for r in self.reports.values()) + sum(
            marginal.queries for marginal in self.marginals.values()
        )

    def to_dict(self) -> dict[str, Any]:
        return {"format": 1, **_plain(asdict(self)), "queries": self.queries}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple | list) else value
