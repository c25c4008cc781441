"""Runs the qopula command in this process."""

import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from unittest import mock

from qopula.cli import main

# The total is normal with mean 30 and variance 9 + 16 + 2 * 0.5 * 12 = 37.
TWO_NORMALS = """\
model "Two normals"
let centre = 10
risk A ~ normal(mean = centre, sd = 3)
risk B ~ normal(mean = 20, sd = 4)
copula gaussian(rho = 0.5)
report capital = var(95%)
set tolerance = 3%
"""
# P(Loss >= 2) is 0.3, and two qubits hold the risk exactly.
ONE_DIE = """\
risk Loss ~ discrete(values = [0, 1, 2, 3], probs = [0.4, 0.3, 0.2, 0.1])
report tail = prob(total >= 2)
set tolerance = 10%
"""


class Terminal(io.StringIO):
    def isatty(self):
        return True


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise ValueError(f"{constant} is not JSON")

        return json.loads(self.out, parse_constant=refuse)


def qopula(*arguments, typed=None):
    """With `typed`, all three streams are terminals, and that is what the user types."""
    stream = io.StringIO if typed is None else Terminal
    out, err = stream(), stream()
    with redirect_stdout(out), redirect_stderr(err), mock.patch.object(sys, "stdin", stream(typed)):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as end:
            return Outcome(end.code, out.getvalue(), err.getvalue())
