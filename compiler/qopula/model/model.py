"""A checked model: risks, their copula, the wanted measures and the settings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from qopula.model.copulas.base import Copula
from qopula.model.expression import Expression
from qopula.model.marginals.base import Marginal
from qopula.model.spelling import shorten


@dataclass(frozen=True)
class Risk:
    name: str
    marginal: Marginal


@dataclass(frozen=True)
class VaR:
    """The quantile at `level` of the expression `of`, or without one, of the total."""

    level: float
    of: Expression | None = None


@dataclass(frozen=True)
class TVaR:
    """The mean of the quantiles above `level`, of `of` or else of the total."""

    level: float
    of: Expression | None = None


@dataclass(frozen=True)
class Curve:
    """The VaR at each of `levels`, which ascend."""

    levels: tuple[float, ...]
    of: Expression | None = None


@dataclass(frozen=True)
class Probability:
    """P(left comparison right). Both sides name risks only: `total` is written out.

    Comparisons joined by `and` and `or` are one event (see `Apply`), and this is P(event > 0.5).
    """

    left: Expression
    comparison: Literal[">", ">=", "<", "<="]
    right: Expression


@dataclass(frozen=True)
class Mean:
    expression: Expression


@dataclass(frozen=True)
class StandardDeviation:
    expression: Expression


@dataclass(frozen=True)
class Allocation:
    level: float


@dataclass(frozen=True)
class Diversification:
    measure: VaR | TVaR


@dataclass(frozen=True)
class Formula:
    """Arithmetic on measures: `+ - * /` of constants and of the variables "0", "1" and so on.

    Those stand for `measures`, which differ from each other and have one value each: none is a
    `Formula`, a `Curve` or an `Allocation`.
    """

    expression: Expression
    measures: tuple[Measure, ...]


Measure = (
    VaR
    | TVaR
    | Curve
    | Probability
    | Mean
    | StandardDeviation
    | Allocation
    | Diversification
    | Formula
)


@dataclass(frozen=True)
class Report:
    name: str
    measure: Measure


@dataclass(frozen=True)
class Settings:
    tolerance: float = 0.01
    confidence: float = 0.95
    method: Literal["auto", "reweight", "transport"] = "auto"
    marginals: Literal["auto", "hermite", "quantiles", "exact"] = "auto"
    lowering: Literal["auto", "table", "arithmetic"] = "auto"
    estimator: Literal["adaptive", "canonical", "likelihood", "sampling"] = "adaptive"
    qubits: int | None = None
    hermite_order: int | None = None
    epsilon: float | None = None
    max_power: int | None = None
    objective: Literal["auto", "t", "cx"] = "auto"
    max_qubits: int | None = None
    tilt: Literal["auto", "off"] = "auto"
    unit: str | None = None


@dataclass(frozen=True)
class Model:
    """A checked model, as `load`, `parse` and `build_model` return it.

    `warnings` holds what the check found doubtful. `to_source` shows the whole model.

    >>> import qopula
    >>> qopula.parse("risk Motor ~ normal(100, 20)\\nreport capital = var(99.5%)")
    <Model: risk Motor; report capital>
    """

    risks: tuple[Risk, ...]
    copula: Copula
    total: Expression
    reports: tuple[Report, ...]
    settings: Settings = field(default_factory=Settings)
    title: str | None = None
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        parts = [_named("risk", [risk.name for risk in self.risks])]
        if len(self.risks) > 1:
            parts.append(f"copula {self.copula.describe()}")
        if self.reports:
            parts.append(_named("report", [report.name for report in self.reports]))
        if self.warnings:
            parts.append(f"{len(self.warnings)} warning{'s' if len(self.warnings) > 1 else ''}")
        title = f' "{shorten(self.title)}"' if self.title else ""
        return f"<Model{title}: {'; '.join(parts)}>"


def _named(kind: str, names: Sequence[str], most: int = 4) -> str:
    shown = ", ".join(map(shorten, names[:most]))
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return f"{kind}{'s' if len(names) > 1 else ''} {shown}{rest}"
