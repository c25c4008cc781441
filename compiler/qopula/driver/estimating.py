"""One amplitude estimate on a backend, within that backend's limits."""

from __future__ import annotations

from dataclasses import replace

from qopula.datapath.cost import CostModel
from qopula.datapath.nodes import Flag
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.model.model import Settings
from qopula_runtime.backends.admission import most_shots
from qopula_runtime.backends.depth import Depth, depth_cap
from qopula_runtime.estimators.base import Estimate, Goal
from qopula_runtime.estimators.registry import ESTIMATORS, estimate
from qopula_runtime.session import Session


def circuit_for(
    flag: Flag, name: str, width: int | None, cost: CostModel = CostModel()
) -> AmplitudeCircuit:
    """The circuit, with fewer work qubits if it would be too wide for the backend."""
    circuit = AmplitudeCircuit(flag, name, cost=cost)
    if width is not None and circuit.width > width:
        narrow = replace(cost, max_qubits=min(cost.max_qubits or width, width))
        return AmplitudeCircuit(flag, name, work=0, cost=narrow)
    return circuit


def goal_on(
    session: Session, settings: Settings, circuit: AmplitudeCircuit, goal: Goal, within: Depth
) -> Goal:
    """The goal, with what the backend allows this very circuit."""
    backend, phase = session.backend, ESTIMATORS[settings.estimator].estimates_phase
    return replace(
        goal,
        max_power=depth_cap(backend, circuit, phase, settings.max_power, within, session.journal),
        noisy=backend.noisy,
        least_shots=backend.limits.least_shots,
        most_shots=most_shots(backend),
    )


def estimate_flag(
    session: Session,
    settings: Settings,
    label: str,
    name: str,
    flag: Flag,
    goal: Goal,
    cost: CostModel = CostModel(),
) -> Estimate:
    """Estimates P(flag = 1). It raises Stopped rather than pass a paid run's order."""
    circuit = circuit_for(flag, name, session.backend.limits.qubits, cost)
    goal = goal_on(session, settings, circuit, goal, session.depth)
    return estimate(settings.estimator, circuit, goal, session.sampler(label))
