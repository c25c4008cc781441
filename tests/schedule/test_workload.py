"""Models that would take too long are refused at once, and large ones that would not are kept."""

import numpy as np
import pytest

import qopula
from qopula import InputError, parse
from qopula.plan.estimands.reports import Composer
from qopula.schedule.workload import within_limits

VAR = "report v = var(99.5%)\n"


def risks(count):
    return "".join(f"risk R{k} ~ lognormal(mean = {10 + k}, cv = 0.3)\n" for k in range(count))


def full_matrix(count):
    lags = np.abs(np.subtract.outer(range(count), range(count)))
    names = {f"R{k}": "normal(mean = 10, sd = 1)" for k in range(count)}
    copula = qopula.copula("gaussian", corr=1 / (1 + lags))
    return qopula.build_model(names, copula=copula, reports={"v": "var(99.5%)"})


def checked(model, tolerance=0.01):
    composer = Composer(model)
    return within_limits(((each.name, composer.compose(each)) for each in model.reports), tolerance)


def test_a_vast_matrix_is_refused_with_what_to_reduce():
    with pytest.raises(InputError, match=r"minutes.*non-zero loadings.*a few factors"):
        checked(full_matrix(300), 1e-4)


def test_a_fine_tolerance_is_named_where_it_is_the_cause():
    model = full_matrix(200)
    assert list(checked(model)) == ["v"]
    with pytest.raises(InputError, match="looser `tolerance`"):
        checked(model, 1e-6)


def test_many_different_reports_are_refused_before_the_last_is_looked_at():
    reports = "".join(f"report r{k} = var(99%, of = total + {k + 1} * R0)\n" for k in range(60))
    with pytest.raises(InputError, match=r"report `r\d\d?`.*Split the reports"):
        checked(parse(risks(10) + "copula gaussian(rho = 0.3)\n" + reports), 1e-6)


@pytest.mark.parametrize(
    "text",
    [
        risks(300) + "copula gaussian(rho = 0.3)\n" + VAR,
        risks(1) + "".join(f"report r{k} = var({0.5 + k / 2001})\n" for k in range(1000)),
        "risk X ~ sde(start = 1, drift = 0, volatility = 0.2, horizon = 1, steps = 1000)\n" + VAR,
    ],
    ids=["one factor", "levels", "steps"],
)
def test_a_large_model_that_can_be_planned_is_kept(text):
    model = parse(text)
    assert len(checked(model)) == len(model.reports)
