import numpy as np
import pytest
from scipy.linalg import block_diag

from qopula.model.copulas.loadings import sparse_loadings

RNG = np.random.default_rng(5)


def with_unit_diagonal(matrix):
    return np.where(np.eye(len(matrix)), 1.0, matrix)


def equal(size, rho):
    return with_unit_diagonal(np.full((size, size), rho))


def factor_model(size, factors):
    weights = RNG.uniform(-1, 1, (size, factors)) / np.sqrt(factors)
    return with_unit_diagonal(weights @ weights.T)


def of_rank(size, rank):
    rows = RNG.normal(size=(size, rank))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return rows @ rows.T


def sectors(sizes, between):
    member = np.repeat(np.arange(len(sizes)), sizes)
    return with_unit_diagonal(np.array(between)[np.ix_(member, member)])


def star(size):
    matrix = np.eye(size)
    matrix[0, 1:] = matrix[1:, 0] = np.linspace(0.05, 0.2, size - 1)
    return matrix


@pytest.mark.parametrize(
    ("matrix", "non_zeros", "latents"),
    [
        (np.eye(7), 7, 7),
        (equal(7, 1), 7, 1),
        (equal(2, 0.5), 3, 2),
        (equal(2, -1), 2, 1),
        (equal(100, 0.3), 200, 101),
        (equal(64, -0.01), 64 * 7, 64),
        (equal(16, -1 / 15), 16 * 4, 15),
        (block_diag(equal(10, 0.4), equal(2, 0.2), np.eye(3)), 26, 16),
        (sectors([10, 10, 10], [[0.5, 0.2, 0.2], [0.2, 0.6, 0.2], [0.2, 0.2, 0.4]]), 90, 34),
        (sectors([5] * 8, 0.1 + 0.3 * np.eye(8)), 120, 49),
        (factor_model(40, 1), 80, 41),
        (factor_model(100, 3), 400, 103),
        (of_rank(30, 4), 120, 4),
        (star(20), 39, 21),
        (of_rank(60, 80), 60 * 61 // 2, 60),
        (equal(5, 1 - 1e-8), 10, 6),
    ],
)
def test_structure_gives_few_loadings(matrix, non_zeros, latents):
    loadings = sparse_loadings(matrix)
    assert loadings @ loadings.T == pytest.approx(matrix, abs=1e-9)
    assert np.count_nonzero(loadings) <= non_zeros
    assert loadings.shape[1] <= latents


def test_earlier_risks_get_the_fewest():
    loadings = sparse_loadings(of_rank(6, 9))
    assert np.count_nonzero(loadings, axis=1).tolist() == [1, 2, 3, 4, 5, 6]
