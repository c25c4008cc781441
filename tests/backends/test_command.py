import json
import shlex
import sys
import time

import pytest

from qopula_runtime.backends.registry import resolve
from qopula_runtime.errors import BackendError, InputError
from qopula_runtime.jobs import Request
from qopula_runtime.session import submit
from support.grover import Coins


@pytest.fixture
def command(tmp_path, monkeypatch):
    """The backend's name for a Python script, which runs in an empty directory."""
    monkeypatch.chdir(tmp_path)

    def make(body: str, arguments: str = "") -> str:
        script = tmp_path / "my simulator.py"
        script.write_text(f"import json, os, sys\n{body}\n")
        return f"command:{shlex.join([sys.executable, '-S', str(script)])} {arguments}"

    return make


def test_the_program_gets_text_shots_and_seed_and_no_shell(command, tmp_path):
    backend = command(
        "seen = [sys.stdin.read(), os.environ['QOPULA_SHOTS'], os.environ['QOPULA_SEED']]\n"
        "open('seen.json', 'w').write(json.dumps(seen + sys.argv[1:]))\n"
        "print(json.dumps({'counts': {'1': 9}, 'time': 0.1}))",
        "--shots={shots} {seed} $HOME ; *",
    )
    program = Coins().amplified(2)
    assert resolve(backend).run(Request(program, 9), seed=41).counts == {"1": 9}
    seen = json.loads((tmp_path / "seen.json").read_text())
    assert seen == [program.text, "9", "41", "--shots=9", "41", "$HOME", ";", "*"]


def test_a_users_text_is_passed_on_unread(command):
    backend = command("print(json.dumps({'1 0' if sys.stdin.read() == 'mine;' else '00': 4}))")
    assert submit("mine;", backend, 4) == {"10": 4}


@pytest.mark.parametrize("shots", [30, 250])
def test_a_program_with_fixed_shots_is_thinned_or_run_again(command, shots):
    counts = submit("", command("print(json.dumps({'0': 50, '1': 50}))"), shots, seed=0)
    assert sum(counts.values()) == shots
    assert abs(counts["1"] - shots / 2) < 10


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("sys.exit('no licence, token=abcdef123456')", r"status 1: no licence, token=\[hidden\]"),
        ("print('hello')", "printed 'hello'; it should print one JSON object"),
        ("print('[1]')", "printed no counts"),
        ("print('{}')", "no shots"),
        ("print(json.dumps({'0x1': 5}))", "not bits"),
        ("print(json.dumps({'1': 0.5}))", "0.5 as the count"),
        ("print(json.dumps({'1': -5}))", "-5 as the count"),
        ("print(json.dumps({'1': 2, '10': 3}))", "different lengths"),
        ("print(json.dumps({'1': 1}))", "keeps returning too few shots"),
    ],
)
def test_a_bad_reply_is_a_backend_error(command, body, message):
    with pytest.raises(BackendError, match=message):
        submit("x" * 200_000, command(body), 10_000)


def test_status_75_is_tried_again(command, monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    backend = command(
        "if not os.path.exists('tried'):\n    open('tried', 'w')\n    sys.exit(75)\n"
        "print(json.dumps({'1': 5}))"
    )
    assert submit("", backend, 5) == {"1": 5}


@pytest.mark.parametrize(
    ("name", "message"),
    [("command:./no-such-program", "not an executable file"), ("command:a 'b", "cannot split")],
)
def test_a_command_that_cannot_start_is_bad_input(name, message):
    with pytest.raises(InputError, match=message):
        resolve(name)
