"""Checks of a dependence matrix, and the repair of one that is not a correlation matrix."""

from __future__ import annotations

import numpy as np

from qopula.model.arrays import Floats
from qopula.model.copulas.elliptical import SINGULAR
from qopula.model.family import ArgumentError
from qopula.model.marginals.scores import floats

_SLACK = 1e-9


def dependence_matrix(name: str, value: object, dimension: int) -> Floats:
    """The full matrix for the argument `name`, given as one number for all pairs or as a matrix."""
    try:
        matrix = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ArgumentError(f"`{name}` must be a number or a square matrix", name) from None
    outside = matrix[~(np.abs(matrix) <= 1 + _SLACK)]
    if outside.size:
        raise ArgumentError(
            f"`{name}` must lie between -1 and 1, not {outside[0]:g}",
            name,
            f"for a percentage, write {outside[0]:g}%" if abs(outside[0]) <= 100 else None,
        )
    if matrix.ndim == 0:
        matrix = np.where(np.eye(dimension), 1.0, matrix)
    if matrix.shape != (dimension, dimension):
        raise ArgumentError(
            f"`{name}` is {' x '.join(map(str, matrix.shape))}, but there are {dimension} risks",
            name,
            "give one row and one column for each risk, in the order of the risks",
        )
    for i in np.flatnonzero(np.abs(np.diag(matrix) - 1) > _SLACK):
        raise ArgumentError(
            f"the diagonal of `{name}` must be 1, but row {i + 1} has {matrix[i, i]:g}", name
        )
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > _SLACK):
        raise ArgumentError(
            f"`{name}` is not symmetric: row {i + 1}, column {j + 1} is {matrix[i, j]:g}, "
            f"but row {j + 1}, column {i + 1} is {matrix[j, i]:g}",
            name,
        )
    return _tidied(matrix)


def _tidied(matrix: Floats) -> Floats:
    matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1)
    return matrix


def least_eigenvalue(matrix: Floats) -> float:
    return float(np.linalg.eigvalsh(matrix).min(initial=1))


def valid_correlation(
    matrix: Floats, name: str, given: Floats, repair: bool
) -> tuple[Floats, tuple[str, ...]]:
    """`matrix`, converted from the argument `name` = `given`, or its repair with a warning."""
    least = least_eigenvalue(matrix)
    if least >= -SINGULAR:
        return matrix, ()
    subject = f"`{name}`"
    if name in ("tau", "spearman"):
        sound = ", though valid as it stands," if least_eigenvalue(given) >= -SINGULAR else ""
        subject += f"{sound} converts from rank correlations to a matrix that"
    fault = f"{subject} is not a correlation matrix: its least eigenvalue is {least:.3g}"
    if not repair:
        advice = "add `repair = true` to take the nearest correlation matrix"
        if np.ptp(matrix[np.triu_indices(len(matrix), 1)]) == 0:
            floor = -1 / (len(matrix) - 1)
            advice += f"; {len(matrix)} risks cannot share a correlation below {floor:.4g}"
        raise ArgumentError(f"{fault}, and none may be negative", name, advice)
    nearest = nearest_correlation(matrix)
    moves = np.abs(nearest - matrix)
    i, j = np.unravel_index(np.argmax(moves), moves.shape)
    return nearest, (
        f"{fault}. The repair took the nearest correlation matrix, at a Frobenius distance of "
        f"{np.linalg.norm(moves):.3g}; row {i + 1}, column {j + 1} moved most, by "
        f"{moves[i, j]:.3g}, from {matrix[i, j]:.4g} to {nearest[i, j]:.4g}",
    )


def nearest_correlation(matrix: Floats) -> Floats:
    """The nearest correlation matrix in the Frobenius norm.

    It is the positive part of `matrix` plus a diagonal, which minimises a smooth convex dual
    (Malick 2004).
    """
    from scipy.optimize import minimize

    def positive_part(shift: Floats) -> Floats:
        values, vectors = np.linalg.eigh(matrix + np.diag(shift))
        return floats((vectors * np.maximum(values, 0)) @ vectors.T)

    def dual(shift: Floats) -> tuple[float, Floats]:
        part = positive_part(shift)
        return float(np.sum(part**2) / 2 - shift.sum()), np.diag(part) - 1

    start = np.zeros(len(matrix))
    best = minimize(dual, start, jac=True, method="L-BFGS-B", tol=1e-15)
    part = positive_part(best.x)
    scale = np.sqrt(np.diag(part))
    return _tidied(part / np.outer(scale, scale))
