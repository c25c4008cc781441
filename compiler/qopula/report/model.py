"""A model as Qopula understood it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from statistics import NormalDist
from typing import Any

import numpy as np

from qopula.language.writing import format_measure
from qopula.model.expression import format_expression
from qopula.model.model import Model
from qopula.report.document import Element, Facts, Heading, Table, Title, Warnings, Words
from qopula.report.wording import counted, number, percent

_LEVELS = (0.01, 0.5, 0.9, 0.99, 0.995)


def describe(model: Model) -> dict[str, Any]:
    """The JSON of `qopula check`."""
    scores = np.array([NormalDist().inv_cdf(level) for level in _LEVELS])
    risks = {
        risk.name: {
            "marginal": risk.marginal.describe(),
            "mean": float(risk.marginal.mean),
            "sd": float(risk.marginal.sd),
            "quantiles": dict(
                zip(map(str, _LEVELS), risk.marginal.quantile(scores).tolist(), strict=True)
            ),
        }
        for risk in model.risks
    }
    return {
        "format": 1,
        "title": model.title,
        "risks": risks,
        "copula": model.copula.describe(),
        "total": format_expression(model.total),
        "reports": {r.name: format_measure(r.measure, model.total) for r in model.reports},
        "settings": asdict(model.settings),
        "warnings": list(model.warnings),
    }


def model_view(description: Mapping[str, Any]) -> Iterator[Element]:
    risks, reports = description["risks"], description["reports"]
    if description["title"]:
        yield Title(description["title"])
    yield Warnings(description["warnings"])
    yield Heading("Risks")
    yield Facts([(name, risk["marginal"]) for name, risk in risks.items()])
    yield Table(
        ("risk", "mean", "sd", *map(percent, _LEVELS)),
        "~>>" + ">" * len(_LEVELS),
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
