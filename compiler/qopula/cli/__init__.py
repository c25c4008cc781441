"""The qopula command."""

from __future__ import annotations

import gc
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

_OBJECTS_A_COLLECTION = 50_000
"""Modules and circuits are many long-lived objects. The default of 700 scans them too often."""


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command, by default the process's own, and exit with its status."""
    if arguments is None:
        _tune_process()
    from qopula.cli.exits import guarded

    def dispatch() -> None:
        from qopula.cli.app import app

        app(args=arguments, prog_name="qopula")

    status = guarded(dispatch)
    if arguments is None:
        gc.freeze()  # Python would otherwise search all that is left for cycles, only to exit.
    sys.exit(status)


def _tune_process() -> None:
    """For the command's own process only, and before NumPy is imported."""
    # The matrices are small, so further threads would spend their time waiting, at full load.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_A_COLLECTION)
