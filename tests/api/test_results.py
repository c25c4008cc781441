import doctest
import pickle
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest
from matplotlib.figure import Figure

import qopula
from qopula_runtime import errors
from support.command import ONE_DIE
from support.markup import Page
from support.results import reinsured

ROOT = Path(__file__).parents[2]
GIVEN = {"physical": False, "samples_per_second": 1e7, "curve": "none"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("die.risk").write_text(ONE_DIE)


@pytest.mark.parametrize(
    ("make", "kind", "text"),
    [
        (lambda model: qopula.run(model, seed=1), "RunResult", "prob(total >= 2)"),
        (qopula.compile, "Compilation", "tail.qasm"),
        (qopula.verify, "Verification", "amplitude"),
        (lambda model: qopula.resources(model, **GIVEN), "ResourceReport", "whole job"),
        (lambda m: qopula.sweep(m, "tolerance", ["10%", "7%"], **GIVEN), "ResourceTable", "7%"),
    ],
)
def test_each_function_takes_a_path_and_its_result_shows_itself(make, kind, text):
    result = make(Path("die.risk"))
    assert isinstance(result, getattr(qopula, kind))
    assert repr(result).startswith(f"<{kind}")
    assert len(repr(result)) < 130
    assert len(result.to_frame())
    page = Page(result._repr_html_())
    assert page.tags[0] == "div"
    assert not {"html", "body", "script"} & set(page.tags)
    assert text in page.texts


@pytest.mark.parametrize(
    ("model", "phrase"), [(ONE_DIE, "qopula.parse"), ({}, "build_model"), ("no.risk", "no.risk")]
)
def test_what_is_neither_a_model_nor_its_file_is_refused(model, phrase):
    with pytest.raises(qopula.InputError, match=phrase):
        qopula.run(model)


def test_a_path_lets_a_sweep_vary_a_constant():
    Path("m.risk").write_text("let edge = 2\n" + ONE_DIE.replace(">= 2", ">= edge"))
    table = qopula.sweep("m.risk", "edge", [1, 3], **GIVEN)
    measures = [variant.report.to_frame().loc["tail", "measure"] for variant in table.variants]
    assert measures == ["prob(total >= 1)", "prob(total >= 3)"]
    assert table.plot(ax=Figure().subplots()).get_ylabel() == "edge"


def test_frames_hold_the_reports_and_their_parts():
    result = pickle.loads(pickle.dumps(reinsured()))
    frame = result.to_frame()
    assert list(frame.index) == ["gross", "net", "losses", "shares", "ruin"]
    assert list(frame.loc["net"])[:4] == [310, 310 * 0.995, 310 * 1.005, "ok"]
    assert list(frame.columns)[:4] == ["value", "low", "high", "status"]
    assert dict(result.to_frame(parts=True).loc["shares", "value"]) == {"Motor": 240, "Fire": 120}


def test_plot_draws_a_reports_parts():
    axes = reinsured().plot("shares", ax=Figure().subplots())
    assert [bar.get_width() for bar in axes.patches] == [240, 120]
    with pytest.raises(qopula.InputError, match="did you mean `shares`"):
        reinsured().plot("share")


def test_a_frame_without_pandas_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(qopula.InputError, match="pip install pandas"):
        reinsured().to_frame()


@pytest.mark.parametrize("name", sorted(set(qopula.__all__) - set(dir(errors))))
def test_the_example_in_a_docstring(name):
    example = doctest.DocTestParser().get_doctest(getattr(qopula, name).__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed


def test_a_plain_run_imports_nothing_heavy():
    script = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr));"
        "from qopula.cli import main; main(['run', 'die.risk'])"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "tail" in done.stdout
    heavy = {"matplotlib", "pandas", "scipy.stats", "scipy.optimize", "qopula.costing.estimate"}
    assert not heavy.intersection(done.stderr.split())


def test_the_notebook_runs():
    notebook = nbformat.read(ROOT / "examples" / "capital.ipynb", as_version=4)
    nbclient.execute(notebook, timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    kinds = {kind for output in outputs for kind in output.get("data", ())}
    assert {"text/html", "image/png"} <= kinds
    assert Path("capital.html").exists()
