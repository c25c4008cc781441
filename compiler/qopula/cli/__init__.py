"""The qopula command."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import NoReturn


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command, by default the process's own, and exit with its status."""
    from qopula.cli.exits import guarded

    def dispatch() -> None:
        from qopula.cli.app import app

        app(args=arguments, prog_name="qopula")

    sys.exit(guarded(dispatch))
