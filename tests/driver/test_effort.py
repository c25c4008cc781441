import numpy as np
import pytest

import qopula
from qopula.driver.stages import run_job
from qopula.schedule.job import forecast, plan_job
from qopula_runtime.backends.base import Backend
from qopula_runtime.session import Session


def test_a_search_that_tests_near_the_var_costs_about_what_was_foreseen():
    text = """
    risk A ~ lognormal(mu = 14, sigma = 0.5)
    risk B ~ lognormal(mu = 15, sigma = 0.8)
    copula gaussian(rho = 0.5)
    report v = var(99.5%)
    """
    job = plan_job(qopula.parse(text))
    real = np.mean([run_job(job, Session("embedded", seed=seed)).queries for seed in range(16)])
    assert 1 / 1.5 < sum(step.effort.queries for step in forecast(job)) / real < 1.5


class Measuring(Backend):
    """States no limits, and refuses its first circuit with that circuit's width."""

    name = "measuring"

    def run(self, request, seed):
        raise qopula.BackendError(str(request.circuit.program.width))


@pytest.mark.parametrize(("risks", "narrow"), [(6, True), (12, False)])
@pytest.mark.slow
def test_a_backend_of_unknown_width_gets_narrow_circuits_where_they_will_do(risks, narrow):
    text = "".join(f"risk R{i} ~ gamma(mean = 10, cv = 0.5)\n" for i in range(risks))
    model = qopula.parse(text + "copula gaussian(rho = 0.3)\nreport t = tvar(95%)")
    assert qopula.compile(model).circuits[0].qubits > 24
    with pytest.raises(qopula.BackendError) as refusal:
        qopula.run(model, Measuring(), seed=1)
    assert (int(str(refusal.value)) <= 24) == narrow
