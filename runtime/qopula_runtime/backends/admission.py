"""Holds a circuit against a backend's limits before anything is sent."""

from __future__ import annotations

from numbers import Integral

from qopula_runtime.backends.base import Backend
from qopula_runtime.backends.submission import circuit_of
from qopula_runtime.errors import InputError
from qopula_runtime.jobs import Amplified, PhaseEstimation, Request
from qopula_runtime.openqasm.dynamic import DynamicProgram

MOST_JOBS = 1000
"""The most jobs that one request's shots are split into."""
_MOST_SHOTS = 2**62

_NARROWER = (
    "loosen `tolerance`, lower `qubits`, set `lowering = table`, or use the embedded backend"
)
_SMALLER = "loosen `tolerance`, lower `qubits`, or use the embedded backend"
_SHALLOWER = (
    "loosen `tolerance` or `epsilon`, set `estimator = sampling`, or use the embedded backend"
)
_ELSEWHERE = "use a smaller circuit or another backend"


def admit(backend: Backend, request: Request, growth: float = 1.0) -> None:
    """Raise InputError, with what to change, if the request cannot be sent.

    With a `growth` above 1, a circuit that many times as long must fit too.
    """
    _admit_shots(backend, request.shots)
    limits, given = backend.limits, request.circuit
    is_text = isinstance(given, str)
    if not backend.runs_iterates or (is_text and backend.reads_any_text):
        return
    circuit = circuit_of(request)
    deep = isinstance(given, PhaseEstimation) or (isinstance(given, Amplified) and given.power > 0)
    shorter = _ELSEWHERE if is_text else _SHALLOWER if deep else _SMALLER

    def hold(amount: int, limit: int | None, unit: str, advice: str, growth: float = 1) -> None:
        if limit is not None and amount * growth > limit:
            raise InputError(
                f"this circuit has {amount:,} {unit}, and {backend.name} takes at most "
                f"{limit:,}{_no_room(amount, limit)}; {advice}"
            )

    hold(circuit.width, limits.qubits, "qubits", _ELSEWHERE if is_text else _NARROWER)
    if isinstance(circuit, DynamicProgram):
        if not backend.reads_dynamic:
            raise circuit.refusal(backend.name)
        hold(circuit.gates, limits.gates, "gates", shorter)
        if limits.bytes is not None:
            from qopula_runtime.openqasm.dynamic_text import print_dynamic  # slow to import

            hold(len(print_dynamic(circuit).encode()), limits.bytes, "bytes of text", shorter)
        return
    if not circuit.measured:
        raise InputError("this program measures nothing; end it with, say, `c = measure q;`")
    hold(sum(circuit.counts.values()), limits.gates, "gates", shorter, growth)
    native = backend.native_gates(circuit)
    if native is not None and limits.gates is not None and native * growth > limits.gates:
        raise InputError(
            f"in the gates that {backend.name} has, this circuit takes {native:,}, and the limit "
            f"is {limits.gates:,}{_no_room(native, limits.gates)}; {shorter}"
        )
    if limits.bytes is not None:
        hold(len(backend.source(circuit).encode()), limits.bytes, "bytes of text", shorter, growth)
    backend.check(circuit)


def _no_room(amount: int, limit: int) -> str:
    if amount > limit:
        return ""
    return ", which leaves too little room for a circuit that changes with earlier counts"


def most_shots(backend: Backend) -> int:
    """The most shots that one request may ask for."""
    return backend.limits.shots * MOST_JOBS if backend.limits.shots else _MOST_SHOTS


def split_shots(backend: Backend, shots: int) -> list[int]:
    """The shots of each of the fewest jobs that together hold at least `shots`."""
    most = backend.limits.shots or shots
    jobs = -(-shots // most)
    even, rest = divmod(shots, jobs)
    return [max(even + (job < rest), backend.limits.least_shots) for job in range(jobs)]


def _admit_shots(backend: Backend, shots: object) -> None:
    if isinstance(shots, bool) or not isinstance(shots, Integral) or int(shots) < 1:
        raise InputError(f"shots must be a whole number of at least 1, not {shots!r}")
    each, most = backend.limits.shots, most_shots(backend)
    if int(shots) > most:
        jobs = f" ({MOST_JOBS:,} jobs of {each:,})" if each else ""
        raise InputError(
            f"{shots:,} shots are more than the {most:,}{jobs} that one circuit may take on "
            f"{backend.name}; ask for fewer, or loosen `tolerance` or `epsilon`"
        )
