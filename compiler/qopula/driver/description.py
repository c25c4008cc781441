"""A model as plain data: what `check` prints, and what a result records."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy.special import ndtri

from qopula.driver.meanings import meaning
from qopula.language.writing import format_measure
from qopula.model.expression import format_expression
from qopula.model.generated.base import Generated
from qopula.model.marginals.base import Marginal
from qopula.model.model import Model
from qopula.model.submodel import Submodel
from qopula_runtime.errors import QopulaError

LEVELS = (0.01, 0.5, 0.9, 0.99, 0.995)
_LONGEST_SOURCE = 1000
"""In characters. A longer list of values is data, and is only summed up."""


def describe(model: Model) -> dict[str, Any]:
    """The JSON of `qopula check`."""
    return {
        "format": 1,
        **_losses(model),
        "reports": {r.name: format_measure(r.measure, model.total) for r in model.reports},
        "measures": {r.name: meaning(r.measure, model) for r in model.reports},
        "settings": asdict(model.settings),
        "warnings": list(model.warnings),
    }


def _losses(model: Model) -> dict[str, Any]:
    """All that a module brings to the model that includes it."""
    matrix, origin = model.copula.correlations(), model.copula.origin
    correlations = None
    if matrix is not None and len(model.risks) > 1:
        correlations = {"labels": [risk.name for risk in model.risks], "matrix": matrix.tolist()}
    return {
        "title": model.title,
        "risks": {risk.name: _risk(risk.marginal) for risk in model.risks},
        "copula": model.copula.describe(),
        "correlations": correlations,
        "copula_data": [origin.to_dict()] if origin else [],
        "total": format_expression(model.total),
    }


def _risk(marginal: Marginal) -> dict[str, Any]:
    mean, sd = _figures(lambda: [marginal.mean, marginal.sd], 2)
    quantiles = _figures(lambda: marginal.quantile(ndtri(LEVELS)).tolist(), len(LEVELS))
    generated = list(_generated(marginal))
    # A function of a generated risk is a module only in form, and has that risk as its part.
    modules = [part for part in generated if isinstance(part, Submodel) and not part.parts]
    return {
        "marginal": marginal.describe(),
        "source": None if generated or marginal.origins else _short(marginal.source()),
        "mean": mean,
        "sd": sd,
        "quantiles": dict(zip(map(str, LEVELS), quantiles, strict=True)),
        "basis": " of ".join(dict.fromkeys(part.basis for part in generated)) or None,
        "data": [origin.to_dict() for origin in marginal.origins],
        "module": _losses(modules[0].model) if modules else None,
    }


def _short(source: str | None) -> str | None:
    return source if source and len(source) <= _LONGEST_SOURCE else None


def _figures(compute: Callable[[], list[float]], count: int) -> list[float]:
    """These are for information only, so a numerical failure must not lose a finished run."""
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return [float(figure) for figure in compute()]
    except (ArithmeticError, ValueError, MemoryError, QopulaError):
        return [math.nan] * count


def _generated(marginal: Marginal) -> Iterator[Generated]:
    """The generated risks within a marginal, the outermost first."""
    if isinstance(marginal, Generated):
        yield marginal
    for part in marginal.parts:
        yield from _generated(part)
