"""The values that a quantity takes with a positive probability, read from the model."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qopula.model.arrays import Floats
from qopula.model.expression import Apply, Expression, Variable, variables
from qopula.model.marginals.scores import masses
from qopula.plan.payoffs import TIE
from qopula.plan.posing import substitute
from qopula.plan.quantity import Quantity, Scenarios
from qopula.plan.scores import bounded, score_within

_MOST_LISTED = 2**18
"""Listing more outcomes would take longer than the rest of a plan."""
_MOST_AXES = 18
"""More risks than this, of two values or more each, have too many outcomes."""


@dataclass(frozen=True, eq=False)
class Atoms:
    """Ascending `values`, among which are all the quantity's atoms if they are few enough to list.

    If it `is_complete`, the quantity takes no other value.
    """

    values: Floats
    is_complete: bool


@lru_cache(maxsize=8)
def outcomes(quantity: Quantity) -> Scenarios | None:
    """Every outcome with its probability, for a few independent discrete risks or rows."""
    if not all(group.size == 1 and group.is_discrete for group in quantity.groups):
        return None
    cells = [bounded(group.steps()) for group in quantity.groups]
    if not _can_list([edges.size - 1 for edges in cells]):
        return None
    points = np.meshgrid(*(score_within(edges, 0.5) for edges in cells), indexing="ij")
    weights = np.ravel(math.prod(np.meshgrid(*map(masses, cells), indexing="ij")))
    normals = np.stack([axis.ravel() for axis in points], axis=1)
    return quantity.scenarios(normals, np.arange(weights.size), weights)


@lru_cache(maxsize=8)
def atoms_of(quantity: Quantity) -> Atoms:
    """Each risk's atoms are taken with each of the others', whatever the copula makes of that."""
    lists, exhaustive = zip(*_term_atoms(quantity), strict=True)
    values = _sums(quantity, lists) if quantity.is_sum else _combinations(quantity, lists)
    return Atoms(values, all(exhaustive) and values.size > 0)


def has_no_atoms(quantity: Quantity) -> bool:
    """Whether its expression shows that no end of its range has any probability."""

    def is_spread(node: Expression) -> bool:
        if isinstance(node, Variable):
            marginal = quantity.risks[node.name].marginal
            return marginal.has_cdf and not (marginal.is_discrete or marginal.steps().size)
        if not isinstance(node, Apply) or node.operation in (">", ">="):
            return False
        varying = [operand for operand in node.operands if variables(operand)]
        if len(varying) < 2:
            return node.operation not in ("min", "max") and any(map(is_spread, varying))
        if variables(varying[0]) & variables(varying[1]):
            return False  # The two may cancel, as in A - min(A, B).
        return (any if node.operation in ("+", "-") else all)(map(is_spread, varying))

    return is_spread(
        substitute(quantity.expression, {t.name: t.expression for t in quantity.terms})
    )


def _term_atoms(quantity: Quantity) -> Iterator[tuple[Mapping[str, Floats], bool]]:
    """For each score, the values that its terms hold together, and whether they have no others."""
    for group in quantity.groups:
        if group.generating:
            (term,) = quantity.terms_of[group.risks[0].name]
            yield {term.name: term.of(group.generator.possible_losses(_MOST_LISTED))}, True
            continue
        # A measured law may lack a rare value that the risk can take.
        is_whole = group.is_discrete and not any(r.name in quantity.estimated for r in group.risks)
        for score in quantity.scores_of(group):
            edges = bounded(score.breaks)
            first, second = (
                {name: at(score_within(edges, share)) for name, at in score.functions.items()}
                for share in (1 / 3, 2 / 3)
            )
            flat = np.all([first[name] == second[name] for name in first], axis=0)
            flat |= group.is_discrete
            yield {name: values[flat] for name, values in first.items()}, is_whole


def _sums(quantity: Quantity, lists: Sequence[Mapping[str, Floats]]) -> Floats:
    """Sums that coincide are merged as they arise, so many risks on one lattice can be listed."""
    sums = np.atleast_1d(quantity.combine({term.name: np.zeros(()) for term in quantity.terms}))
    for terms in lists:
        own = np.unique(sum(terms.values()))
        if sums.size * own.size > _MOST_LISTED:
            return np.zeros(0)
        sums = _distinct(np.add.outer(sums, own))
    return sums


def _combinations(quantity: Quantity, lists: Sequence[Mapping[str, Floats]]) -> Floats:
    sizes = [next(iter(terms.values())).size for terms in lists]
    if not (all(sizes) and _can_list(sizes)):
        return np.zeros(0)
    picks = np.indices(sizes, sparse=True)
    terms = {n: v[own] for each, own in zip(lists, picks, strict=True) for n, v in each.items()}
    return _distinct(quantity.combine(terms))


def _can_list(sizes: Sequence[int]) -> bool:
    return len(sizes) <= _MOST_AXES and math.prod(sizes) <= _MOST_LISTED


def _distinct(values: Floats) -> Floats:
    values = np.sort(values[~np.isnan(values)])
    return values[np.diff(values, prepend=-np.inf) > TIE * np.abs(values)]
