"""The two stages on a backend. Each item of work is independent, and may run on another machine."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qopula.datapath.nodes import Flag
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.lower.choice import AMPLE_WIDTH
from qopula.lower.job import Coefficient, Task
from qopula.model.arrays import Floats
from qopula.model.model import Settings
from qopula.plan.design import Beliefs
from qopula.plan.procedure import Answer
from qopula_runtime.estimators.base import Estimate, Goal
from qopula_runtime.estimators.registry import estimate
from qopula_runtime.session import Session


@dataclass(frozen=True, eq=False)
class Outcome:
    """A task's answer on its grid. `errors` bounds the rest: grid, rounding and marginals."""

    answer: Answer
    errors: Floats
    estimates: tuple[Estimate, ...]


def circuit_for(flag: Flag, name: str, width: int | None) -> AmplitudeCircuit:
    """The reflection goes without work qubits where the backend has none to spare."""
    circuit = AmplitudeCircuit(flag, name)
    if width is not None and width < AMPLE_WIDTH and circuit.width > width:
        return AmplitudeCircuit(flag, name, work=0)
    return circuit


def _estimate(
    session: Session, settings: Settings, label: str, name: str, flag: Flag, goal: Goal
) -> Estimate:
    backend = session.backend
    circuit = circuit_for(flag, name, backend.limits.qubits)
    caps = [] if settings.max_power is None else [settings.max_power]
    if backend.runs_iterates and backend.limits.gates is not None:
        base, once = (sum(circuit.amplified(power).counts.values()) for power in (0, 1))
        caps.append(max((backend.limits.gates - base) // max(once - base, 1), 0))
    goal = replace(goal, max_power=min(caps, default=None), noisy=backend.noisy)
    return estimate(settings.estimator, circuit, goal, session.sampler(label))


def estimate_coefficient(session: Session, item: tuple[Coefficient, Settings]) -> Estimate:
    coefficient, settings = item
    name = f"hermite_{coefficient.k}"
    return _estimate(session, settings, coefficient.label, name, coefficient.flag, coefficient.goal)


def estimate_task(session: Session, item: tuple[Task, Beliefs, Settings]) -> Outcome:
    """Builds the task's circuits from the estimated CDFs, and estimates what they encode."""
    task, beliefs, settings = item
    plan = task.choice.plan
    encoding, errors = plan.encoding, plan.errors + task.marginals_error
    if task.estimated:
        encoding = plan.design.encoding({name: beliefs[name] for name in task.estimated})
        bias, doubt = plan.survey.error_of(encoding.scenarios)
        errors = np.maximum(errors, bias + doubt)
    estimates = []

    def on_backend(label: str, flag: Flag, goal: Goal) -> Estimate:
        estimates.append(_estimate(session, settings, label, "payoff", flag, goal))
        return estimates[-1]

    answer = task.carry_out(encoding, float(errors.max()), on_backend)
    return Outcome(answer, errors, tuple(estimates))
