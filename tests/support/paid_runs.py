"""A whole run on a stand-in for a paid service.

As a script: `python -m support.paid_runs DIRECTORY STEP` runs with a journal, and kills itself
at that step.
"""

import sys
from pathlib import Path

import qopula
from qopula_runtime.backends.base import Limits
from qopula_runtime.backends.simulators.embedded import Embedded
from support.models import PAPER, model_of
from support.queue_backend import QueueBackend

MODEL = f"{PAPER}report v = var(90%)\nreport p = prob(total > 31)\nset tolerance = 20%"


class CircuitQueue(QueueBackend):
    """The queue, for compiled circuits."""

    limits = Limits()

    def __init__(self, directory: Path, fatal_step: int | None = None) -> None:
        super().__init__(directory, fatal_step)
        self._simulator = Embedded()

    def _counts(self, request, seed):
        return self._simulator.run(request, seed).counts


def paid_run(directory: Path, fatal_step: int | None = None) -> qopula.RunResult:
    backend = CircuitQueue(directory, fatal_step)
    return qopula.run(model_of(MODEL), backend, 7, journal=directory / "journal", confirm=True)


if __name__ == "__main__":
    paid_run(Path(sys.argv[1]), int(sys.argv[2]))
