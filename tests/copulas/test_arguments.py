import itertools

import numpy as np
import pytest

from qopula.model.copulas.ranks import kendall_matrix, spearman_matrix
from qopula.model.family import ArgumentError
from support.distributions import copula

# The example of Higham (2002), "Computing the nearest correlation matrix".
HIGHAM = np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]])


@pytest.mark.parametrize(
    ("family", "dimension", "arguments", "words"),
    [
        ("gaussian", 2, {}, "needs `rho` or `corr`"),
        ("gaussian", 2, {"rho": 0.1, "tau": 0.1}, "both `rho` and `tau`"),
        ("gaussian", 2, {"rho": 50}, "between -1 and 1"),
        ("gaussian", 2, {"corr": np.eye(3)}, "3 x 3, but there are 2"),
        ("gaussian", 2, {"corr": [[1, 0.1], [0.2, 1]]}, "not symmetric"),
        ("gaussian", 2, {"corr": [[0.9, 0], [0, 1]]}, "diagonal"),
        ("gaussian", 3, {"corr": HIGHAM}, "least eigenvalue is -0.414"),
        ("gaussian", 3, {"tau": -0.4}, "valid as it stands, converts.*eigenvalue"),
        ("t", 2, {"rho": 0.5}, "`df`"),
        ("t", 2, {"rho": 0.5, "df": 0.01}, "too heavy"),
        ("gumbel", 2, {"tau": -0.2}, "negative"),
        ("gumbel", 2, {"theta": 0.5}, "negative"),
        ("clayton", 2, {"tau": -1}, "negative"),
        ("frank", 3, {"theta": -2}, "negative dependence.*only for two risks"),
    ],
)
def test_bad_arguments_are_explained(family, dimension, arguments, words):
    with pytest.raises(ArgumentError, match=words):
        copula(family, dimension, **arguments)


def test_repair_finds_the_published_nearest_matrix():
    repaired = copula("gaussian", 3, corr=HIGHAM, repair=True)
    assert repaired.matrix[0] == pytest.approx([1, 0.7607, 0.1573], abs=1e-4)
    assert "by 0.239" in repaired.warnings[0]
    loadings = repaired.latent_form().loadings
    assert loadings @ loadings.T == pytest.approx(repaired.matrix, abs=1e-9)
    assert not copula("gaussian", 3, rho=0.5, repair=True).warnings


@pytest.mark.parametrize("family", ["clayton", "gumbel", "frank", "gaussian"])
def test_the_limits_of_tau(family):
    assert copula(family, 3, tau=0).is_independent
    assert copula(family, 3, tau=1).source() == "comonotonic()"
    assert copula(family, 1, tau=0.5).is_independent


def test_one_parameter_takes_the_mean_tau_over_pairs():
    taus = np.array([[1, 0.9, -0.1], [0.9, 1, 0.7], [-0.1, 0.7, 1]])
    assert copula("gumbel", 3, tau=taus).theta == pytest.approx(2)


def test_rank_correlations_with_ties_match_their_definitions():
    table = np.random.default_rng(6).integers(0, 4, (40, 3)).cumsum(axis=1)
    signs = np.array([np.sign(a - b) for a, b in itertools.combinations(table, 2)])
    products = signs.T @ signs
    scale = np.sqrt(np.diag(products))
    assert kendall_matrix(table) == pytest.approx(products / np.outer(scale, scale))
    ranks = np.sign(table[:, None] - table).sum(axis=1)
    assert spearman_matrix(table) == pytest.approx(np.corrcoef(ranks.T))
    with pytest.raises(ArgumentError, match="column 2 has one value"):
        kendall_matrix([[1, 5], [2, 5]])
