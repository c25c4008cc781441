"""The rare reports' references agree with closed forms and with values found by other means."""

import math
from functools import reduce

import numpy as np
import pytest
from benchmarks.hard_references import Listed
from benchmarks.rare_cases import KINDS, _rare_loss, rare_case
from benchmarks.rare_references import BasePlus, Given
from scipy import integrate, stats

import qopula
from benchmarks import hard_references as hard
from benchmarks import rare_references as exact


def coin(chance, amount=1.0):
    return exact.with_chance(chance, Listed([amount]))


def both(copula, p, q):
    pair = copula.given(coin(p)).combined(copula.given(coin(q)), np.multiply)
    return copula.law(pair).above(0)


def elliptical_corner(law, given, p, q):
    """P(both pass), as an integral over the first of the second's conditional tail."""
    bar = law.isf(q)
    return integrate.quad(lambda u: given(law.isf(u)).sf(bar), 0, p, epsabs=0, epsrel=1e-7)[0]


@pytest.mark.parametrize(("p", "q"), [(0.02, 0.1), (1e-7, 3e-6)])
def test_each_copula_gives_the_chance_of_two_rare_events(p, q):
    clayton = (p**-0.4 + q**-0.4 - 1) ** (-1 / 0.4)
    assert both(exact.survival_clayton(0.4), p, q) == pytest.approx(clayton, rel=1e-6)
    for theta in (1.2, 1.8):
        either = -math.expm1(-(sum((-math.log1p(-x)) ** theta for x in (p, q)) ** (1 / theta)))
        assert both(exact.gumbel(theta), p, q) == pytest.approx(p + q - either, rel=1e-5)
    normal = elliptical_corner(stats.norm, lambda x: stats.norm(0.4 * x, 0.84**0.5), p, q)
    assert both(exact.gaussian(0.4), p, q) == pytest.approx(normal, rel=1e-5)
    for df in (4, 10):
        wanted = elliptical_corner(
            stats.t(df),
            lambda x, df=df: stats.t(df + 1, 0.4 * x, (0.84 * (df + x * x) / (df + 1)) ** 0.5),
            p,
            q,
        )
        assert both(exact.student(0.4, df), p, q) == pytest.approx(wanted, rel=1e-5)


def test_a_union_of_double_defaults_on_a_normal():
    apart = exact.independent()
    chain = apart.given(coin(0.002, 10_000)).combined(apart.given(coin(0.002)), np.multiply)
    law = BasePlus(exact.normal(100, 20), reduce(Given.combined, [chain] * 3), apart)
    none = (1 - 4e-6) ** 3
    assert law.above(180) == pytest.approx(1 - none + none * stats.norm.sf(4), rel=1e-5)
    assert law.moments() == pytest.approx((100.12, math.sqrt(400 + 1200 * (1 - 4e-6))), rel=1e-6)
    score = stats.norm.ppf(0.995 / none)
    tail = none * (100 * stats.norm.sf(score) + 20 * stats.norm.pdf(score))
    assert hard.tvar(law, 0.995) == pytest.approx((tail + 100 * (1 - none) + 0.12) / 0.005, 1e-6)


def test_correlated_normals_add_up_to_a_normal():
    copula, apart = exact.gaussian(0.3), exact.independent()
    inner = BasePlus(exact.normal(60, 9), apart.given(exact.cells(exact.normal(40, 12))), apart)
    law = BasePlus(exact.normal(100, 20), copula.given(inner.listed()), copula)
    sd = math.sqrt(15**2 + 20**2 + 2 * 0.3 * 15 * 20)
    assert law.moments() == pytest.approx((200, sd), rel=2e-4)
    assert law.var(1 - 1e-6) == pytest.approx(200 + sd * stats.norm.isf(1e-6), rel=1e-4)


@pytest.mark.parametrize(
    ("rare", "tvar"),
    [
        (Listed([5000.0]), 380.980863),
        (exact.cells(hard.lognormal(math.log(2000 / 1.25**0.5), math.log(1.25) ** 0.5)), 320.98176),
    ],
)
def test_a_rare_mode_in_a_module_under_a_copula(rare, tvar):
    """The values are from quadrature of the module's exact law, with no factor."""
    copula, apart = exact.gaussian(0.3), exact.independent()
    module = BasePlus(exact.normal(100, 15), apart.given(exact.with_chance(1e-4, rare)), apart)
    law = BasePlus(exact.normal(100, 20), copula.given(module.listed()), copula)
    assert hard.tvar(law, 0.995) == pytest.approx(tvar, rel=1e-4)


@pytest.mark.parametrize("seed", range(2 * len(KINDS)))
def test_each_kind_of_case_is_a_valid_model_with_its_files(seed, tmp_path):
    case = rare_case(seed)
    for name, text in {"case.risk": case.text, **case.files}.items():
        (tmp_path / name).write_text(text)
    assert len(qopula.load(tmp_path / "case.risk").reports) == 1
    assert case == rare_case(seed)


@pytest.mark.parametrize("form", ["bernoulli", "zero", "layer", "mixture"])
def test_the_cells_of_a_rare_loss_have_the_moments_of_its_text(form):
    text, law = _rare_loss(form, 1e-5, 20_000.0)
    (risk,) = qopula.parse(f"risk A ~ {text}\nreport r = mean(A)").risks
    scores = np.arange(-8, 10, 2e-5)
    read = Listed(risk.marginal.quantile(scores), stats.norm.pdf(scores))
    assert exact.moments(law) == pytest.approx(exact.moments(read), rel=2e-4)
