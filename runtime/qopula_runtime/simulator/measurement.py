"""A flag's amplitude, from every branch or from a sample of them."""

from __future__ import annotations

from typing import NamedTuple

from qopula_runtime.errors import InputError
from qopula_runtime.executors import Executor
from qopula_runtime.program import Program
from qopula_runtime.simulator.engine import Engine
from qopula_runtime.simulator.enumeration import enumerable, exact_amplitude, exact_work
from qopula_runtime.simulator.sampling import Target, sampled_amplitude
from qopula_runtime.simulator.shape import find_shape

_QUICK_WORK = 4e9
"""So little work, a few hundredths of a second, is always spent on an exact answer."""
_QUICK_BRANCHES = 1 << 20
_RIVAL_SHARE = 1 / 8
"""A sample stands in for every branch if it takes this share of the work, and of the accuracy."""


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
    boundary: tuple[float, float] = (0.0, 1.0),
) -> Amplitude:
    """The chance that the one measured qubit reads 1.

    It is exact up to 2^20 branches, and up to 2^24 unless a far smaller sample is far more accurate
    than was asked. Otherwise branches are sampled until the error is within `accuracy`. A test only
    asks on which side of the range `boundary` the amplitude lies, so a sample also ends once it is
    well clear of that. Any other error above `accuracy` means that the limit on work was reached.
    """
    if not (accuracy > 0 and 0 < failure < 1):
        raise InputError(
            f"accuracy must be positive and failure between 0 and 1, not {accuracy} and {failure}"
        )
    engine = Engine(find_shape(program), executor)
    seed %= 2**64
    if not enumerable(engine):
        target = Target(accuracy, failure, boundary)
        return Amplitude(*sampled_amplitude(engine, target, seed), exact=False)
    work = exact_work(engine)
    if work > max(_QUICK_WORK, _QUICK_BRANCHES * engine.work()):
        aim = _RIVAL_SHARE * accuracy
        value, error = sampled_amplitude(engine, Target(aim, failure), seed, _RIVAL_SHARE * work)
        if error <= aim:
            return Amplitude(value, error, exact=False)
    return Amplitude(exact_amplitude(engine), 0.0, exact=True)
