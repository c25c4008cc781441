"""The estimators by name: to run one, or to foresee its effort."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from qopula_runtime.errors import InputError
from qopula_runtime.estimators import adaptive, canonical, likelihood, sampling
from qopula_runtime.estimators.base import Effort, Estimate, Goal, Sampler
from qopula_runtime.estimators.experiment import Experiment
from qopula_runtime.jobs import AmplitudeProblem


@dataclass(frozen=True)
class Estimator:
    """A method of amplitude estimation. Only one that `models_noise` is trusted on a device.

    One that `estimates_phase` sends phase estimation, and the others send Q^m A.
    """

    estimate: Callable[[Experiment], Estimate]
    predict: Callable[[float, Goal], Effort]
    models_noise: bool = False
    estimates_phase: bool = False


ESTIMATORS = {
    "adaptive": Estimator(adaptive.estimate, adaptive.predict),
    "canonical": Estimator(canonical.estimate, canonical.predict, estimates_phase=True),
    "likelihood": Estimator(likelihood.estimate, likelihood.predict, models_noise=True),
    "sampling": Estimator(sampling.estimate, sampling.predict),
}


def estimate(name: str, problem: AmplitudeProblem, goal: Goal, sampler: Sampler) -> Estimate:
    """Estimates the problem's amplitude. The same counts always give the same requests and result.

    The interval is wider than the goal asks if a cap on depth or shots was reached first.
    """
    estimator = _find(name)
    _check(goal)
    result = estimator.estimate(Experiment(problem, goal, sampler))
    if goal.noisy and not estimator.models_noise:
        trouble = (
            f"the {name} estimator has no model of noise, so on this backend its value is biased "
            "by an unknown amount; use the likelihood estimator"
        )
        return replace(result, trouble=trouble)
    return result


def predict(name: str, amplitude: float, goal: Goal) -> Effort:
    """The mean effort of meeting the goal at this amplitude, even past the cap on shots."""
    estimator = _find(name)
    _check(goal)
    if math.isnan(amplitude):
        raise InputError("the amplitude to plan for is not a number")
    return estimator.predict(min(max(amplitude, 0.0), 1.0), goal)


def _find(name: str) -> Estimator:
    if name not in ESTIMATORS:
        raise InputError(f"there is no estimator {name!r}; choose from {', '.join(ESTIMATORS)}")
    return ESTIMATORS[name]


def _check(goal: Goal) -> None:
    if not goal.epsilon >= 1e-100:
        raise InputError(f"an estimate's epsilon must be at least 1e-100, not {goal.epsilon}")
    if not 1e-100 <= goal.failure < 1:
        raise InputError(f"an estimate's chance of failure must be in (0, 1), not {goal.failure}")
    if goal.max_power is not None and goal.max_power < 0:
        raise InputError(f"the highest power cannot be negative, as {goal.max_power} is")
    if not goal.margin >= 0:
        raise InputError(f"a boundary's margin must be 0 or more, not {goal.margin}")
    for role, amplitude in (("boundary", goal.boundary), ("guess", goal.guess)):
        if amplitude is not None and math.isnan(amplitude):
            raise InputError(f"an estimate's {role} is not a number")
