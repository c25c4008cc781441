"""The most Grover iterates that one circuit may hold on a backend."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from qopula_runtime.backends.admission import admit
from qopula_runtime.backends.base import Backend
from qopula_runtime.errors import InputError
from qopula_runtime.jobs import Amplified, AmplitudeProblem, PhaseEstimation, Request
from qopula_runtime.journal import Ledger
from qopula_runtime.journal.digest import digest, program_digest

NOISY_MAX_POWER = 8
"""The cap on a noisy backend that states no error rates."""

FEWEST_NOISY_POWERS = 2
"""Noise never lowers the cap past this: it takes three circuits to tell decay from oscillation."""

# A shot tells most about the angle at one error a circuit. A little deeper shows the decay.
_MOST_ERRORS = 1.5
# A check can cost as much as writing the circuit out, so the search takes long strides, and stops
# within a tenth of the highest power that fits.
_STRIDE = 4
_CLOSE_ENOUGH = 1.1
# Where only the size of the text or the qubits bound the search. No backend finishes such a power.
_UNBOUNDED = 2**24 - 1


@dataclass(frozen=True)
class Depth:
    """The most iterates and gates in one circuit, as an order states them. None is no bound."""

    power: int | None = None
    gates: int | None = None


def circuit_at(problem: AmplitudeProblem, power: int, phase: bool) -> Amplified | PhaseEstimation:
    """The deepest circuit that an estimator may send under this cap, or its shallowest."""
    if phase:
        return PhaseEstimation(problem, max((power + 1).bit_length() - 1, 1))
    return Amplified(problem, power)


def depth_cap(
    backend: Backend,
    problem: AmplitudeProblem,
    phase: bool,
    asked: int | None,
    within: Depth,
    ledger: Ledger | None = None,
) -> int | None:
    """The highest power that passes the backend's own checks, and that its noise leaves of use.

    `phase` is for phase estimation. A cap that was `asked` for takes the place of the one for
    noise. If nothing fits, the cap is that of the shallowest circuit, which is refused when sent.
    """
    if not backend.runs_iterates:
        return min((cap for cap in (asked, within.power) if cap is not None), default=None)

    def fits(power: int) -> bool:
        circuit = circuit_at(problem, power, phase)
        if within.gates is not None and sum(circuit.program.counts.values()) > within.gates:
            return False
        try:
            admit(backend, Request(circuit, 1))
        except InputError:
            return False
        return True

    least = int(phase and asked != 0)
    if not fits(least):
        return least
    if asked is None and backend.noisy:
        useful = useful_power(backend, problem, ledger)
        asked = NOISY_MAX_POWER if useful is None else max(useful, FEWEST_NOISY_POWERS)
    caps = [cap for cap in (asked, within.power, _by_gates(backend, problem)) if cap is not None]
    if not caps and backend.limits.bytes is None and not phase:
        return None
    return _highest(fits, least, min(caps, default=_UNBOUNDED))


def useful_power(backend: Backend, problem: AmplitudeProblem, ledger: Ledger | None) -> int | None:
    """The highest power that the device's error rates leave some signal in, if it states any.

    The ledger keeps the answer, so that a run resumed after a calibration sends the same circuits.
    """

    def from_rates() -> int | None:
        base, once = (backend.expected_errors(problem.amplified(power)) for power in (0, 1))
        if base is None or once is None or once <= base:
            return None
        return max(int((_MOST_ERRORS - base) / (once - base)), 0)

    if ledger is None or not backend.remote:
        return from_rates()
    key = f"depth@{digest(backend.name, program_digest(problem.amplified(0)))}"
    return ledger.remember(key, from_rates)


def _by_gates(backend: Backend, problem: AmplitudeProblem) -> int | None:
    if backend.limits.gates is None:
        return None
    base, once = (sum(problem.amplified(power).counts.values()) for power in (0, 1))
    return max((backend.limits.gates - base) // max(once - base, 1), 0)


def _highest(fits: Callable[[int], bool], good: int, top: int) -> int:
    """About the highest power from `good`, which fits, to `top` that fits too."""
    bad = None
    while good < top and bad is None:
        power = min(_STRIDE * (good + 1) - 1, top)
        good, bad = (power, None) if fits(power) else (good, power)
    while bad is not None and bad > max(good + 1, _CLOSE_ENOUGH * good):
        power = (good + bad) // 2
        good, bad = (power, bad) if fits(power) else (good, power)
    return good
