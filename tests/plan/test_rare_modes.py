"""A rare large loss inside a generated risk, against quadrature of its exact law."""

import math

import numpy as np
import pytest
from scipy import optimize, special

import qopula
from qopula.schedule import first_stage

SCORES = np.linspace(-9, 9, 36001)


class Beside:
    """A listed loss plus normal(100, 20), under a Gaussian copula."""

    def __init__(self, losses, chances, rho):
        order = np.argsort(losses)
        edges = -special.ndtri(np.cumsum(chances[order][::-1])[::-1][1:].clip(0, 1))
        cuts = np.union1d(SCORES, edges[np.abs(edges) < 9])
        middles = (cuts[:-1] + cuts[1:]) / 2
        self.weights = -np.diff(special.ndtr(-cuts))
        self.centres = losses[order][np.searchsorted(edges, middles)] + 100 + 20 * rho * middles
        self.sd = 20 * math.sqrt(1 - rho**2)

    def above(self, threshold):
        return self.weights @ special.ndtr((self.centres - threshold) / self.sd)

    def excess(self, threshold):
        gaps = (self.centres - threshold) / self.sd
        bell = np.exp(-(gaps**2) / 2) / math.sqrt(2 * math.pi)
        return self.sd * self.weights @ (gaps * special.ndtr(gaps) + bell)

    def var(self, level):
        return optimize.brentq(lambda total: self.above(total) - (1 - level), -1e3, 1e8)

    def tvar(self, level):
        return self.var(level) + self.excess(self.var(level)) / (1 - level)


def module_law(chance, size):
    """normal(100, 15), and `size` more with this chance."""
    base, masses = 100 + 15 * SCORES[::10], np.exp(-(SCORES[::10] ** 2) / 2)
    masses /= masses.sum()
    return np.r_[base, base + size], np.r_[(1 - chance) * masses, chance * masses]


def circuit_law(chance, size):
    """0, 10, 20 or 30, and `size` more with this chance."""
    base = 10.0 * np.arange(4)
    return np.r_[base, base + size], np.repeat([1 - chance, chance], 4) / 4


def write_module(folder, rare):
    (folder / "module.risk").write_text(f"risk Base ~ normal(100, 15)\n{rare}\ncopula independent")
    return 'submodel("module.risk")'


def write_circuit(folder, chance, bit, sign=1):
    """The rare loss is 10 times 2^bit. With a `sign` of -1, the usual one is."""
    turn = 2 * math.asin(math.sqrt(chance if sign > 0 else 1 - chance))
    (folder / "loss.qasm").write_text(
        f'OPENQASM 3.0; include "stdgates.inc"; qubit[{bit + 2}] loss;'
        f"h loss[0]; h loss[1]; ry({turn!r}) loss[{bit}];"
    )
    return f'circuit("loss.qasm", low = 0, high = {10 * (2 ** (bit + 2) - 1)})'


def result_of(folder, risk, measure, rho=None, **settings):
    text = f"risk X ~ {risk}\n"
    if rho is not None:
        text += f"risk M ~ normal(100, 20)\ncopula gaussian(rho = {rho})\n"
    settings = {"tolerance": "3%", "confidence": "99%", **settings}
    model = qopula.parse(f"{text}report r = {measure}", directory=folder, settings=settings)
    return qopula.run(model, seed=1)


def assert_holds(result, truth, ok=True):
    report = result.reports["r"]
    assert report.interval[0] <= truth <= report.interval[1]
    assert report.status == "ok" or not ok, result.warnings


@pytest.fixture
def blind_guide(monkeypatch):
    """A module's guide has its usual losses alone."""

    def blind(module):
        return module.with_sample(100 + 15 * SCORES, np.exp(-(SCORES**2) / 2))

    monkeypatch.setattr(first_stage, "_piloted", blind)


SCENARIO = "risk Rare ~ 5000 * bernoulli(0.0001)"
DOUBLE = "risk A ~ bernoulli(0.002)\nrisk B ~ bernoulli(0.001)"


def test_a_scenario_in_a_module_counts_in_a_tvar(tmp_path):
    result = result_of(tmp_path, write_module(tmp_path, SCENARIO), "tvar(99.5%)", 0.3)
    assert_holds(result, Beside(*module_law(1e-4, 5000), 0.3).tvar(0.995))


@pytest.mark.parametrize(
    ("measure", "truth"),
    [
        pytest.param("tvar(99.5%)", lambda law: law.tvar(0.995), marks=pytest.mark.slow),
        ("prob(total > 1000)", lambda law: law.above(1000)),
        pytest.param("var(99.995%)", lambda law: law.var(0.99995), marks=pytest.mark.slow),
        pytest.param(
            "mean(layer(total, 1000, 2000))",
            lambda law: law.excess(1000) - law.excess(3000),
            marks=pytest.mark.slow,
        ),
    ],
)
@pytest.mark.usefixtures("blind_guide")
def test_the_circuits_find_what_the_guide_lacks(tmp_path, measure, truth):
    result = result_of(tmp_path, write_module(tmp_path, SCENARIO), measure, 0.3)
    assert_holds(result, truth(Beside(*module_law(1e-4, 5000), 0.3)))


