"""At the finest tolerances, a tilted circuit is within its stated error of the truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from qopula.datapath.evaluate import evaluate, flag_probability, sources
from qopula.estimation.meter import Evidence, Meter
from qopula.plan.estimator import Need
from qopula.plan.payoffs import Event, Payoff
from support.planning import job_of
from support.quadrature import first_change, normal_rule, runs_of

RHO = 0.5
RISKS = {
    "gamma(shape = 3, scale = 2)": stats.gamma(3, scale=2),
    "lognormal(mu = 1, sigma = 0.5)": stats.lognorm(0.5, scale=np.e),
    "normal(3, 2)": stats.norm(3, 2),
}


def true_tail(laws, threshold):
    """A trapezoid rule over the scores of the later risks, given which the first's is normal."""
    first, *later = laws
    axes = np.meshgrid(*[np.arange(-8, 8, 0.05)] * len(later))
    scores = np.stack([axis.ravel() for axis in axes], axis=1)
    matrix = RHO + (1 - RHO) * np.eye(len(later))
    weights = stats.multivariate_normal(cov=matrix).pdf(scores)
    slopes = np.linalg.solve(matrix, np.full(len(later), RHO))
    rest = sum(law.isf(stats.norm.sf(own)) for law, own in zip(later, scores.T, strict=True))
    needed = stats.norm.isf(first.sf(threshold - rest))
    passes = stats.norm.sf(needed, scores @ slopes, np.sqrt(1 - RHO * slopes.sum()))
    return weights @ passes / weights.sum()


class Untilted:
    """A law on one register, in proportion to the likelihood ratio that the flag carries along it.

    Under these laws the ratio all but cancels, and so leaves a smooth integrand. Any laws would
    give the same integral.
    """

    def __init__(self, ratio, register):
        # With the others far in their tails, the ratio is clear of its cap.
        held = {other: int(0.999 * other.top) for other in sources(ratio)}

        def along(integers):
            others = {other: np.full(integers.size, at) for other, at in held.items()}
            return flag_probability(ratio, others | {register: integers})

        starts, chances, ratios = runs_of(along, register)
        ratios = np.maximum(ratios, 1e-12)
        self.edges = np.r_[starts, register.top + 1]
        self.densities = ratios / (ratios @ chances)
        self.levels = np.r_[0, np.cumsum(self.densities * chances)]

    def quantile(self, levels):
        found = np.interp(levels, self.levels, self.edges)
        return np.minimum(found, self.edges[-1] - 1).astype(int)

    def below(self, integers):
        return np.interp(integers, self.edges, self.levels)

    def density(self, integers):
        return self.densities[np.searchsorted(self.edges, integers, side="right") - 1]


def amplitude_by_quadrature(flag, nodes, shifts=8):
    """P(flag = 1) and its standard error, over random shifts of the rule.

    The event begins at one place along the first register, which bisection finds for each point of
    a rule over the others. The likelihood ratio is read at a random place beyond.
    """
    rng, ratio = np.random.default_rng(0), replace(flag, control=None)
    inner, *outer = registers = sources(flag)
    laws = {register: Untilted(ratio, register) for register in registers}
    others, weights = normal_rule(outer, nodes, shifts, rng, lambda r, x: laws[r].quantile(x))
    others = {register: integers.ravel() for register, integers in others.items()}

    def happens(integers):
        inputs = others | {inner: np.broadcast_to(integers, weights.size)}
        return evaluate([flag.control], inputs)[flag.control]

    start = np.where(happens(0), 0, first_change(happens, inner))
    beyond = (1 - laws[inner].below(start)) * happens(inner.top)
    point = others | {inner: laws[inner].quantile(1 - beyond * rng.random(weights.size))}
    density = np.prod([laws[register].density(point[register]) for register in registers], axis=0)
    paid = beyond * flag_probability(ratio, point) / density
    found = (weights * paid.reshape(shifts, -1)).sum(axis=1)
    return found.mean(), stats.sem(found)


@pytest.mark.parametrize(
    ("count", "nodes", "tolerance"),
    [
        pytest.param(2, 4096, 1e-5, marks=pytest.mark.slow),
        (2, 4096, 1e-6),
        pytest.param(3, 160, 1e-5, marks=pytest.mark.slow),
        pytest.param(3, 160, 1e-6, marks=pytest.mark.slow),
    ],
)
def test_a_tilted_tail_is_encoded_within_its_stated_error(count, nodes, tolerance):
    threshold = 16.0 + 6 * count
    truth = true_tail(list(RISKS.values())[:count], threshold)
    lines = [f"risk R{i} ~ {marginal}" for i, marginal in enumerate(list(RISKS)[:count])]
    text = "\n".join([*lines, f"copula gaussian(rho = {RHO})", "report v = var(99%)"])
    job, payoff = job_of(text, lowering="arithmetic"), Payoff(Event(threshold))
    quantity = job.compositions["v"].estimands[0].quantity
    # As in a run, where a second sample that meets heights above the cap has it raised.
    meter = Meter(quantity, job.planner, None, "measure", "v", Evidence())
    _, encoded, bias = meter.encoded(Need(payoff, tolerance * truth))
    stated = bias.total
    found, doubt = (encoded.scale * x for x in amplitude_by_quadrature(encoded.flag, nodes))
    assert encoded.scale < 0.5, "the circuit is not tilted"
    assert abs(found - truth) <= stated + 2 * doubt < tolerance * truth
