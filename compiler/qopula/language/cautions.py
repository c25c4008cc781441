"""Warnings about a model as a whole, once each of its statements has passed its check."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from qopula.model.expression import Expression, variables
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.empirical import Empirical
from qopula.model.marginals.zero import ZeroInflated
from qopula.model.model import (
    Allocation,
    Curve,
    Diversification,
    Formula,
    Mean,
    Measure,
    Model,
    Probability,
    StandardDeviation,
    TVaR,
    VaR,
)
from qopula.model.spelling import listing
from qopula.model.submodel import as_submodel

# Fewer observations than this beyond a level leave its quantile to chance.
_TAIL_OBSERVATIONS = 5


def cautions(model: Model) -> Iterator[str]:
    """A model without reports is a module, of which only the total counts."""
    for risk in model.risks:
        for warning in risk.marginal.warnings:
            yield f"risk `{risk.name}`: {warning}"
    yield from model.copula.warnings
    yield from _mixed_units(model)
    sizes = {risk.name: size for risk in model.risks if (size := _rows(risk.marginal))}
    in_total = variables(model.total)
    used = set() if model.reports else set(in_total)
    for report in model.reports:
        for loss, level in _measured(report.measure):
            names = in_total if loss is None else variables(loss)
            used |= names
            if level is not None:
                measured = {name: size for name, size in sizes.items() if name in names}
                yield from _short_data(report.name, level, measured)
    if unused := [risk.name for risk in model.risks if risk.name not in used]:
        plural = "s" if len(unused) > 1 else ""
        reason = "no report depends on" if model.reports else "the total leaves out"
        yield f"unused risk{plural}: {reason} {listing(unused)}"


def _mixed_units(model: Model) -> Iterator[str]:
    modules = (as_submodel(risk.marginal) for risk in model.risks)
    models = [model, *(module.model for module in modules if module)]
    units = {unit.casefold(): unit for each in models if (unit := each.settings.unit)}
    if len(units) > 1:
        yield (
            f"the model and its modules state different units, {listing(units.values())}; "
            "nothing is converted, so scale a module where you name it, as `submodel(...) / 1000`"
        )


def _rows(marginal: Marginal) -> int | None:
    """The size of the sample behind a marginal. Weighted rows state a law, and are no sample."""
    if module := as_submodel(marginal):
        used = variables(module.model.total)
        sizes = (_rows(risk.marginal) for risk in module.model.risks if risk.name in used)
        return min(filter(None, sizes), default=None)
    base = marginal.base if isinstance(marginal, ZeroInflated) else marginal
    return base.size if isinstance(base, Empirical) and not base.weighted else None


def _measured(measure: Measure) -> Iterator[tuple[Expression | None, float | None]]:
    """Each loss that the measure reads (None for the total), with its most extreme level."""
    match measure:
        case VaR(level, loss) | TVaR(level, loss):
            yield loss, level
        case Curve(levels, loss):
            yield loss, min(reversed(levels), key=_tail)
        case Allocation(level):
            yield None, level
        case Mean(expression) | StandardDeviation(expression):
            yield expression, None
        case Probability(left, _, right):
            yield from ((left, None), (right, None))
        case Diversification(inner):
            yield from _measured(inner)
        case Formula(_, parts):
            for part in parts:
                yield from _measured(part)


def _tail(level: float) -> float:
    return max(min(level, 1 - level), 1e-15)


def _short_data(report: str, level: float, sizes: Mapping[str, int]) -> Iterator[str]:
    needed = round(_TAIL_OBSERVATIONS / _tail(level))
    if short := {risk: size for risk, size in sizes.items() if size < needed}:
        yield (
            f"report `{report}`: the data of {listing(short)} is too short for the level "
            f"{100 * level:.12g}% ({min(short.values()):,} rows; it takes {needed:,} to have "
            f"{_TAIL_OBSERVATIONS} beyond it); lower the level or fit a distribution"
        )
