"""Sparse square roots of a correlation matrix. Each non-zero costs the circuit a product."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from qopula.model.arrays import Floats, Ints

_ZERO = 1e-11
_EXACT = 1e-9
_MOST_FACTORS = 32


def sparse_loadings(matrix: Floats) -> Floats:
    """The L with L L^T = matrix that has the fewest non-zeros of those tried, then columns."""
    found = _root(matrix)
    if found is None:
        values, vectors = np.linalg.eigh(matrix)
        found = vectors[:, values > _ZERO] * np.sqrt(values[values > _ZERO])
    if not found.size:
        return found
    # Latents appear in the order of the first risk that needs them.
    return found[:, np.argsort(np.argmax(found != 0, axis=0), kind="stable")]


def linked_groups(links: NDArray[np.bool_]) -> Iterator[Ints]:
    """The connected components of a symmetric matrix, in the order of their first members."""
    left = np.ones(len(links), dtype=bool)
    while left.any():
        group = fresh = np.arange(len(links)) == left.argmax()
        while fresh.any():
            fresh = links[fresh].any(axis=0) & ~group
            group = group | fresh
        left &= ~group
        yield np.flatnonzero(group)


def _root(covariance: Floats, *, factors: bool = True) -> Floats | None:
    """None where the matrix is not positive semi-definite."""
    columns = [np.zeros((len(covariance), 0))]
    for members in linked_groups(np.abs(covariance) > _ZERO):
        block = covariance[np.ix_(members, members)]
        exact = [
            root
            for root in map(_pruned, _candidates(block, factors))
            if np.abs(root @ root.T - block).max() < _EXACT
        ]
        if not exact:
            return None
        best = min(exact, key=lambda root: (np.count_nonzero(root), root.shape[1]))
        columns.append(np.zeros((len(covariance), best.shape[1])))
        columns[-1][members] = best
    return np.hstack(columns)


def _pruned(root: Floats) -> Floats:
    root = np.where(np.abs(root) > _ZERO, root, 0.0)
    return root[:, root.any(axis=0)]


def _candidates(block: Floats, factors: bool) -> Iterator[Floats]:
    yield _cholesky(block, range(len(block)))
    if len(block) < 3:
        return
    yield _cholesky(block, None)
    if (np.abs(block) <= _ZERO).any():
        yield _cholesky(block, _least_fill_order(block))
    groups = _exchangeable_groups(block)
    if len(groups) < len(block):
        yield from _by_groups(block, groups)
    if factors:
        yield from _by_factors(block)


def _cholesky(block: Floats, order: Sequence[int] | None) -> Floats:
    """Eliminates in this order, or else by largest pivot. Zero pivots leave an empty column."""
    root = np.zeros_like(block)
    left = np.diag(block).copy()
    done = np.zeros(len(block), dtype=bool)
    for step in range(len(block)):
        pivot = int(np.argmax(np.where(done, -np.inf, left))) if order is None else order[step]
        if left[pivot] > 10 * _ZERO:
            column = (block[pivot] - root[:, :step] @ root[pivot, :step]) / np.sqrt(left[pivot])
            root[:, step] = np.where(done, 0.0, column)
            left -= root[:, step] ** 2
        done[pivot] = True
    return root


def _least_fill_order(block: Floats) -> list[int]:
    """The minimum-degree order of elimination."""
    linked = np.abs(block) > _ZERO
    degrees = linked.sum(axis=1)
    waiting = list(range(len(block)))
    order = []
    # Once all that are left are linked to each other, their order makes no difference.
    while waiting and degrees[waiting].min() < len(waiting):
        pivot = waiting.pop(int(np.argmin(degrees[waiting])))
        neighbours = np.flatnonzero(linked[pivot])
        linked[neighbours] |= linked[pivot]
        linked[pivot] = linked[:, pivot] = False
        degrees[neighbours] = np.count_nonzero(linked[neighbours], axis=1)
        order.append(pivot)
    return order + waiting


def _exchangeable_groups(block: Floats) -> list[Ints]:
    """Sets of risks that have the same covariance with each risk outside a pair of them."""
    waiting = np.arange(len(block))
    probe = np.random.default_rng(0).random(len(block))
    sums, own = block @ probe, np.diag(block)
    groups = []
    while waiting.size:
        first = waiting[0]
        # One weighted sum of the gaps outside each pair rules out most risks at little cost.
        shared = block[first, waiting]
        inside = (shared - own[first]) * probe[first] + (own[waiting] - shared) * probe[waiting]
        near = waiting[np.abs(sums[waiting] - sums[first] - inside) <= len(block) * _ZERO]
        gaps = np.abs(block[near] - block[first])
        gaps[:, first] = 0
        gaps[np.arange(len(near)), near] = 0
        groups.append(near[gaps.max(axis=1) <= _ZERO])
        waiting = np.setdiff1d(waiting, groups[-1], assume_unique=True)
    return groups


def _by_groups(block: Floats, groups: list[Ints]) -> Iterator[Floats]:
    """A variable for each group, then either noise for each member or contrasts between them."""
    membership = np.zeros((len(block), len(groups)))
    for column, group in enumerate(groups):
        membership[group, column] = 1
    shared = block[np.ix_([group[0] for group in groups], [group[-1] for group in groups])]
    own = np.maximum(np.diag(block) - membership @ np.diag(shared), 0)
    common = _root(shared)
    if common is not None:
        yield np.hstack([membership @ common, np.diag(np.sqrt(own))])
        return
    # Negative correlations allow no shared variable, but the groups' means always exist.
    means = _root(shared + np.diag([own[group].mean() / len(group) for group in groups]))
    if means is not None:
        contrasts = [column for group in groups for column in _haar(group, len(block))]
        yield np.hstack([membership @ means, np.sqrt(own)[:, None] * np.column_stack(contrasts)])


def _haar(group: Ints, size: int) -> Iterator[Floats]:
    """Orthonormal contrasts within a group, of which each member is in about log2(members)."""
    if len(group) > 1:
        left, right = np.array_split(group, 2)
        contrast = np.zeros(size)
        contrast[left], contrast[right] = 1 / len(left), -1 / len(right)
        yield contrast / np.linalg.norm(contrast)
        yield from _haar(left, size)
        yield from _haar(right, size)


def _by_factors(block: Floats) -> Iterator[Floats]:
    """Common factors plus independent noise, where a change of diagonal leaves a low rank.

    A matrix of rank k is fixed by a k x k corner that avoids the diagonal, and so is the diagonal.
    """
    size = len(block)
    shuffled = np.random.default_rng(0).permutation(size)[: 2 * _MOST_FACTORS + 1]
    own = np.empty(size)
    for risk in range(size):
        others = shuffled[shuffled != risk]
        rows, columns = others[::2], others[1::2]
        weights, _, rank, _ = np.linalg.lstsq(block[np.ix_(rows, columns)], block[rows, risk], 1e-9)
        own[risk] = block[risk, risk] - block[risk, columns] @ weights
        if own[risk] < -_EXACT or rank >= _MOST_FACTORS:
            return
    own[own < _EXACT / 10] = 0
    common = _root(block - np.diag(own), factors=False)
    if common is not None:
        yield np.hstack([common, np.diag(np.sqrt(own))])
