"""A model as plain data: what `check` prints, and what a result records."""

from __future__ import annotations

from dataclasses import asdict
from statistics import NormalDist
from typing import Any

import numpy as np

from qopula.language.writing import format_measure
from qopula.model.expression import format_expression
from qopula.model.model import Model

LEVELS = (0.01, 0.5, 0.9, 0.99, 0.995)


def describe(model: Model) -> dict[str, Any]:
    """The JSON of `qopula check`."""
    scores = np.array([NormalDist().inv_cdf(level) for level in LEVELS])
    risks = {
        risk.name: {
            "marginal": risk.marginal.describe(),
            "mean": float(risk.marginal.mean),
            "sd": float(risk.marginal.sd),
            "quantiles": dict(
                zip(map(str, LEVELS), risk.marginal.quantile(scores).tolist(), strict=True)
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
