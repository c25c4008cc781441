import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import qopula as package
from support.command import qopula


@pytest.mark.parametrize(
    ("command", "phrase"),
    [
        ("run", "MODEL"),
        ("rnu die.risk", "rnu"),
        ("run die.risk --sed 1", "--sed"),
        ("run die.risk --seed -1", "--seed"),
        ("run dye.risk --json", "die.risk"),
        ("run .", "is a folder"),
        ("run die.risk --backend ear", "unknown backend"),
        ("run die.risk --journal two.risk", "as a journal"),
        ("check die.risk --set tolerance", "needs a key and a value"),
        ("check die.risk --set tolerence=1%", "tolerance"),
        ("compile die.risk", "--output"),
        ("compile die.risk -o two.risk/out", "is a file"),
        ("compile die.risk -o out --target quil", "no target `quil`"),
        ("compile die.risk -o out --power -1", "whole number"),
        ("compile two.risk -o out --threshold nan", "finite"),
        ("submit none.qasm", "no file"),
        ("submit die.risk --shots 0", "--shots"),
        ("init missing/m.risk", "cannot write"),
    ],
)
def test_bad_input_exits_2_with_its_cause_and_writes_nothing(command, phrase, folder):
    outcome = qopula(*shlex.split(command))
    assert (outcome.status, outcome.out) == (2, "")
    assert phrase in outcome.err
    assert len(list(folder.iterdir())) == 2


def test_all_of_a_models_mistakes_come_at_once():
    Path("m.risk").write_text("risk A ~ lognorml(mu = 0, sigma = 1)\nreport v = var(99.5)\n")
    err = qopula("check", "m.risk").err
    assert "m.risk:1:10" in err
    assert "2 | report v = var(99.5)" in err


@pytest.mark.parametrize(
    ("error", "status", "phrase"),
    [
        (MemoryError(), 1, "out of memory"),
        (ZeroDivisionError("by zero"), 1, "internal error (ZeroDivisionError: by zero)"),
        (EOFError(), 1, "internal error (EOFError)"),
        (BrokenPipeError(32, "a socket"), 1, "internal error (BrokenPipeError"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_no_traceback_unless_asked_for(monkeypatch, error, status, phrase):
    def fail(*arguments):
        raise error

    monkeypatch.setattr("qopula.language.reading.load", fail)
    outcome = qopula("check", "die.risk")
    assert outcome.status == status
    assert phrase in outcome.err
    assert "Traceback" not in outcome.err
    monkeypatch.setenv("QOPULA_DEBUG", "1")
    assert "Traceback" in qopula("check", "die.risk").err


def process(*arguments, options=(), stdout=subprocess.PIPE, **environment):
    return subprocess.run(
        [sys.executable, *options, "-m", "qopula", *arguments],
        stdout=stdout,
        stderr=subprocess.PIPE,
        env={**os.environ, **environment},
        text=True,
        check=False,
    )


def test_a_closed_pipe_ends_the_command_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    ended = process("backends", stdout=writer)
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (141, "")


def test_an_ascii_terminal_gets_escapes():
    Path("m.risk").write_text("risk 火 ~ normal(mean = 0, sd = 1)\nreport v = var(99%)", "utf-8")
    ended = process("check", "m.risk", PYTHONIOENCODING="ascii")
    assert ended.returncode == 0
    assert "\\u706b" in ended.stdout


def test_help_imports_nothing_heavy():
    ended = process("--help", options=["-X", "importtime"])
    imported = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "lark", "matplotlib", "openqasm3", "rich.console"}
    assert "resources" in ended.stdout


def test_version():
    assert qopula("--version").out == f"qopula {package.__version__}\n"


@pytest.mark.parametrize(
    ("words", "offered"),
    [("qopula ru", ["run"]), ("qopula run m --backend br", ["braket", "braket:"])],
)
def test_completion(monkeypatch, words, offered):
    monkeypatch.setenv("_QOPULA_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", words)
    monkeypatch.setenv("COMP_CWORD", str(words.count(" ")))
    assert qopula().out.split() == offered
