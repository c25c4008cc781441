"""Physical qubits against run time, from QDK's estimator. It is fed counts, never text."""

from __future__ import annotations

import contextlib
import io
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from qopula.circuit.counts import Counts
from qopula.costing.circuits import CountedStep
from qopula.costing.hardware import Profile
from qopula.costing.logical import Tally, shot_error, t_gates_for, toffoli_equivalents
from qopula.costing.results import Machine, PhysicalCost

INSTALL = (
    "physical costs need QDK's estimator, which is not installed; "
    'in Qopula\'s checkout, run: pip install ".[qdk]"'
)

_DISTANCES = list(range(3, 61, 2))
_FACTORY_DISTANCES = [3, 5, 7, 9, 11, 13, 15, 17, 19, 23, 27, 33]
_SLOW_DOWNS = [1.0, 2.0, 4.0, 10.0]
"""Running slower needs fewer magic-state factories."""
_MOST_TOLD_QUBITS = 4000
"""QDK's time and memory grow with the qubits, so a wider circuit's machine is scaled from this."""


def estimator_installed() -> bool:
    os.environ.setdefault("QDK_PYTHON_TELEMETRY", "none")
    try:
        import qdk.qre  # noqa: F401
    except ImportError:
        return False
    return True


def physical_costs(
    steps: Sequence[CountedStep], tally: Tally, profiles: Mapping[str, Profile], max_error: float
) -> dict[str, PhysicalCost]:
    """Sizes each machine for the longest shot on the most qubits, then runs every shot on it."""
    t_per_rotation = tally.synthesis.t_per_rotation

    def explicit(counts: Counts) -> Counts:
        """Rotations that are in the text as T gates reach QDK as such."""
        if not tally.synthesis.in_text:
            return counts
        return Counts(counts.gates, counts.toffoli, 0, counts.t_gates + counts.synthesised)

    def cycles(counts: Counts, shots: int = 1) -> int:
        """Logical cycles, as QDK's PSSPC scheme counts them. Clifford gates take none."""
        counts = explicit(counts)
        synthesis = counts.rotations * (1 + t_per_rotation)
        return 3 * counts.toffoli + _measurements(counts, shots) + counts.t_gates + synthesis

    longest = explicit(max((step.longest for step in steps), key=cycles))
    qubits = max(step.qubits for step in steps)
    # Faults grow with a shot's length, so a short shot's bound may be the one that binds.
    error = min(
        shot_error(step, max_error) * cycles(longest) / cycles(step.longest) for step in steps
    )
    if longest.rotations:
        t_per_rotation = max(t_per_rotation, t_gates_for(error / 2 / longest.rotations))
    repeats = sum(cycles(step.total, step.step.effort.shots) for step in steps) / cycles(longest)
    total = tally.total(steps)
    ticks = toffoli_equivalents(total.t_count, total.shots)
    costs = {}
    for name, profile in profiles.items():
        frontier: tuple[Machine, ...] = ()
        note = "one shot is too long for QDK's estimator to count"
        if _countable(cycles(longest), qubits, profile):
            told = min(qubits, _MOST_TOLD_QUBITS)
            widening = _tiles(qubits) / _tiles(told)
            entries = _estimate(longest, told, t_per_rotation, profile, error / widening)
            frontier = _widened([_machine(e, profile, repeats, ticks) for e in entries], widening)
            note = (
                f"QDK found no code (to distance {_DISTANCES[-1]}) and factory that keep the "
                f"longest shot's chance of a fault within {error:.2g}; lower `error_rate`"
            )
        costs[name] = PhysicalCost(
            profile.description, profile.parameters, error, frontier, None if frontier else note
        )
    return costs


def _tiles(qubits: int) -> int:
    """The logical qubits of the PSSPC layout, with its routing space."""
    return 2 * qubits + math.ceil(math.sqrt(8 * qubits)) + 1


def _widened(machines: Sequence[Machine], ratio: float) -> tuple[Machine, ...]:
    """The same codes and factories for this many times the tiles, but for those then outdone.

    Faults grow at most as the tiles do, so the chance of one is an upper bound.
    """
    wide = []
    for machine in machines:
        factories = machine.factory_qubits or 0
        qubits = factories + round((machine.physical_qubits - factories) * ratio)
        wide.append(replace(machine, physical_qubits=qubits, error=machine.error * ratio))
    kept: list[Machine] = []
    for machine in sorted(wide, key=lambda machine: (machine.physical_qubits, machine.seconds)):
        if not kept or machine.seconds < kept[-1].seconds:
            kept.append(machine)
    return tuple(kept)


def _measurements(counts: Counts, shots: int = 1) -> int:
    """One for each AND that is undone, and one for each shot's result."""
    return counts.ccx - counts.toffoli + shots


def _time_unit(profile: Profile) -> int:
    """QDK's clock wraps silently at 2^64, so it gets times in the largest exact unit."""
    return math.gcd(profile.gate_time or 0, profile.measurement_time)


def _countable(cycles: int, qubits: int, profile: Profile) -> bool:
    code_cycle = 5 * ((profile.gate_time or 0) + profile.measurement_time) / _time_unit(profile)
    return cycles * _SLOW_DOWNS[-1] * max(code_cycle * _DISTANCES[-1], 4 * qubits) < 2**63


def _estimate(
    counts: Counts, qubits: int, t_per_rotation: int, profile: Profile, error: float
) -> list[Any]:
    from qdk import qre
    from qdk.estimator import LogicalCounts
    from qdk.qre import models
    from qdk.qre.application import QSharpApplication

    logical = {
        "numQubits": qubits,
        "cczCount": counts.toffoli,
        "tCount": counts.t_gates,
        "rotationCount": counts.rotations,
        "rotationDepth": counts.rotations,
        "measurementCount": _measurements(counts),
    }
    unit = _time_unit(profile)
    if profile.gate_time is None:
        code, qubit = models.ThreeAux, models.Majorana(error_rate=profile.error_rate, time=1)
    else:
        code = models.SurfaceCode
        qubit = models.GateBased(
            error_rate=profile.error_rate,
            gate_time=profile.gate_time // unit,
            measurement_time=profile.measurement_time // unit,
        )
    factories = models.RoundBasedFactory.q(
        use_cache=False, code_query=code.q(distance=_FACTORY_DISTANCES)
    )
    scheme = qre.PSSPC.q(num_ts_per_rotation=[max(t_per_rotation, 5)], ccx_magic_states=False)
    # QDK prints its advice on an empty result, and standard output is for the report.
    with contextlib.redirect_stdout(io.StringIO()):
        table = qre.estimate(
            QSharpApplication(LogicalCounts(logical)),
            qubit,
            code.q(distance=_DISTANCES) * factories,
            scheme * qre.LatticeSurgery.q(slow_down_factor=_SLOW_DOWNS),
            max_error=error,
        )
    return sorted(table, key=lambda entry: entry.qubits)


def _machine(entry: Any, profile: Profile, repeats: float, ticks: float) -> Machine:
    from qdk.qre import instruction_ids, property_keys

    shot = entry.runtime * _time_unit(profile) * 1e-9
    surgery = entry.source[instruction_ids.LATTICE_SURGERY].instruction
    return Machine(
        int(entry.qubits),
        shot * repeats,
        shot,
        float(entry.error),
        ticks / (shot * repeats),
        surgery.get_property_or(property_keys.DISTANCE, 0) or None,
        entry.properties.get(property_keys.PHYSICAL_FACTORY_QUBITS),
        sum(factory.copies for factory in entry.factories.values()),
    )
