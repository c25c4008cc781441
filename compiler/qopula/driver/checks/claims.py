"""Holds what a stored file says it encodes against classical samples of the model.

The file's plan is gone, so it is only known to be within the model's tolerance. A model that
differs by less than that and the samples' error cannot be told from the file's own.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from qopula.datapath.nodes import Oracle
from qopula.driver.checks.anatomy import Mismatch, Unanswerable
from qopula.driver.checks.manifest import Entry, Manifest
from qopula.driver.checks.state import FALSE_ALARM, oracle_law
from qopula.language.diagnostics import Findings, Source
from qopula.language.parser import parse_value
from qopula.language.scope import Scope, Term
from qopula.model.arrays import Floats
from qopula.model.expression import Apply, Expression, Variable, additive_terms, evaluate, variables
from qopula.model.generated.user_circuit import UserCircuit
from qopula.model.marginals.base import Marginal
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
from qopula_runtime.errors import InputError
from qopula_runtime.program import Program
from qopula_runtime.simulator import amplitude

_SAMPLED_NUMBERS, _MOST_SAMPLES = 1 << 23, 1 << 20
_SIGMAS = 6
_TOLERANCES = 1.5
"""A plan aimed at one tolerance, and the rest allows for its misjudging its own error."""
_SAMPLED_LAW = 0.03
"""The least tolerance where a risk's own law is known only from a few thousand samples."""
_AS_SHOTS = 10**15

_Values = Floats | NDArray[np.bool_]
"""For each sample, an amount or whether an event happened."""

_NUMBER = r"(-?[0-9]+\.?[0-9]*(?:e[-+]?[0-9]{1,3})?)"
_CHANCE = re.compile(rf"P\((.+) > {_NUMBER}\)")
_EXCESS = re.compile(rf"E\[\((.+) - {_NUMBER}\)\+\]")
_LAYER = re.compile(rf"E\[layer\((.+), {_NUMBER}, {_NUMBER}\)\]")
_SHARE = re.compile(rf"E\[\((.+) - {_NUMBER}\); total > {_NUMBER}\]")
_MEAN = re.compile(r"E\[(.+)\]")


class _Tail(NamedTuple):
    """The tail of `of`, or of the total, beyond `level`: its start, or with `is_mean` its mean."""

    level: float
    of: Expression | None
    is_mean: bool


