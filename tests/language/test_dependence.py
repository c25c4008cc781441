"""Dependence from data: rows kept together, ties, and families that average a matrix."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from qopula import InputError, ModelError, build_model, load, parse, save, to_source
from qopula.model import limits

REPORTS = {"average": "mean(total)"}
# A hundred years: four with both perils, and six with each alone.
PERILS = pd.DataFrame(
    [[50, 30]] * 4 + [[50, 0]] * 6 + [[0, 30]] * 6 + [[0, 0]] * 84, columns=["Wind", "Flood"]
)


def sparse_losses(risks, rows=400):
    """Dependent losses that are zero in most rows."""
    normals = np.random.default_rng(1).normal(size=(rows, risks + 1))
    mixed = normals[:, 1:] + normals[:, :1] * np.linspace(1, 2, risks)
    return pd.DataFrame(np.maximum(mixed - 0.8, 0), columns=list("ABCD")[:risks])


def losses_at(model, scores):
    return np.column_stack(
        [r.marginal.quantile(z) for r, z in zip(model.risks, scores.T, strict=True)]
    )


def sample(model, size=2**15):
    form = model.copula.latent_form()
    normals = special.ndtri(stats.qmc.Sobol(form.size, seed=0).random(size))
    return losses_at(model, form.scores(normals))


def test_the_empirical_copula_gives_back_the_rows():
    frame = sparse_losses(3)
    model = build_model(frame, copula="empirical", reports=REPORTS)
    scores = model.copula.rows()
    assert sorted(losses_at(model, scores).tolist()) == sorted(frame.to_numpy().tolist())
    assert (np.diff(scores.sum(axis=1)) >= 0).all()
    assert sorted(model.copula.subset([2, 0]).rows().tolist()) == sorted(scores[:, [2, 0]].tolist())
    assert model.copula.density_form() is None
    assert sample(model).prod(axis=1).mean() == pytest.approx(frame.prod(axis=1).mean(), rel=0.01)


def weighted(tmp_path, copula):
    (tmp_path / "p.csv").write_text("Wind,Flood,n\n50,30,4\n50,0,6\n0,30,6\n0,0,84\n9,9,0\n")
    risks = (f'risk {name} ~ data("p.csv", weights = "n")\n' for name in PERILS)
    return parse(f"{''.join(risks)}copula {copula}\nreport r = mean(total)", directory=tmp_path)


def test_weighted_rows_are_kept_and_saved(tmp_path):
    model = weighted(tmp_path, "empirical")
    assert model.copula.origin.columns == ("Wind", "n", "Flood")
    with pytest.raises(InputError, match="`save`"):
        to_source(model)
    save(model, tmp_path / "saved.risk")
    for each in model, load(tmp_path / "saved.risk"):
        totals = losses_at(each, each.copula.rows()).sum(axis=1)
        found = dict(zip(totals, each.copula.row_weights(), strict=True))
        assert found == pytest.approx({0: 0.84, 30: 0.06, 50: 0.06, 80: 0.04})
        assert each.warnings == ()


def test_weights_count_in_a_fit_and_are_saved(tmp_path):
    model = weighted(tmp_path, 'gaussian(tau = data, ties = "ignore")')
    assert model.copula.correlations()[0, 1] == pytest.approx(np.sin(np.pi / 6))
    save(model, tmp_path / "saved.risk")
    means = [risk.marginal.mean for risk in load(tmp_path / "saved.risk").risks]
    assert means == pytest.approx([5, 3])


def test_the_copula_of_one_table_is_not_applied_to_another():
    copula = build_model(PERILS, copula="empirical", reports=REPORTS).copula
    with pytest.raises(ModelError, match="needs data for every risk"):
        build_model({"A": stats.norm(), "B": stats.norm()}, copula=copula, reports=REPORTS)


@pytest.mark.parametrize("key", ["tau", "spearman"])
def test_matched_ties_give_the_rows_joint_probability(key):
    model = build_model(PERILS, copula=f'gaussian({key} = data, ties = "match")', reports=REPORTS)
    normal = stats.multivariate_normal(cov=model.copula.correlations())
    assert normal.cdf([special.ndtri(0.1)] * 2) == pytest.approx(0.04, abs=1e-7)
    assert model.warnings == ()


@pytest.mark.parametrize(
    ("copula", "risks", "sign"),
    [
        ("gaussian(tau = data", 3, 1),
        ("t(df = 3, spearman = data", 2, -1),
        ("clayton(survival = true, tau = data", 2, 1),
        ("frank(tau = data", 2, -1),
        ("gumbel(tau = data", 3, 1),
    ],
)
def test_matched_ties_against_sampling(copula, risks, sign):
    frame = sparse_losses(risks)
    frame["A"] *= sign
    model = build_model(frame, copula=f'{copula}, ties = "match")', reports=REPORTS)
    method, pairs = "kendall" if "tau" in copula else "spearman", np.triu_indices(risks, 1)
    own, rows = (f.corr(method).to_numpy()[pairs] for f in (pd.DataFrame(sample(model)), frame))
    if model.copula.correlations() is None:
        own, rows = own.mean(), rows.mean()
    assert own == pytest.approx(rows, abs=0.004)


def test_without_ties_matching_changes_next_to_nothing():
    normals = np.random.default_rng(2).normal(size=(2, 3000))
    risks = {"A": normals[0], "B": normals[0] + 0.1 * normals[1]}
    plain, matched = (
        build_model(risks, copula=f"gumbel(tau = data{ties})", reports=REPORTS)
        for ties in ("", ", ties = match")
    )
    assert matched.copula.tau == pytest.approx(plain.copula.tau, abs=1e-3)
    assert plain.warnings == ()


def test_rows_in_perfect_step_match_the_limit():
    risks = {"A": [0, 0, 0, 1, 2], "B": [0, 0, 0, 5, 7]}
    model = build_model(risks, copula="t(tau = data, df = 4, ties = match)", reports=REPORTS)
    assert model.copula.describe() == "comonotonic()"


def test_unmatched_ties_are_warned_of():
    (warning,) = build_model(PERILS, copula="gaussian(tau = data)", reports=REPORTS).warnings
    assert all(part in warning for part in ("0.249", "0.333", '`ties = "match"`'))


@pytest.mark.parametrize(("last", "warned"), [(0.8, True), (0.2, False)])
def test_one_parameter_for_an_uneven_matrix(last, warned):
    risks = dict.fromkeys("ABC", "normal(0, 1)")
    copula = f"gumbel(tau = [[1], [0.2, 1], [0.2, {last}, 1]])"
    warnings = build_model(risks, copula=copula, reports=REPORTS).warnings
    assert ["`B` and `C` have 0.8" in warning for warning in warnings] == [True] * warned


@pytest.mark.parametrize(
    ("arguments", "copula", "expected"),
    [
        (", zero = 0.1", "empirical", "`zero` changes `B`"),
        (', column = "C", empty = "skip"', "empirical", "only 2 rows are whole"),
        ("", "empirical(tau = 0.3)", "has no argument `tau`"),
        ("", 'gaussian(tau = 0.3, ties = "match")', "taken from data"),
        ("", 'gaussian(tau = data, ties = "mach")', "did you mean `match`"),
        ("", 'clayton(tau = data, ties = "match")', "negative dependence"),
    ],
)
def test_mistakes(tmp_path, arguments, copula, expected):
    (tmp_path / "p.csv").write_text("A,B,C\n1,9,4\n2,5,\n7,1,6\n")
    risks = {"A": 'data("p.csv")', "B": f'data("p.csv"{arguments})'}
    with pytest.raises(ModelError, match=expected):
        build_model(risks, copula=copula, reports=REPORTS, directory=tmp_path)


def test_a_fit_that_would_take_too_long_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(limits, "KENDALL_WORK", 99)
    with pytest.raises(ModelError, match="use `spearman = data`"):
        build_model(PERILS, copula="gaussian(tau = data)", reports=REPORTS)
    monkeypatch.setattr(limits, "MATCHED_RISKS", 1)
    with pytest.raises(ModelError, match="ties can be matched for"):
        build_model(PERILS, copula="gaussian(spearman = data, ties = match)", reports=REPORTS)
