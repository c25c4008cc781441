"""What release 4be47a7 stored still opens, and a program written against it still runs."""

import json
import shutil
from pathlib import Path

import pytest
from scipy import stats

import qopula
from qopula_runtime.backends.base import Backend, Limits, QueuedBackend
from qopula_runtime.backends.submission import program_of
from qopula_runtime.jobs import Request, Result
from qopula_runtime.session import submit
from support import command


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "4be47a7", tmp_path / "release"))


def output_of(line):
    outcome = command.qopula(*line.split(), "--json")
    assert outcome.status == 0, outcome.err
    return outcome.json


def keys(value, path=""):
    """The path of every key, but for the names of registers and gates, which a plan chooses."""
    yield path
    if isinstance(value, list):
        for item in value:
            yield from keys(item, path)
    elif isinstance(value, dict) and not path.endswith(("/registers", "/counts")):
        for key, item in value.items():
            yield from keys(item, f"{path}/{key}")


def lost_keys(stored, now):
    return set(keys(json.loads(Path(stored).read_text()))) - set(keys(now))


def test_its_journal_resumes_and_is_only_added_to():
    records = Path("journal/records.log").read_text()
    resumed = output_of("run book.risk --journal journal")
    assert Path("journal/records.log").read_text().startswith(records)
    assert resumed["seed"] == 7
    assert resumed["reports"]["capital"]["value"] == pytest.approx(253.5, rel=0.075)
    assert not lost_keys("run.json", resumed)


@pytest.mark.parametrize(
    ("stored", "line"),
    [
        ("check.json", "check book.risk"),
        ("circuits/manifest.json", "compile book.risk -o fresh --power 1"),
        (
            "resources.json",
            "resources book.risk --samples-per-second 1e6 --hardware superconducting",
        ),
    ],
)
def test_no_key_of_its_json_is_lost(stored, line):
    assert not lost_keys(stored, output_of(line))


def test_its_circuits_verify_and_run():
    assert output_of("verify book.risk --circuits circuits")["ok"]
    assert sum(output_of("submit circuits/capital.qasm --shots 50")["counts"].values()) == 50


def test_a_model_built_in_python_is_saved_and_run():
    built = qopula.build_model(
        {"Motor": stats.lognorm(0.3, scale=100), "Fire": [0, 12, 30, 250], "Theft": "poisson(3)"},
        copula="gumbel(tau = 0.3)",
        reports={"average": "mean(total)"},
        settings={"tolerance": "2%"},
        title="Built",
    )
    qopula.save(built, "saved.risk")
    for model in (qopula.load("saved.risk"), qopula.parse(qopula.to_source(built))):
        model = qopula.with_settings(model, {"tolerance": "3%"})
        result = qopula.run(model, backend="embedded", seed=1, progress=lambda _: None)
        average = result.reports["average"]
        assert (average.status, len(average.interval)) == ("ok", 2)
        assert average.value == pytest.approx(180.6, rel=0.045)


def test_its_functions_for_circuits_and_costs_keep_their_names():
    model = qopula.load(
        "book.risk", settings={"qubits": 3, "tolerance": "50%", "lowering": "table"}
    )
    circuit = qopula.compile(model, target="flat", power=1).circuits[0]
    assert circuit.counts["cx"]
    assert circuit.to_qiskit().num_qubits == circuit.qubits
    assert "OPENQASM 3" in circuit.text
    report = qopula.resources(model, physical=False, samples_per_second=1e6)
    assert all((report.verdict, report.total.t_count, report.kinds[0].name))
    assert qopula.sweep(model, "tolerance", ["50%", "40%"], physical=False).rows()
    assert qopula.compare(model, physical=False).to_dict()
    assert issubclass(qopula.ModelError, qopula.InputError)
    assert issubclass(qopula.BackendError, qopula.QopulaError)


def test_its_plug_ins_still_run():
    class Zeros(Backend):
        name = "zeros"
        limits = Limits(qubits=30, shots=10_000)

        def run(self, request: Request, seed: int) -> Result:
            return Result({"0" * len(program_of(request, self.name).measured): request.shots})

    class Queued(QueuedBackend):
        name = "queued"

        def submit(self, request, seed, token):
            return str(request.shots)

        def collect(self, job_id):
            return Result({"00": int(job_id)})

    for backend in (Zeros(), Queued()):
        assert submit("qubit[2] q;", backend, shots=5) == {"00": 5}
