"""What a run's reports mean, as its description of the model records it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from qopula.driver.results import Part, ReportResult, RunResult
from qopula.report.wording import number, percent


@dataclass(frozen=True)
class Meaning:
    """See `driver.meanings.meaning`."""

    kind: str = "formula"
    of: str | None = None
    levels: Sequence[float] = ()
    threshold: float | None = None
    unit: str | None = None

    def in_words(self) -> str:
        """Empty where the measure's own text says it best."""
        loss = "the total" if self.of == "total" else self.of
        tail = percent(1 - self.levels[-1], 6) if self.levels else ""
        if self.kind == "var":
            return f"the loss that {loss} passes with a chance of {odds(1 - self.levels[0])}"
        return {
            "tvar": f"the mean of {loss} in its worst {tail} of outcomes",
            "curve": f"the VaR of {loss} at each level; this is the highest",
            "allocation": f"the mean of {loss} in its worst {tail} of outcomes, split by risk",
            "diversification": "the sum of the risks taken alone, less the risks taken together",
        }.get(self.kind, "")


def meaning_of(result: RunResult, name: str) -> Meaning:
    return Meaning(**result.model.get("measures", {}).get(name, {}))


def unit_of(result: RunResult) -> str | None:
    unit: str | None = result.model.get("settings", {}).get("unit")
    return unit


def odds(chance: float) -> str:
    """As in "1 in 200". That form would mislead for a chance of more than a half."""
    return f"1 in {number(1 / chance, 3)}" if 0 < chance <= 0.5 else percent(chance, 6)


def whole(report: ReportResult) -> Part | None:
    if report.value is None or report.interval is None:
        return None
    return Part(report.value, report.interval)


def by_level(report: ReportResult, meaning: Meaning) -> dict[float, Part]:
    """The VaRs of a `var` or a `curve`, or the TVaR of a `tvar` or an `allocation`."""
    if meaning.kind == "curve":
        return {float(level): part for level, part in report.parts.items()}
    found = whole(report)
    has_level = meaning.kind in ("var", "tvar", "allocation")
    return {meaning.levels[0]: found} if found and has_level else {}
