import numpy as np
import pytest
from scipy import special, stats

from qopula.model.family import ArgumentError
from qopula.model.marginals.empirical import Empirical
from qopula.model.marginals.zero import with_zero
from support.distributions import marginal


@pytest.mark.parametrize("size", [5, 200, 100_000])
def test_a_level_that_ties_with_an_atom_takes_that_atom(size):
    law = Empirical(np.arange(1, size + 1))
    ranks = np.arange(1, size)
    assert np.array_equal(law.quantile(special.ndtri(ranks / size)), ranks)
    assert np.array_equal(law.quantile(law.steps() + 1e-8), ranks + 1)


def test_ties_hold_for_written_probabilities():
    law = marginal("discrete", values=[7, 0, 2, 0], probs=[0.005, 0.6, 0.295, 0.1])
    assert law.quantile(special.ndtri([0.7, 0.7001, 0.995, 0.9951])).tolist() == [0, 2, 2, 7]
    assert marginal("binomial", n=1, p=0.2).quantile(special.ndtri(0.8)) == 0
    assert (
        with_zero(marginal("pareto", shape=2, scale=9), 0.995).quantile(special.ndtri(0.995)) == 0
    )


def test_empirical_quantiles_match_numpy():
    rng = np.random.default_rng(1)
    losses, scores = np.round(rng.lognormal(0, 2, 3000), 1), rng.normal(0, 1.5, 100_000)
    law = Empirical(losses)
    expected = np.sort(losses)[np.ceil(special.ndtr(scores) * 3000).astype(int) - 1]
    assert np.array_equal(law.quantile(scores), expected)
    assert (law.size, law.mean, law.sd) == pytest.approx((3000, losses.mean(), losses.std()))


@pytest.mark.parametrize("values", [[], [1.0, np.nan], [[1, 2], [3, 4]], ["a"]])
def test_unusable_observations_are_refused(values):
    with pytest.raises(ArgumentError, match="observ"):
        Empirical(values)


def test_the_zero_of_a_signed_loss_lies_between_its_gains_and_losses():
    base = stats.norm(1, 2)
    law = with_zero(marginal("normal", mean=1, sd=2), 0.4)
    losses = np.array([-12, -0.5, 0.5, 9])
    scores = special.ndtri(0.6 * base.cdf(losses) + 0.4 * (losses > 0))
    assert law.score(losses) == pytest.approx(scores)
    assert law.quantile(scores) == pytest.approx(losses)
    assert special.ndtr(law.steps()) == pytest.approx(0.6 * base.cdf(0) + np.array([0, 0.4]))
    assert law.quantile(law.steps().mean()) == 0
    assert (law.mean, law.sd**2) == pytest.approx((0.6, 0.6 * 5 - 0.36))


@pytest.mark.parametrize("values", [[-2, 0, 3, 4], [-4, -3, -2, -1], [1, 2, 3, 4]])
def test_a_zero_on_a_discrete_loss_is_one_more_atom(values):
    law = with_zero(with_zero(Empirical(values), 1 / 5), 1 / 6)
    merged = Empirical([*values, 0, 0])
    scores = np.concatenate([merged.steps(), np.linspace(-37, 37, 1000)])
    assert law.steps() == pytest.approx(merged.steps())
    assert np.array_equal(law.quantile(scores), merged.quantile(scores))