class Claims:
    def __init__(self, model: Model, manifest: Manifest, seed: int) -> None:
        self._model, self._manifest, self._seed = model, manifest, seed
        self._measures = {report.name: report.measure for report in model.reports}
        floor = 0.0 if all(risk.marginal.has_cdf for risk in model.risks) else _SAMPLED_LAW
        self._slack = _TOLERANCES * max(model.settings.tolerance, floor)

    def check_reports(self) -> str:
        listed = {entry.report for entry in self._manifest.entries if entry.report is not None}
        if unknown := sorted(listed - self._measures.keys()):
            raise Mismatch(f"it has circuits for `{unknown[0]}`, a report that the model has not")
        for name in self._measures:
            if name not in listed and not self._is_warned(name):
                raise Mismatch(f"it has no circuit for the model's report `{name}`")
        return "an earlier release wrote it, so each file is held against what it says it encodes"

    def check_value(self, entry: Entry, state: Program) -> str:
        if entry.report is None:
            raise Unanswerable("what stage 1 measures depends on the plan that made it")
        if entry.report not in self._measures:
            raise Mismatch(f"the model has no report `{entry.report}`")
        with np.errstate(all="ignore"):
            low, high = self._bounds(entry.encodes, self._measures[entry.report])
        if not math.isfinite(high - low):
            raise Mismatch(f"the model gives {entry.encodes} no finite value")
        # One term of a report may err by more than the tolerance, and its entry then says so.
        stated = _TOLERANCES * (entry.error or 0.0)
        low, high = min(low, (low + high) / 2 - stated), max(high, (low + high) / 2 + stated)
        accuracy = max((high - low) / (10 * abs(entry.scale) or 1), 1e-12)
        chance = amplitude(state, accuracy, FALSE_ALARM, self._seed)
        value = entry.offset + entry.scale * chance.value
        error = abs(entry.scale) * chance.error + 1e-9 * (abs(entry.offset) + abs(entry.scale))
        detail = f"{entry.encodes} is {value:.6g}; the model allows {low:.6g} to {high:.6g}"
        if low - error <= value <= high + error:
            return detail
        if self._is_warned(entry.report):
            raise Unanswerable(f"the manifest warns that this plan misses its tolerance: {detail}")
        raise Mismatch(f"{detail}. Give `verify` the model and the settings that `compile` had")

    def _is_warned(self, report: str) -> bool:
        return any(note.startswith(f"report `{report}`") for note in self._manifest.warnings)

    def _bounds(self, encodes: str, measure: Measure) -> tuple[float, float]:
        if isinstance(measure, Formula):
            if _MEAN.fullmatch(encodes) and Probability in map(type, measure.measures):
                raise Unanswerable("its entry does not tell a probability from a mean")
            inner = list(measure.measures)
        else:
            inner = [measure]
        if isinstance(inner[0], Probability) and encodes.startswith("prob("):
            return self._chance([self._values(_event(inner[0]))])
        if isinstance(inner[0], Mean) and encodes.startswith("mean("):
            return self._expectation(inner[0].expression)
        tails = [tail for part in inner for tail in _tails(part)]
        for pattern in (_CHANCE, _EXCESS, _LAYER, _SHARE):
            if tails and (found := pattern.fullmatch(encodes)):
                return self._tail(found, tails, by_part=any(map(_is_by_part, inner)))
        has_mean = any(isinstance(part, Mean | StandardDeviation) for part in inner)
        if has_mean and (found := _MEAN.fullmatch(encodes)):
            return self._expectation(self._expression(found[1]))
        raise Mismatch(f"the model's report does not need {encodes}")

    def _expectation(self, expression: Expression) -> tuple[float, float]:
        values = self._values(expression)
        size = max(abs(self._mean(values)), self._spread(values) / 10)
        return self._range([values], self._slack * size)

    def _tail(
        self, found: re.Match[str], tails: Sequence[_Tail], by_part: bool
    ) -> tuple[float, float]:
        """With `by_part`, a risk's name stands for its part of the total."""
        named = self._expression(found[1])
        is_part = by_part and isinstance(named, Variable)
        own = self._part(found[1], tails[0].of) if is_part else self._values(named)
        threshold = float(found[3 if found.re is _SHARE else 2])
        shift = max(self._shift(tail, threshold, found.re is _CHANCE) for tail in tails)
        thresholds = [threshold - shift, threshold, threshold + shift]
        if found.re is _CHANCE:
            return self._chance([own > at for at in thresholds])
        if found.re is not _SHARE:
            width = float(found[3]) if found.re is _LAYER else math.inf
            excesses = [np.clip(own - at, 0, width) for at in thresholds]
            return self._range(excesses, self._slack * self._mean(excesses[1]))
        # The share is read beside the tail's own probability, so their errors partly cancel.
        total = self._values(self._model.total)
        shares = [(own - float(found[2])) * (total > at) for at in thresholds]
        return self._range(shares, shift * self._mean(total > thresholds[0]))

    def _shift(self, tail: _Tail, threshold: float, is_search: bool) -> float:
        """How far the plan could move every loss: the tolerance's share of the report's size."""
        losses = self._values(tail.of or self._model.total)
        var = self._quantile(losses, tail.level)
        excess = self._mean(np.maximum(losses - var, 0)) / (1 - tail.level) * tail.is_mean
        shift = self._slack * max(abs(var + excess), abs(threshold), self._spread(losses) / 10)
        # A TVaR errs only by the square of its VaR's error, so its plan allowed that more.
        return max(shift, math.sqrt(2 * shift * excess)) if is_search else shift

    def _expression(self, text: str) -> Expression:
        findings = Findings()
        scope = Scope(findings)
        scope.names = {risk.name: Term(Variable(risk.name)) for risk in self._model.risks}
        scope.total = Term(self._model.total)
        try:
            return scope.term(parse_value(Source("manifest.json", text), 0, findings)).expression
        except InputError:
            raise Mismatch(f"`{text}` is not an expression of the model's risks") from None

    def _chance(self, events: Sequence[_Values]) -> tuple[float, float]:
        chance = self._mean(events[len(events) // 2])
        return self._range(events, self._slack * min(chance, 1 - chance))

    def _range(self, variants: Sequence[_Values], slack: float) -> tuple[float, float]:
        """From the least of their means to the greatest, with the samples' error and `slack`."""
        weights, ends = self._sample[1], []
        for values in variants:
            mean = self._mean(values)
            errors = np.abs(weights * (values - mean))
            # The last term is for an event that no sample met.
            unseen = max(float(np.ptp(values * 1.0)), abs(mean), 1.0 * (values.dtype == bool))
            error = _SIGMAS * (float(np.linalg.norm(errors)) + errors.max())
            error += _SIGMAS * unseen / len(values) * (np.count_nonzero(values) < _SIGMAS**2)
            ends += [mean - error - slack, mean + error + slack]
        return min(ends), max(ends)

    def _mean(self, values: _Values) -> float:
        return float(self._sample[1] @ values)

    def _quantile(self, values: Floats, level: float) -> float:
        return float(np.quantile(values, level, weights=self._sample[1], method="inverted_cdf"))

    def _spread(self, values: Floats) -> float:
        return (self._quantile(values, 0.84) - self._quantile(values, 0.16)) / 2

    def _part(self, risk: str, whole: Expression | None) -> Floats:
        addends = additive_terms(whole or self._model.total)[1]
        terms = [(factor, term) for factor, term in addends if variables(term) == {risk}]
        if not terms:
            raise Mismatch(f"the model's total has no part for {risk}")
        return np.asarray(np.sum([factor * self._values(term) for factor, term in terms], axis=0))

    def _values(self, expression: Expression) -> Floats:
        losses, weights = self._sample
        return np.broadcast_to(evaluate(expression, losses), weights.shape)

    @cached_property
    def _sample(self) -> tuple[dict[str, Floats], Floats]:
        """Losses and their probabilities. Half the draws are spread wider, to reach the tails."""
        form = self._model.copula.latent_form()
        count = min(_MOST_SAMPLES, _SAMPLED_NUMBERS // form.size)
        normals = np.random.default_rng(self._seed).standard_normal((count, form.size))
        stretch = 1 + 2 / math.sqrt(form.size)
        normals[::2] *= stretch
        squares = np.square(normals).sum(axis=1)
        weights = expit(form.size * math.log(stretch) - squares * (1 - stretch**-2) / 2)
        scores = form.scores(normals)
        losses = {
            risk.name: _simulated(risk.marginal).quantile(scores[:, column])
            for column, risk in enumerate(self._model.risks)
        }
        return losses, weights / weights.sum()


def _event(measure: Probability) -> Expression:
    sides = (measure.left, measure.right)
    comparison = ">=" if "=" in measure.comparison else ">"
    return Apply(comparison, sides if ">" in measure.comparison else sides[::-1])


def _tails(measure: Measure) -> list[_Tail]:
    if isinstance(measure, Diversification):
        return _tails(measure.measure)
    if isinstance(measure, Curve):
        return [_Tail(level, measure.of, False) for level in measure.levels]
    if isinstance(measure, VaR | TVaR):
        return [_Tail(measure.level, measure.of, isinstance(measure, TVaR))]
    return [_Tail(measure.level, None, True)] if isinstance(measure, Allocation) else []


def _is_by_part(measure: Measure) -> bool:
    return isinstance(measure, Allocation | Diversification)


def _simulated(marginal: Marginal) -> Marginal:
    """With a user's circuit given its true law, as the earlier planner gave it."""
    if isinstance(marginal, ZeroInflated):
        return ZeroInflated(_simulated(marginal.base), marginal.probability)
    if not isinstance(marginal, UserCircuit):
        return marginal
    law = oracle_law(Oracle("circuit", marginal.top, marginal.block, marginal.output))
    if law is None:
        raise Unanswerable("a user's circuit is too large to simulate")
    return marginal.with_samples({k: round(p * _AS_SHOTS) for k, p in enumerate(law) if p > 1e-15})
