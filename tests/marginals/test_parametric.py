import math
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

from qopula.language.events import EVENTS
from qopula.model.family import ArgumentError
from qopula.model.marginals.families import FAMILIES
from support.distributions import marginal

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:qopula")

CONTINUOUS = [
    ("normal", {"mean": 3, "sd": 2}, stats.norm(3, 2)),
    ("lognormal", {"mu": 1, "sigma": 2}, stats.lognorm(2, scale=math.e)),
    ("gamma", {"shape": 0.1, "rate": 4}, stats.gamma(0.1, scale=0.25)),
    ("gamma", {"mean": 60, "cv": 0.5}, stats.gamma(4, scale=15)),
    ("gamma", {"mean": 1, "sd": 0.01}, stats.gamma(1e4, scale=1e-4)),
    ("student_t", {"df": 0.7}, stats.t(0.7)),
    ("student_t", {"df": 5, "loc": 1, "scale": 25}, stats.t(5, 1, 25)),
    ("lomax", {"shape": 2.5, "scale": 60}, stats.lomax(2.5, scale=60)),
    ("pareto", {"shape": 1.5, "scale": 7}, stats.pareto(1.5, scale=7)),
    ("genpareto", {"shape": 0.3, "scale": 2}, stats.genpareto(0.3, scale=2)),
    ("genpareto", {"shape": 0, "scale": 2}, stats.genpareto(0, scale=2)),
    ("genpareto", {"shape": -0.3, "scale": 2}, stats.genpareto(-0.3, scale=2)),
    ("weibull", {"shape": 0.6, "scale": 3}, stats.weibull_min(0.6, scale=3)),
    ("exponential", {"rate": 4}, stats.expon(scale=0.25)),
    ("uniform", {"low": 0, "high": 5}, stats.uniform(0, 5)),
    ("beta", {"a": 0.4, "b": 6}, stats.beta(0.4, 6)),
]
COUNTS = [
    ("poisson", {"rate": 0.01}, stats.poisson(0.01)),
    ("poisson", {"rate": 30}, stats.poisson(30)),
    ("poisson", {"rate": 2e5}, stats.poisson(2e5)),
    ("negbinomial", {"mean": 6, "sd": math.sqrt(24)}, stats.nbinom(2, 0.25)),
    ("negbinomial", {"mean": 999, "sd": math.sqrt(999e3)}, stats.nbinom(1, 1e-3)),
    ("binomial", {"n": 12, "p": 0.3}, stats.binom(12, 0.3)),
]


def reference_quantile(frozen, scores):
    tail = special.ndtr(-np.abs(scores))
    return np.where(scores < 0, frozen.ppf(tail), frozen.isf(tail))


@pytest.mark.parametrize(("family", "arguments", "frozen"), CONTINUOUS)
def test_quantiles_and_scores_match_scipy(family, arguments, frozen):
    law = marginal(family, **arguments)
    scores = np.linspace(-7.9, 8, 157)
    expected = reference_quantile(frozen, scores)
    assert law.quantile(scores) == pytest.approx(expected, rel=2e-8, abs=0)
    assert law.score(expected[25:-25]) == pytest.approx(scores[25:-25], abs=1e-6)


@pytest.mark.parametrize(("family", "arguments", "frozen"), COUNTS)
def test_counts_match_scipy(family, arguments, frozen):
    law = marginal(family, **arguments)
    scores = np.linspace(-4.4, 4.4, 100)
    counts = reference_quantile(frozen, scores)
    assert np.array_equal(law.quantile(scores), counts)
    assert special.ndtr(-law.score(counts + 0.5)) == pytest.approx(frozen.sf(counts), rel=1e-6)


@pytest.mark.parametrize(("family", "arguments", "frozen"), CONTINUOUS + COUNTS)
def test_moments_support_and_far_tails(family, arguments, frozen):
    law = pickle.loads(pickle.dumps(marginal(family, **arguments)))
    if min(law.tail_index) > 1:
        assert law.mean == pytest.approx(frozen.mean())
    assert law.sd == pytest.approx(frozen.std() if min(law.tail_index) > 2 else math.inf)
    assert law.support == pytest.approx(frozen.support())
    losses = law.quantile(np.linspace(-37, 37, 100_001))
    assert (losses[1:] >= losses[:-1]).all()
    assert law.support[0] <= losses[0] < losses[-1] <= law.support[1]
    assert law.score(np.array([-np.inf, np.inf])).tolist() == [-np.inf, np.inf]


