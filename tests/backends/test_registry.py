import subprocess
import sys
import textwrap
from importlib import metadata

import pytest

from qopula_runtime.backends.failures import scrub, vendor_errors
from qopula_runtime.backends.registry import catalogue, resolve
from qopula_runtime.errors import BackendError, InputError
from qopula_runtime.session import submit


def test_the_catalogue_lists_every_backend_and_imports_no_sdk():
    script = """
        import sys
        from qopula_runtime.backends.registry import catalogue
        import qopula_runtime.session
        print(*(info.name for info in catalogue() if info.installed))
        sdks = {"qiskit", "braket", "qdk", "cirq", "mqt", "pennylane", "distributed"}
        print(*sdks & set(sys.modules))
    """
    output = subprocess.check_output([sys.executable, "-c", textwrap.dedent(script)], text=True)
    names, imported = output.splitlines()
    assert names == (
        "embedded aer braket qdk cirq ddsim pennylane ibm:NAME braket:ARN command:PROGRAM"
    )
    assert not imported


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("aerr", r"did you mean aer\?"),
        ("bracket", r"did you mean braket\?"),
        ("ibm_torino", r"did you mean ibm:ibm_torino\?"),
        ("zzz", "the backends are embedded, aer"),
        ("", "unknown backend"),
        ("ibm", "as ibm:NAME"),
        ("command: ", "as command:PROGRAM"),
        ("aer:gpu", "as aer"),
        ("braket:sv1", "not a Braket device's ARN"),
        ("ibm:fake_turino", r"did you mean ibm:fake_torino\?"),
        (42, "int is not a backend"),
    ],
)
def test_a_bad_name_is_told_the_right_one(given, message):
    with pytest.raises(InputError, match=message):
        resolve(given)


def test_names_ignore_case_and_a_backend_is_given_back():
    backend = resolve(" DDSIM ")
    assert backend.name == "ddsim"
    assert resolve(backend) is backend


def test_a_missing_extra_names_its_install_command(monkeypatch):
    present = metadata.distribution
    monkeypatch.setattr(
        metadata, "distribution", lambda name: present("absent" if name == "ply" else name)
    )
    (cirq,) = (info.to_dict() for info in catalogue() if not info.installed)
    assert (cirq["name"], cirq["install"]) == ("cirq", 'pip install ".[cirq]"')
    with pytest.raises(InputError, match=r'pip install "\.\[cirq\]"'):
        resolve("cirq")


def test_a_plugin_is_found_by_its_entry_point(tmp_path, monkeypatch):
    (tmp_path / "constant_backend.py").write_text(
        textwrap.dedent("""
            from qopula_runtime.backends.base import Backend
            from qopula_runtime.jobs import Result

            class Constant(Backend):
                def __init__(self, outcome="0"):
                    self.name, self.outcome = f"constant:{outcome}", outcome

                def run(self, request, seed):
                    return Result({self.outcome: request.shots})
        """)
    )
    info = tmp_path / "constant_backend-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: constant-backend\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[qopula.backends]\nconstant = constant_backend:Constant\nbroken = constant_backend:Gone\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert [info.name for info in catalogue()[-2:]] == ["broken", "constant"]
    assert submit("qubit q;", "constant", 3) == {"0": 3}
    assert submit("qubit q;", "constant:1", 3) == {"1": 3}
    with pytest.raises(BackendError, match="plug-in constant_backend:Gone failed"):
        resolve("broken")


@pytest.mark.parametrize(
    "template",
    [
        "401 for {'Authorization': 'Bearer %s'}",
        "GET /jobs?apikey=%s&page=2",
        '{"access_token": "%s"}',
        "aws_secret_access_key = %s",
        "results.json?X-Amz-Signature=%s",
        "proxy http://me:%s@localhost refused",
    ],
)
def test_credentials_are_scrubbed(template):
    assert scrub(template % "made0up0for0this0test") == template % "[hidden]"


def test_a_vendors_error_keeps_neither_a_secret_nor_its_cause(monkeypatch):
    monkeypatch.setenv("QISKIT_IBM_TOKEN", "made0up0for0this0test")
    with pytest.raises(BackendError) as raised, vendor_errors("cannot log in"):
        raise RuntimeError("made0up0for0this0test is not valid")
    assert str(raised.value) == "cannot log in: [hidden] is not valid"
    assert raised.value.__suppress_context__
