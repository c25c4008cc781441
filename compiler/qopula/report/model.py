"""A model as Qopula understood it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from qopula.driver.description import LEVELS
from qopula.report.document import Element, Facts, Heading, Table, Title, Warnings, Words
from qopula.report.wording import counted, number, percent


def model_view(description: Mapping[str, Any]) -> Iterator[Element]:
    risks, reports = description["risks"], description["reports"]
    if description["title"]:
        yield Title(description["title"])
    yield Warnings(description["warnings"])
    yield Heading("Risks")
    yield Facts([(name, risk["marginal"]) for name, risk in risks.items()])
    yield Table(
        ("risk", "mean", "sd", *map(percent, LEVELS)),
        "~>>" + ">" * len(LEVELS),
        [
            (name, *map(number, (risk["mean"], risk["sd"], *risk["quantiles"].values())))
            for name, risk in risks.items()
        ],
    )
    yield Facts([("copula", description["copula"]), ("total", description["total"])])
    yield Heading("Reports")
    yield Facts(list(reports.items()))
    yield Heading("Settings")
    yield Facts(
        [
            (key, percent(value) if key in ("tolerance", "confidence") else str(value))
            for key, value in description["settings"].items()
            if value is not None
        ]
    )
    sizes = f"{counted(len(risks), 'risk')} and {counted(len(reports), 'report')}"
    yield Words(f"The model is valid: {sizes}.", "good")
