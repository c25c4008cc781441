from pathlib import Path

import pytest

from support.command import ONE_DIE, TWO_NORMALS


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each test runs in a folder of its own, which holds two small models."""
    monkeypatch.chdir(tmp_path)
    for name in ("QOPULA_DEBUG", "NO_COLOR", "FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "80")
    Path("two.risk").write_text(TWO_NORMALS)
    Path("die.risk").write_text(ONE_DIE)
    return tmp_path
