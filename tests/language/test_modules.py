"""`submodel`: another model's total as a risk."""

import math

import numpy as np
import pytest

from qopula import ModelError, build_model, load, parse, save, to_source
from qopula.model import limits

PAIR = "risk A ~ normal(10, 3)\nrisk B ~ normal(20, 4)\ncopula gaussian(rho = 0.5)\n"
REPORT = "\nreport r = var(99%)\n"


@pytest.fixture
def files(tmp_path):
    def write(**texts):
        for name, text in texts.items():
            path = tmp_path / f"{name.replace('__', '/')}.risk"
            path.parent.mkdir(exist_ok=True)
            path.write_text(text)
        return tmp_path / f"{next(iter(texts))}.risk"

    return write


def uses(*names):
    risks = (f'risk R{k} ~ submodel("{name}.risk")\n' for k, name in enumerate(names))
    return "".join(risks) + "copula independent"


def test_a_module_is_its_total_with_paths_from_its_own_folder(files):
    path = files(
        top=uses("lines/middle") + REPORT,
        lines__middle=uses("pair") + "\ntotal = 2 * R0",
        lines__pair=PAIR + "report ignored = var(nonsense)",
    )
    model = load(path)
    module = model.risks[0].marginal
    assert (module.mean, module.sd) == pytest.approx((60, 2 * math.sqrt(37)), rel=0.005)
    assert module.quantile(np.array([3.0])) == pytest.approx(60 + 6 * math.sqrt(37), rel=0.005)
    assert not module.has_cdf
    assert module.model.risks[0].marginal.model.reports == ()
    assert model.warnings == ()


def test_bounds_are_true_and_not_sampled(files):
    inner = "risk A ~ lomax(3, 10)\nrisk B ~ uniform(1, 2)\ncopula gumbel(2)"
    module = load(files(top=uses("inner") + REPORT, inner=inner)).risks[0].marginal
    assert module.support == (1, math.inf)
    assert module.tail_index == module.infinite_from == pytest.approx((math.inf, 3))


def test_errors_are_shown_once_in_the_inner_file(files):
    path = files(top=uses("inner", "inner") + "\nreport r = var(2)", inner="\nrisk A ~ nrmal(0, 1)")
    with pytest.raises(ModelError) as caught:
        load(path)
    places = [(d.span.source.name, d.span.line) for d in caught.value.diagnostics]
    assert places == [(str(path.with_name("inner.risk")), 2), (str(path), 4)]


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        ({"top": uses("./top")}, "includes itself: top.risk -> top.risk"),
        ({"top": uses("a"), "a": uses("b"), "b": uses("a")}, "a.risk -> b.risk -> a.risk"),
        ({"top": uses("piar"), "pair": PAIR}, "did you mean `pair.risk`"),
        ({"top": uses("a"), "a": "# nothing"}, "has no risk"),
        ({"top": uses("a"), "a": PAIR + "total = log(A - 10)"}, "not a finite number"),
    ],
)
def test_mistakes(files, texts, expected):
    with pytest.raises(ModelError, match=expected):
        load(files(**texts | {"top": texts["top"] + REPORT}))


def test_depth_has_a_limit_also_through_a_file_that_is_already_read(files):
    chain = {f"m{k}": uses(f"m{k + 1}") for k in range(limits.MODULE_DEPTH)}
    chain[f"m{limits.MODULE_DEPTH}"] = PAIR
    assert load(files(top=uses("m1") + REPORT, **chain)).risks[0].marginal.depth == len(chain) - 1
    for text in uses("m0"), uses("m1", "m0"):
        with pytest.raises(ModelError, match="nested more than"):
            load(files(top=text + REPORT))


def test_work_has_a_limit_though_the_files_are_small(files):
    chain = {f"m{k}": uses(*[f"m{k + 1}"] * 30) for k in range(3)}
    with pytest.raises(ModelError, match="risks in all"):
        load(files(top=uses("m0") + REPORT, **chain, m3=PAIR))


def test_warnings_reach_the_outer_model(files, tmp_path):
    (tmp_path / "few.csv").write_text("A\n1\n5\n3\n")
    inner = 'risk A ~ data("few.csv")\nrisk B ~ normal(0, 1)\ncopula independent\ntotal = A\n'
    path = files(top=uses("in") + REPORT + 'set unit = "EUR m"', **{"in": inner + "set unit = EUR"})
    unused, units, short = load(path).warnings
    assert unused == "risk `R0`: in `in.risk`, unused risk: the total leaves out `B`"
    assert "`EUR m` and `EUR`" in units
    assert "`R0` is too short" in short


def test_written_back_and_saved_whole(files, tmp_path):
    path = files(top='risk M ~ submodel("a.risk", zero = 25%)' + REPORT, a=uses("b"), b=PAIR)
    model = load(path)
    assert parse(to_source(model)).risks[0].marginal.mean == pytest.approx(22.5, rel=0.005)
    (copy := tmp_path / "copy").mkdir()
    save(model, copy / "saved.risk")
    for original in tmp_path.glob("*.risk"):
        original.unlink()
    assert load(copy / "saved.risk").risks[0].marginal.mean == model.risks[0].marginal.mean


def test_a_scaled_module_is_saved_too(files, tmp_path):
    model = load(files(top='risk M ~ submodel("b.risk") / 10' + REPORT, b=PAIR))
    save(model, tmp_path / "saved.risk")
    (tmp_path / "b.risk").unlink()
    assert load(tmp_path / "saved.risk").risks[0].marginal.mean == pytest.approx(3, rel=0.005)


def test_a_model_from_python_is_a_module(tmp_path):
    inner = build_model({"A": [1, 2, 6]}, reports={"tail": "var(99.9%)"})
    model = build_model({"Inner": inner}, reports={"average": "mean(total)"})
    assert inner.warnings
    assert not model.warnings
    save(model, tmp_path / "m.risk")
    assert load(tmp_path / "m.risk").risks[0].marginal.mean == pytest.approx(3, rel=0.01)
