"""The planner's parts, each against a closed form."""

import numpy as np
import pytest
from scipy import stats

import qopula
from qopula.datapath.cost import CostModel
from qopula.datapath.evaluate import evaluate
from qopula.model.copulas.base import identity
from qopula.model.marginals.scores import masses
from qopula.plan.errors.crowding import crowded
from qopula.plan.grids.cells import Cells, flat_ends
from qopula.plan.grids.loaders import even_bits, rotation_tree
from qopula.plan.grids.resolution import Allowance, Axis, Resolution
from qopula.plan.methods.reweight.weights import cell_weights
from qopula.plan.payoffs import Event, Payoff
from qopula.plan.pilot.pilot import draw_pilot
from qopula.plan.pilot.relevance import Profile
from qopula.plan.pilot.tilt import Tilt, ceiling_for, sampled_ceiling
from qopula.plan.scores import GRID, bounded
from support.planning import NORMALS, job_of, quantity_of

TOTAL = stats.norm(10, np.sqrt(37))


def axis_of(function, centre=0.0, **more):
    scores = centre + stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    even = np.full(scores.size, 1 / scores.size)
    profile = Profile.of(scores, np.sqrt(even), even)
    return Axis("z", {"v": function}, {"v": 1.0}, profile, **more)


def test_cells_keep_the_mean_of_a_heavy_tail():
    law = stats.lomax(1.3, scale=2)
    cells = Cells(axis_of(lambda z: law.isf(stats.norm.sf(z))), np.arange(-2.0, 6), (-37, 37))
    assert cells.masses @ cells.values["v"] == pytest.approx(2 / 0.3, rel=1e-6)


def test_cells_give_back_the_variance_that_their_means_lose():
    cells = Cells(axis_of(identity, normal=True), np.arange(-4.0, 4.1, 0.5), (-37, 37))
    # Conditional means alone would give 1 - 0.5^2 / 12 = 0.979.
    assert cells.masses @ cells.values["v"] ** 2 == pytest.approx(1, abs=1e-3)


def test_an_atom_keeps_its_very_value_beside_a_continuous_part():
    def layer(z):
        return np.clip(z, 0.1, 1.3)

    steps = flat_ends(layer, np.zeros(0))
    assert steps == pytest.approx([0.1, 1.3], abs=1e-10)
    cells = Cells(axis_of(layer, steps=steps), np.r_[steps[0], 0.5, 0.9, steps[1]], (-9, 9))
    assert cells.values["v"][[0, -1]].tolist() == [0.1, 1.3]


@pytest.mark.parametrize("loader", [even_bits, lambda axis, own: rotation_tree(axis, own, 6)])
def test_a_tilted_register_and_its_ratio_give_the_normal_law_exactly(loader):
    axis = axis_of(identity, 2.0, normal=True, tilt=Tilt.of(2.0 * GRID, is_shift=True))
    register = loader(
        axis, Allowance(Resolution(0.1, 0.01), axis.profile.arc, 1, 1, {}, CostModel())
    )
    integers, source = np.arange(register.node.top + 1), register.node
    logs = evaluate([register.log_ratio.node], {source: integers})[register.log_ratio.node]
    even = integers.size // source.probabilities.size
    chances = np.repeat(source.probabilities / even, even) * np.exp(register.log_ratio.read(logs))
    assert chances.sum() == pytest.approx(1, rel=1e-12)
    # The integer that stands for a score has about that score's tail above it.
    for score in (1.0, 2.0, 3.0):
        k = int(register.locate(np.array([score]))[0])
        assert chances[k + 1 :].sum() <= stats.norm.sf(score) <= chances[k:].sum()


def test_cell_weights_match_the_copulas_own_cdf():
    text = NORMALS.replace("gaussian(rho = 0.5)", "clayton(theta = 3)") + "report m = mean(A)"
    edges = bounded(np.array([-3.0, -1.0, 0.2, 2.5]))
    u = np.maximum(stats.norm.cdf(edges), 1e-50)
    cdf = (u[:, None] ** -3 + u[None, :] ** -3 - 1) ** (-1 / 3)
    weights = cell_weights(qopula.parse(text).copula, [edges, edges], 400)
    joint = weights * np.outer(masses(edges), masses(edges))
    assert joint == pytest.approx(np.diff(np.diff(cdf, axis=0), axis=1), rel=5e-3, abs=1e-7)


def test_a_cap_loses_no_more_than_it_may():
    heights, mass = np.array([1.0, 10, 1e3, 1e6]), np.array([0.5, 0.1, 1e-7, 1e-12])
    assert ceiling_for(heights, mass, 1e-5) == 1e3
    assert ceiling_for(heights, mass, 1e-3) == 10
    assert ceiling_for(heights, mass, 0) == 1e6


def test_a_cap_from_a_sample_allows_for_what_lies_beyond_the_sample():
    heights = np.exp(0.3 * stats.norm.ppf((np.arange(1000) + 0.5) / 1000))
    cap = sampled_ceiling(heights, np.full(1000, 1e-3), 1e-6)
    assert cap > heights.max()
    assert stats.lognorm(0.3).expect(lambda x: x - cap, lb=cap) < 1e-6


@pytest.mark.parametrize("threshold", [20, 48, 120])
def test_the_pilot_reaches_far_tails(threshold):
    payoff = Payoff(Event(threshold))
    pilot = draw_pilot(quantity_of(NORMALS + "report m = var(99%)"), (payoff,))
    assert pilot.expectation(payoff) == pytest.approx(TOTAL.sf(threshold), rel=0.05)


def test_crowding_keeps_the_weight_of_a_thin_band_and_fills_it():
    quantity, event = quantity_of(NORMALS + "report m = var(99%)"), Event(24.0)
    plain = draw_pilot(quantity, (Payoff(event),)).scenarios
    near = crowded(quantity, plain, event, 1e-4).scenarios
    band = (near.values > 24) & (near.values < 24.001)
    assert band.sum() > 100
    assert near.weights[band].sum() == pytest.approx(TOTAL.pdf(24) * 0.001, rel=0.15)


def test_qubits_go_to_the_risk_that_drives_the_tail():
    text = "risk Big ~ lognormal(mean = 100, cv = 1)\nrisk Small ~ lognormal(mean = 2, cv = 0.2)\n"
    job = job_of(text + "copula independent()\nreport v = var(99%)")
    registers = job.verdicts["v"].circuitry.registers
    assert registers["Big"] >= registers.get("Small", 0) + 2
