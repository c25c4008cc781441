"""Holds a job's forecast against a backend before anything is sent, and says what it would take."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from qopula.driver.estimating import circuit_for, goal_on
from qopula.driver.order import Offer, Usage, size_of, volume_of
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.model.model import Settings
from qopula.schedule.job import Job, Step
from qopula_runtime.backends.admission import admit
from qopula_runtime.backends.base import Backend
from qopula_runtime.backends.depth import FEWEST_NOISY_POWERS, Depth, circuit_at, useful_power
from qopula_runtime.estimators.registry import ESTIMATORS, predict
from qopula_runtime.estimators.rehearsal import rehearse
from qopula_runtime.jobs import Amplified, Request
from qopula_runtime.session import Session

# A circuit that is built from earlier counts, as for another threshold, may be this much larger
# than the one in the forecast.
_GROWTH = 1.25
# The most that a step's forecast may be, in multiples of its shortest rehearsal.
_LUCK = 2
_ANY_POWER = 10**18


def check_steps(backend: Backend, steps: Sequence[Step]) -> None:
    """For a backend that costs nothing: refuse at once a job whose main circuits do not fit."""
    if backend.runs_iterates:
        deepest = {s.owner: s for s in sorted(steps, key=lambda step: step.effort.deepest)}
        for step in deepest.values():
            admit(backend, Request(Amplified(_circuit(backend, step), 0), 1))


def quote(session: Session, job: Job, steps: Sequence[Step]) -> Offer:
    """What each step would send. Raise InputError if any, or one like it, would be refused."""
    backend, settings = session.backend, job.model.settings
    expected, notes = {}, list(job.warnings)
    for label, program, shots in job.samplings:
        request = Request(program, shots)
        admit(backend, request)
        expected[label] = volume_of(backend, [request]) + size_of(backend, request)
    if backend.noisy and not ESTIMATORS[settings.estimator].models_noise:
        notes.append(
            f"the {settings.estimator} estimator has no model of noise, so no report will be "
            "`ok`; use `set estimator = likelihood`"
        )
    inherits = bool(expected) or any(step.stage == "marginal" for step in steps)
    sampled, begun = bool(expected), set()
    for step in steps:
        changes = sampled or (step.stage == "measure" and (inherits or step.owner in begun))
        begun.add(step.owner)
        circuit = _circuit(backend, step)
        expected[step.label] = _usage(session, settings, step, circuit, _GROWTH if changes else 1)
        useful = useful_power(backend, circuit, session.journal) if backend.noisy else None
        if useful is not None and useful < FEWEST_NOISY_POWERS:
            notes.append(
                f"at the device's error rates, the circuits of `{step.owner}` will give little "
                "but noise; use a smaller model or a looser `tolerance`"
            )
    return Offer(expected, tuple(dict.fromkeys(notes)))


def _circuit(backend: Backend, step: Step) -> AmplitudeCircuit:
    return circuit_for(step.flag, "payoff", backend.limits.qubits, step.cost)


def _usage(
    session: Session, settings: Settings, step: Step, circuit: AmplitudeCircuit, growth: float
) -> Usage:
    """The step's typical circuits and shots, and the largest circuit that it may come to send."""
    backend, name = session.backend, settings.estimator
    phase = ESTIMATORS[name].estimates_phase
    admit(backend, Request(circuit_at(circuit, 0, phase), 1), growth)
    amplitude = step.goal.guess or 0.0
    free = replace(step.goal, max_power=_ANY_POWER, noisy=backend.noisy)
    # Room for one more doubling of depth than the estimator is expected to want.
    wanted = predict(name, amplitude, free).deepest
    goal = goal_on(session, settings, circuit, step.goal, Depth(wanted and 2 * wanted + 1))
    runs = rehearse(name, circuit, amplitude, goal)
    volumes = [volume_of(backend, run) for run in runs]
    volume = sum(volumes, Usage()).times(1 / len(runs))
    # Where a lucky run ends far sooner than the mean, it is better to ask again than for too much.
    volume = replace(volume, shots=min(volume.shots, _LUCK * min(run.shots for run in volumes)))
    size = size_of(backend, Request(circuit_at(circuit, goal.max_power or 0, phase), 1))
    qubits = math.ceil(growth * size.qubits)
    return volume + replace(
        size,
        qubits=min(qubits, backend.limits.qubits or qubits),
        gates=math.ceil(growth * size.gates),
    )
