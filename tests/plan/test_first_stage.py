"""Stage 1: Hermite series and quantiles, on marginals that are known and on black boxes."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import qopula
from qopula.datapath.evaluate import ordered
from qopula.datapath.nodes import Lookup, Multiplexer, Oracle, Source
from qopula.driver.drafts import drafts
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.plan.marginals.coordinates import coordinates
from qopula.plan.marginals.hermite.functions import hermite_functions, hermite_integrals
from qopula.plan.marginals.hermite.series import Lattice, Series
from qopula.qasm.emit import emit
from qopula.schedule.job import plan_job
from qopula_runtime.backends.simulators.embedded import Embedded
from qopula_runtime.program import Program


def by_definition(k, x):
    norm = np.exp(-0.5 * (k * np.log(2) + special.gammaln(k + 1) + 0.5 * np.log(np.pi)))
    return norm * special.eval_hermite(k, x) * np.exp(-(x**2) / 2)


def marginal_of(text):
    return qopula.parse(f"risk X ~ {text}\nreport v = var(99%)").risks[0].marginal


def series_of(marginal, order):
    for coordinate in coordinates(marginal):
        first, last = coordinate(marginal.quantile(np.array([-3.0, 3.5])))
        yield Series(coordinate, order, float(first), float(last), marginal.support)


@pytest.mark.parametrize("k", [0, 1, 2, 7, 64])
def test_functions_and_integrals_match_their_definitions(k):
    points = np.array([-9.0, -2.5, 0.3, 4.0])
    assert hermite_functions(k, points)[k] == pytest.approx(by_definition(k, points), abs=1e-12)
    wanted = [integrate.quad(lambda x: by_definition(k, x), -20, p, limit=400)[0] for p in points]
    assert hermite_integrals(k, points)[k] == pytest.approx(wanted, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "frozen"),
    [
        ("gamma(mean = 60, cv = 0.5)", stats.gamma(4, scale=15)),
        ("lomax(shape = 3, scale = 10)", stats.lomax(3, scale=10)),
        ("student_t(df = 5, loc = -40, scale = 25)", stats.t(5, -40, 25)),
    ],
)
def test_some_coordinate_gives_the_cdf_at_order_16(text, frozen):
    levels, marginal = np.array([0.01, 0.2, 0.5, 0.9, 0.99, 0.999]), marginal_of(text)
    laws = (series.law(series.coefficients_of(marginal)) for series in series_of(marginal, 16))
    errors = [np.abs(stats.norm.cdf(law.score(frozen.ppf(levels))) - levels).max() for law in laws]
    assert min(errors) < 1e-4


def test_a_lattice_is_recovered_exactly_however_rough():
    values = np.array([0.0, 1, 50, 51, 900])
    marginal = marginal_of(
        "discrete(values = [0, 1, 50, 51, 900], probs = [.6, .01, .3, .08, .01])"
    )
    law = Lattice(values).law(Lattice(values).coefficients_of(marginal))
    assert stats.norm.cdf(law.score(values)) == pytest.approx([0.6, 0.61, 0.91, 0.99, 1], abs=1e-12)


@pytest.mark.parametrize("noise", [1e-4, 1e-2, 0.5])
def test_a_cdf_is_repaired_whatever_the_counts(noise):
    rng, marginal = np.random.default_rng(3), marginal_of("lognormal(mean = 100, cv = 1)")
    for series in series_of(marginal, 12):
        law = series.law(series.coefficients_of(marginal) + noise * rng.normal(size=13))
        losses = law.quantile(np.linspace(-8, 8, 200))
        assert np.isfinite(losses).all()
        assert (np.diff(losses) >= 0).all()


def oracle_model(folder, chances, marginals="auto"):
    folder.mkdir()
    turns = [f"ry({2 * math.asin(math.sqrt(p))!r}) v[{k}];" for k, p in enumerate(chances)]
    text = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[3] v;\n' + "\n".join(turns)
    (folder / "own.qasm").write_text(text)
    source = """
    risk Own ~ circuit("own.qasm", low = 0, high = 70)
    risk Rest ~ normal(mean = 50, sd = 10)
    copula gaussian(rho = 0.5)
    report v = var(95%)
    """
    settings = {"tolerance": "2%", "confidence": "99%", "marginals": marginals}
    return qopula.parse(source, directory=folder, settings=settings)


def true_var(chances):
    law = np.ones(1)
    for p in chances:
        law = np.r_[(1 - p) * law, p * law]
    scores = np.linspace(-7, 7, 28001)
    losses = 10.0 * np.searchsorted(np.cumsum(law)[:-1], stats.norm.cdf(scores))
    weights = stats.norm.pdf(scores) / stats.norm.pdf(scores).sum()

    def tail(total):
        return weights @ stats.norm.sf(
            ((total - losses - 50) / 10 - 0.5 * scores) / math.sqrt(0.75)
        )

    return optimize.brentq(lambda total: tail(total) - 0.05, 0, 300)


class Swapping(Embedded):
    """Runs `other` wherever a circuit holds the model's own oracle."""

    def __init__(self, other):
        super().__init__()
        self.other, self.problems = other, {}

    def run(self, request, seed):
        circuit = request.circuit
        if isinstance(circuit, Program):
            return super().run(
                replace(request, circuit=emit(self.other.block, self.other.output)), seed
            )
        problem = circuit.problem
        if problem not in self.problems:
            self.problems[problem] = AmplitudeCircuit(self.swapped(problem.flag), problem.name)
        return super().run(
            replace(request, circuit=replace(circuit, problem=self.problems[problem])), seed
        )

    def swapped(self, flag):
        copies = {}

        def copied(value):
            if isinstance(value, tuple):
                return tuple(map(copied, value))
            return copies.get(value, value) if hasattr(value, "serial") else value

        def rebuilt(value):
            own = {k: copied(v) for k, v in vars(value).items() if k not in ("serial", "depth")}
            return replace(value, **own)

        for node in ordered(flag):
            copies[node] = (
                replace(node, block=self.other.block) if isinstance(node, Oracle) else rebuilt(node)
            )
        return rebuilt(flag)


