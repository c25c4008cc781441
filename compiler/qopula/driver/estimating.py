"""One amplitude estimate on a backend, within that backend's limits."""

from __future__ import annotations

from dataclasses import replace

from qopula.datapath.nodes import Flag
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.lower.choice import AMPLE_WIDTH
from qopula.model.model import Settings
from qopula_runtime.estimators.base import Estimate, Goal
from qopula_runtime.estimators.registry import estimate
from qopula_runtime.session import Session


def circuit_for(flag: Flag, name: str, width: int | None) -> AmplitudeCircuit:
    """The reflection goes without work qubits where the backend has none to spare."""
    circuit = AmplitudeCircuit(flag, name)
    if width is not None and width < AMPLE_WIDTH and circuit.width > width:
        return AmplitudeCircuit(flag, name, work=0)
    return circuit


def estimate_flag(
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
