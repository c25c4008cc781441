"""What measuring a program gives: its flag's amplitude, or the law of all its measured qubits."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qopula_runtime.errors import InputError
from qopula_runtime.executors import Executor
from qopula_runtime.program import Program
from qopula_runtime.simulator.engine import Engine
from qopula_runtime.simulator.enumeration import MAX_BRANCHES, enumerable, exact_amplitude
from qopula_runtime.simulator.gates import expand
from qopula_runtime.simulator.general import simulate
from qopula_runtime.simulator.planes import Floats, read, to_codes
from qopula_runtime.simulator.sampling import sampled_amplitude
from qopula_runtime.simulator.shape import find_shape
from qopula_runtime.simulator.states import distinct


class Amplitude(NamedTuple):
    """P(flag = 1), within `error` except with the chance of failure that was asked for."""

    value: float
    error: float
    exact: bool


def amplitude(
    program: Program,
    accuracy: float = 1e-3,
    failure: float = 0.01,
    seed: int = 0,
    executor: Executor | None = None,
) -> Amplitude:
    """The chance that the one measured qubit reads 1.

    It is exact up to 2^24 branches. Beyond that, or where gates times branches is excessive, the
    branches are sampled until the error is within `accuracy` or a limit on work is reached.
    """
    if not (accuracy > 0 and 0 < failure < 1):
        raise InputError(
            f"accuracy must be positive and failure between 0 and 1, not {accuracy} and {failure}"
        )
    engine = Engine(find_shape(program), executor)
    if enumerable(engine):
        return Amplitude(exact_amplitude(engine), 0.0, exact=True)
    return Amplitude(*sampled_amplitude(engine, accuracy, failure, seed % 2**64), exact=False)


def probabilities(program: Program) -> Mapping[int, float]:
    """The exact chance of each outcome that can occur, with the first measured qubit lowest."""
    outcomes, chances = measured_law(program)
    return dict(zip(outcomes.tolist(), chances.tolist(), strict=True))


def measured_law(program: Program) -> tuple[NDArray[Any], Floats]:
    """The outcomes that can occur, in order, and their chances."""
    if len(program.measured) == 1:
        engine = Engine(find_shape(program), None)
        if not enumerable(engine):
            raise InputError(
                "the circuit has too many branches for the embedded backend to run exactly (at "
                f"most {MAX_BRANCHES:,}, and fewer if it is long); superpose fewer qubits"
            )
        one = exact_amplitude(engine)
        chances = np.array([1 - one, one])
        return np.flatnonzero(chances), chances[chances > 0]
    law = simulate(expand(program)[0])
    planes = law.planes()
    first, ranks = distinct(to_codes(planes, program.measured, len(law)))
    outcomes = read(planes, program.measured, len(law))[first]
    return outcomes, np.bincount(ranks, law.probabilities).astype(np.float64)