@pytest.mark.parametrize("marginals", ["quantiles", "hermite"])
def test_the_report_is_right_for_the_oracle_that_ran_and_not_for_the_file(tmp_path, marginals):
    written, ran = (0.5, 0.2, 0.1), (0.3, 0.6, 0.45)
    model = oracle_model(tmp_path / "written", written, marginals)
    other = oracle_model(tmp_path / "ran", ran).risks[0].marginal
    result = qopula.run(model, Swapping(other), seed=1)
    report = result.reports["v"]
    assert report.status == "ok", result.warnings
    assert report.interval[0] <= true_var(ran) <= report.interval[1]
    assert not report.interval[0] <= true_var(written) <= report.interval[1]


@pytest.mark.parametrize("marginals", ["quantiles", "hermite"])
def test_a_module_of_normals_beside_a_normal(tmp_path, marginals):
    (tmp_path / "module.risk").write_text(
        "risk A ~ normal(10, 3)\nrisk B ~ normal(0, 4)\ncopula gaussian(rho = 0.5)"
    )
    text = """
    risk Module ~ submodel("module.risk")
    risk C ~ normal(100, 5)
    copula gaussian(rho = 0.3)
    report v = var(99%)
    """
    settings = {"marginals": marginals, "confidence": "99%"}
    result = qopula.run(qopula.parse(text, directory=tmp_path, settings=settings), seed=1)
    report, sd = result.reports["v"], math.sqrt(37 + 25 + 0.6 * 5 * math.sqrt(37))
    assert (report.status, result.marginals["Module"].method) == ("ok", marginals)
    assert report.interval[0] <= 110 + sd * stats.norm.ppf(0.99) <= report.interval[1]


@pytest.mark.parametrize("copula", ["independent", "gaussian(rho = 0.3)"])
def test_no_circuit_holds_a_computed_distribution_of_a_module(tmp_path, copula):
    """Whatever stands for the module is built from the registers of its own six risks."""
    inner = "".join(f"risk R{k} ~ gamma(mean = 10, cv = 0.5)\n" for k in range(6))
    (tmp_path / "module.risk").write_text(inner + "copula independent")
    text = f"""
    risk Module ~ submodel("module.risk")
    risk C ~ normal(0, 5)
    copula {copula}
    report v = var(95%)
    set tolerance = 5%
    set lowering = arithmetic
    """
    job = plan_job(qopula.parse(text, directory=tmp_path))
    own = [d for d in drafts(job) if d.risk == "Module" or copula == "independent"]
    assert own
    for draft in own:
        nodes = ordered(draft.flag)
        names = {node.name for node in nodes if isinstance(node, Source)}
        assert names >= {f"Module.R{k}" for k in range(6)}
        assert "Module" not in names
        assert not any(node.name == "loss_Module" for node in nodes if isinstance(node, Lookup))
        assert not isinstance(draft.flag, Multiplexer) or len(draft.flag.indices) <= 2
