"""A function of one loss: a layer, a limit, a shift, or any other."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from qopula.model.arrays import Floats
from qopula.model.copulas.elliptical import Independent
from qopula.model.expression import Expression, Variable, evaluate, format_expression
from qopula.model.family import ArgumentError, as_operand
from qopula.model.finiteness import tail_orders
from qopula.model.marginals.atoms import Atoms, atoms_of, just_below
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.branches import Branch, Step, branches_of, steps_of
from qopula.model.marginals.derived import OUTLINE, Derived, error_at
from qopula.model.marginals.discrete import constant
from qopula.model.marginals.quadrature import LARGEST, mean_and_sd, measured_index
from qopula.model.marginals.scores import floats, mass_between, score_of
from qopula.model.model import Risk

LOSS = Variable("the loss")
"""Stands for the marginal in the function. No model can write this name."""

_NEGLIGIBLE = 1e-15
"""A function may have no value with this probability, as the root of a normal loss far from 0."""
_MOST_BRANCHES = 64


def transformed(base: Marginal, function: Expression) -> Marginal:
    """The checked distribution of a function in which `LOSS` occurs once."""
    if function == LOSS:
        return base
    marginal = Transformed(base, function)
    marginal.check()
    low, high = marginal.support
    return constant(low) if low == high else marginal


class _Span(NamedTuple):
    """A branch, with the base's scores at its ends, and the base's atoms on it and their images."""

    branch: Branch
    begin: float
    end: float
    atoms: Floats
    images: Floats


@dataclass(frozen=True)
class Transformed(Derived):
    base: Marginal
    function: Expression

    @property
    def parts(self) -> tuple[Marginal, ...]:
        return (self.base,)

    def _with_parts(self, parts: tuple[Marginal, ...]) -> Self:
        return replace(self, base=parts[0])

    @cached_property
    def _steps(self) -> list[Step]:
        return steps_of(self.function)

    @cached_property
    def _branches(self) -> list[Branch]:
        return branches_of(self._steps, *self.base.support)

    @cached_property
    def _base_atoms(self) -> Atoms:
        return atoms_of(self.base)

    def _apply(self, losses: Floats) -> Floats:
        for step in self._steps:
            losses = step(np.clip(losses, *step.domain))
        return losses + 0.0

    @cached_property
    def _spans(self) -> list[_Span]:
        breaks = floats([branch.high for branch in self._branches[:-1]])
        scores = np.concatenate([[-np.inf], self.base.score(breaks), [np.inf]])
        atoms = self._base_atoms.values
        groups = np.split(atoms, np.searchsorted(atoms, breaks, side="right"))
        return [
            _Span(branch, begin, end, own, self._apply(own))
            for branch, begin, end, own in zip(
                self._branches, scores[:-1], scores[1:], groups, strict=True
            )
        ]

    def check(self) -> None:
        """Raises an `ArgumentError` unless the function has a value for every loss."""
        if len(self._branches) > _MOST_BRANCHES:
            raise ArgumentError("this function turns too often", help="simplify it")
        if all(step.is_linear or step.operation in ("min", "max") for step in self._steps):
            return
        help = "keep the loss in range with `max`, `min` or `truncated`"
        atoms, chances = self._base_atoms.values, self._base_atoms.masses
        undefined = ~np.isfinite(evaluate(self.function, {LOSS.name: atoms}))
        if chances[undefined].sum() > _NEGLIGIBLE:
            loss = atoms[np.argmax(chances * undefined)]
            raise ArgumentError(f"this has no value where the loss is {loss:g}", help=help)
        for branch, begin, end, own, _ in self._spans:
            chance = mass_between(begin, end) - chances[np.isin(atoms, own)].sum()
            if branch.fault and (chance > _NEGLIGIBLE or math.isnan(branch.first)):
                raise ArgumentError(
                    f"`{branch.fault}` has no value where the loss lies between {branch.low:g} and "
                    f"{branch.high:g}, which has the probability {mass_between(begin, end):.3g}",
                    help=help,
                )
        if not np.isfinite(self._apply(self.base.quantile(floats([-2.1, 2.1])))).all():
            help = "state the losses in other units, or limit them with `min`"
            raise ArgumentError("this gives losses too large to compute with", help=help)

    def _cut(self, span: _Span, losses: Floats) -> Floats:
        """On a sloping branch, the last point before the function passes each loss."""
        points, rises = span.branch.inverse(losses), span.branch.direction > 0
        if not span.atoms.size:
            return points
        # The inverse is rounded, so each atom is put on the side that its own image lies on.
        if rises:
            passed = np.searchsorted(span.images, losses, side="right")
        else:
            passed = np.searchsorted(-span.images, -losses, side="left")
        least, most = np.append(-np.inf, span.atoms), np.append(just_below(span.atoms), np.inf)
        return np.clip(points, least[passed], most[passed])

    def score(self, losses: Floats) -> Floats:
        losses = floats(losses)
        below, above = np.zeros(losses.shape), np.zeros(losses.shape)
        for span in self._spans:
            branch = span.branch
            if branch.direction:
                points = self._cut(span, losses)
                cut = self.base.score(np.clip(points, -LARGEST, LARGEST))
                cut = np.where(np.isinf(points), points, cut).clip(span.begin, span.end)
            else:
                cut = np.where(losses >= branch.first, span.end, span.begin)
            before, after = mass_between(span.begin, cut), mass_between(cut, span.end)
            below += after if branch.direction < 0 else before
            above += before if branch.direction < 0 else after
        return score_of(below, above)

    @cached_property
    def _direction(self) -> int:
        """1 or -1 if the function never falls or never rises, and otherwise 0."""
        ends = floats([(branch.first, branch.last) for branch in self._branches]).ravel()
        return 1 if (ends[1:] >= ends[:-1]).all() else -int((ends[1:] <= ends[:-1]).all())

    @property
    def _is_traced(self) -> bool:
        return not self._direction

    @property
    def _noise(self) -> Floats:
        """Near a turning point or a pole, a probability is the difference of two larger ones."""
        inner = [end for a, b in pairwise(self._branches) for end in (a.last, b.first)]
        return floats([_NEGLIGIBLE * (end in inner) for end in self.support])

    def _between_atoms(self, scores: Floats) -> Floats:
        if self._is_traced:
            return super()._between_atoms(scores)
        return self._apply(self.base.quantile(self._direction * scores))

    def _outline(self) -> Floats:
        ends = [end for branch in self._branches for end in (branch.first, branch.last)]
        return np.append(self._apply(self.base.quantile(OUTLINE)), ends)

    def _atom_values(self) -> Floats:
        return np.concatenate(
            [span.images if span.branch.direction else [span.branch.first] for span in self._spans]
        )

    def _inherited_error(self, scores: Floats) -> Floats:
        losses, errors = self.quantile(scores), np.zeros(scores.shape)
        for span in self._spans:
            if span.branch.direction:
                least, most = sorted([span.branch.first, span.branch.last])
                points = np.clip(self._cut(span, losses), -LARGEST, LARGEST)
                errors += error_at(self.base, points) * ((least <= losses) & (losses <= most))
        return errors

    @property
    def is_discrete(self) -> bool:
        return self.base.is_discrete

    @property
    def support(self) -> tuple[float, float]:
        if self.base.is_discrete and all(map(math.isfinite, self.base.support)):
            ends = self._apply(np.append(self._base_atoms.values, self.base.support))
        else:
            ends = floats([(branch.first, branch.last) for branch in self._branches])
        return float(ends.min()), float(ends.max())

    @cached_property
    def tail_index(self) -> tuple[float, float]:
        orders = tail_orders(self.function, [Risk(LOSS.name, self.base)], Independent(1))

        def index(side: int) -> float:
            if math.isfinite(self.support[side > 0]):
                return math.inf
            finite, infinite = orders[side > 0]
            if finite == infinite:
                return finite
            return min(max(measured_index(self, side), finite), infinite)

        return index(-1), index(1)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        if not all(step.is_linear for step in self._steps):
            return mean_and_sd(self)
        spread = floats(self.base.sd)
        for step in self._steps:
            spread = step(spread) if step.operation in ("*", "/") else spread
        return float(self._apply(floats(self.base.mean))), abs(float(spread))

    def describe(self) -> str:
        function = format_expression(self.function, {LOSS: "X"})
        return f"{function}, where X is {self.base.describe()}"

    def source(self) -> str | None:
        base = self.base.source()
        return base and format_expression(self.function, {LOSS: as_operand(base)})