@pytest.mark.parametrize("marginals", ["quantiles", "hermite"])
@pytest.mark.usefixtures("blind_guide")
def test_a_loss_that_is_seen_but_not_followed_stays_in_the_interval(
    tmp_path, monkeypatch, marginals
):
    monkeypatch.setattr(first_stage, "_ROUNDS", 1)
    risk = write_module(tmp_path, SCENARIO)
    result = result_of(tmp_path, risk, "tvar(99.5%)", 0.3, marginals=marginals)
    assert_holds(result, Beside(*module_law(1e-4, 5000), 0.3).tvar(0.995), ok=False)
    assert result.reports["r"].status == "tolerance_missed"


@pytest.mark.slow
def test_a_double_default_in_a_module_that_may_be_zero(tmp_path):
    (tmp_path / "module.risk").write_text(
        f"risk Base ~ normal(100, 15)\n{DOUBLE}\ncopula independent\ntotal = Base + 4e5 * A * B"
    )
    losses, chances = module_law(2e-6, 4e5)
    law = Beside(np.r_[0, losses], np.r_[0.4, 0.6 * chances], 0.3)
    result = result_of(tmp_path, 'submodel("module.risk", zero = 40%)', "tvar(99.5%)", 0.3)
    assert_holds(result, law.tvar(0.995))


@pytest.mark.slow
def test_a_scenario_two_modules_down(tmp_path):
    inner = write_module(tmp_path, SCENARIO)
    (tmp_path / "outer.risk").write_text(
        f"risk X ~ {inner}\nrisk M ~ normal(100, 20)\ncopula gaussian(rho = 0.3)"
    )
    result = result_of(
        tmp_path, 'submodel("outer.risk")', "tvar(99.5%)", marginals="quantiles", tolerance="5%"
    )
    assert_holds(result, Beside(*module_law(1e-4, 5000), 0.3).tvar(0.995))


@pytest.mark.slow
def test_a_series_of_a_formula_owns_up_to_a_far_mode(tmp_path):
    risk = "mixture([normal(100, 15), normal(50100, 15)], [0.99999, 0.00001])"
    result = result_of(tmp_path, risk, "tvar(99.5%)", 0.3, marginals="hermite", hermite_order=2)
    assert_holds(result, Beside(*module_law(1e-5, 5e4), 0.3).tvar(0.995), ok=False)


@pytest.mark.parametrize(("chance", "bit"), [(1e-4, 14), (1e-7, 24)])
@pytest.mark.parametrize("measure", ["mean(total)", "mean(layer(total, 1000, 1e9))", "tvar(90%)"])
def test_a_circuit_alone_keeps_a_mode_that_no_shot_met(tmp_path, chance, bit, measure):
    size = 10 * 2**bit
    truth = {
        "mean(total)": 15 + chance * size,
        "mean(layer(total, 1000, 1e9))": chance * (size + 15 - 1000),
        "tvar(90%)": 30 + chance * (size - 15) / 0.1,
    }[measure]
    assert_holds(result_of(tmp_path, write_circuit(tmp_path, chance, bit), measure), truth)


@pytest.mark.parametrize("chance", [1e-4, 1e-7])
def test_a_circuits_rare_event_takes_about_the_queries_that_it_needs(tmp_path, chance):
    result = result_of(tmp_path, write_circuit(tmp_path, chance, 20), "prob(total > 1e6)")
    assert_holds(result, chance)
    assert result.reports["r"].queries < 30 / (0.03 * math.sqrt(chance))


def test_a_circuits_rare_gain_is_not_cut_off_at_a_floor(tmp_path):
    risk, size = write_circuit(tmp_path, 1e-5, 20, sign=-1), 10 * 2**20
    result = result_of(tmp_path, risk, f"mean(total - {size - 400})")
    assert_holds(result, 415 - 1e-5 * size)


@pytest.mark.parametrize("rho", [0, pytest.param(0.4, marks=pytest.mark.slow)])
def test_another_risk_decides_whether_a_circuits_mode_passes_a_threshold(tmp_path, rho):
    result = result_of(tmp_path, write_circuit(tmp_path, 1e-5, 9), "prob(total > 5260)", rho)
    assert_holds(result, Beside(*circuit_law(1e-5, 5120), rho).above(5260))


@pytest.mark.slow
def test_a_circuits_mode_under_a_copula_counts_in_a_tvar(tmp_path):
    result = result_of(tmp_path, write_circuit(tmp_path, 1e-7, 22), "tvar(99%)", 0.4)
    assert_holds(result, Beside(*circuit_law(1e-7, 10 * 2**22), 0.4).tvar(0.99))


@pytest.mark.slow
def test_a_circuits_mode_times_another_risk(tmp_path):
    result = result_of(tmp_path, write_circuit(tmp_path, 1e-6, 20), "mean(X * M^2)", 0)
    assert_holds(result, (15 + 1e-6 * 10 * 2**20) * (100**2 + 20**2))
