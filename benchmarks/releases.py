"""Runs Python on the source of this tree, or on that of a release."""

from __future__ import annotations

import os
import subprocess
import sys
from pathlib import Path

TREE = Path(__file__).parents[1]


def checked_out(commit: str, folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", commit, "compiler", "runtime"], cwd=TREE)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def python(tree: Path, *arguments: str) -> subprocess.CompletedProcess[bytes]:
    """Qopula is imported from `tree`, and the benchmarks from this one."""
    paths = os.pathsep.join(str(tree / part) for part in ("compiler", "runtime"))
    environment = {**os.environ, "PYTHONPATH": paths, "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=TREE, env=environment, capture_output=True, check=True)
