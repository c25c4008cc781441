"""Rewrites a model's marginals before planning: finer where computed, and sampled where opaque."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from qopula.model.marginals.base import Marginal
from qopula.model.marginals.zero import ZeroInflated
from qopula.model.model import Model, Risk
from qopula.model.submodel import Submodel

_MARGINAL_SHARE = 0.1
"""Of the tolerance, the relative error that a computed marginal is asked to keep within."""


def with_each(model: Model, change: Callable[[str, Marginal], Marginal], prefix: str = "") -> Model:
    """The model with each marginal changed, inside submodels and under `zero` too."""

    def changed(name: str, marginal: Marginal) -> Marginal:
        if isinstance(marginal, ZeroInflated):
            base = changed(name, marginal.base)
            return marginal if base is marginal.base else replace(marginal, base=base)
        if isinstance(marginal, Submodel):
            inner = with_each(marginal.model, change, f"{name}.")
            return marginal if inner is marginal.model else Submodel(inner, marginal.path)
        return change(name, marginal)

    risks = tuple(
        Risk(risk.name, changed(prefix + risk.name, risk.marginal)) for risk in model.risks
    )
    same = all(new.marginal is old.marginal for new, old in zip(risks, model.risks, strict=True))
    return model if same else replace(model, risks=risks)


def sharpened(model: Model) -> Model:
    accuracy = _MARGINAL_SHARE * model.settings.tolerance
    return with_each(model, lambda _, marginal: marginal.refined(accuracy))