def test_far_tails_keep_their_precision():
    scores = np.array([10.0, 20.0, 36.0])
    gamma = marginal("gamma", shape=1, scale=1)
    assert gamma.quantile(scores) == pytest.approx(-special.log_ndtr(-scores), rel=1e-8)
    assert gamma.quantile(-scores) == pytest.approx(special.ndtr(-scores), rel=1e-8, abs=0)
    cauchy = marginal("student_t", df=1)
    assert cauchy.quantile(scores) == pytest.approx(1 / (np.pi * special.ndtr(-scores)), rel=1e-8)


def test_a_huge_poisson_mean_follows_the_cornish_fisher_expansion():
    scores = np.linspace(-8, 8, 33)
    counts = marginal("poisson", rate=1e10).quantile(scores)
    assert counts == pytest.approx(1e10 + 1e5 * scores + (scores**2 - 1) / 6, abs=0.6, rel=0)
    assert not (counts % 1).any()


@pytest.mark.parametrize(
    ("family", "arguments", "value"),
    [
        ("normal", {"mean": 4, "sd": 0}, 4),
        ("lognormal", {"mean": 4, "cv": 0}, 4),
        ("gamma", {"mean": 4, "sd": 0}, 4),
        ("uniform", {"low": 4, "high": 4}, 4),
        ("binomial", {"n": 4, "p": 1}, 4),
        ("poisson", {"rate": 0}, 0),
    ],
)
def test_no_spread_gives_a_constant(family, arguments, value):
    law = marginal(family, **arguments)
    assert law.is_discrete
    assert law.quantile(np.array([-9.0, 9.0])).tolist() == [value, value]


@pytest.mark.parametrize(
    ("family", "arguments", "words", "argument"),
    [
        ("normal", {"mean": 1}, "missing its argument `sd`", None),
        ("normal", {"mean": 1, "sd": -1}, "cannot be negative", "sd"),
        ("normal", {"mean": math.nan, "sd": 1}, "finite", "mean"),
        ("normal", {"mean": 0, "sigma": 1}, "no argument", "sigma"),
        ("lognormal", {"mean": 1, "sigma": 1}, "both `mean` and `sigma`", "sigma"),
        ("lognormal", {"mean": 1, "cv": 1, "sd": 1}, "both `cv` and `sd`", "sd"),
        ("lognormal", {"mu": 5000, "sigma": 1}, "too extreme", "mu"),
        ("gamma", {"shape": 2}, "`scale` or `rate`", None),
        ("gamma", {"mean": 1, "cv": 1e200}, "too large or too small", None),
        ("pareto", {"shape": 0, "scale": 1}, "positive", "shape"),
        ("uniform", {"low": 2, "high": 1}, "below", "high"),
        ("negbinomial", {"mean": 100, "sd": 5}, "variance", "sd"),
        ("binomial", {"n": 2.5, "p": 0.5}, "whole number", "n"),
        ("binomial", {"n": 2, "p": 30}, "between 0 and 1", "p"),
        ("discrete", {"values": [1, 2], "probs": [0.5, 0.4]}, "add up to 0.9", "probs"),
        ("discrete", {"values": [1, 2], "probs": [1.0]}, "2 values but 1", "probs"),
        ("discrete", {"values": [1, 2], "probs": [1.5, -0.5]}, "negative", "probs"),
        ("discrete", {"values": []}, "one or more", "values"),
    ],
)
def test_bad_arguments_are_named(family, arguments, words, argument):
    with pytest.raises(ArgumentError, match=words) as caught:
        marginal(family, **arguments)
    assert caught.value.argument == argument


def test_the_manual_lists_every_family_with_its_arguments():
    page = (Path(__file__).parents[2] / "docs" / "marginals.md").read_text(encoding="utf-8")
    documented = dict(re.findall(r"^\| `(\w+)` \| `([\w, ]+)` \|", page, re.MULTILINE))
    assert documented.pop("events") == ", ".join(EVENTS.positional)
    assert documented == {
        name: ", ".join(parameter.name for parameter in family.parameters)
        for name, family in FAMILIES.items()
    }
