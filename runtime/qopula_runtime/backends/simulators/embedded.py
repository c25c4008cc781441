"""The embedded simulator as a backend."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Mapping

import numpy as np

from qopula_runtime.backends.base import Backend, Limits
from qopula_runtime.errors import InputError
from qopula_runtime.executors import Executor
from qopula_runtime.jobs import Amplified, AmplitudeProblem, PhaseEstimation, Request, Result
from qopula_runtime.program import Program
from qopula_runtime.simulator.gates import MAX_GATES, MAX_QUBITS
from qopula_runtime.simulator.measurement import Amplitude, amplitude
from qopula_runtime.simulator.outcomes import counts as whole_counts
from qopula_runtime.simulator.shots import amplified_counts, phase_counts

_MAX_SHOTS = 1 << 62

_Known = dict[tuple[float, ...] | None, Amplitude]
"""A problem's amplitude by accuracy, failure and boundary; under None if it is exact."""


class Embedded(Backend):
    """Runs A gate by gate, and draws the shots of Q^m A from the amplitude that it finds.

    A plain program or text is run whole. `seed` chooses the branches where they are sampled: it
    is apart from a job's seed, because all the jobs of an estimate must see one amplitude.
    """

    name = "embedded"
    limits = Limits(qubits=MAX_QUBITS, gates=MAX_GATES, shots=_MAX_SHOTS)
    runs_iterates = False

    def __init__(self, executor: Executor | None = None, seed: int = 0) -> None:
        self.executor = executor
        self.seed = seed
        self._known: dict[int, _Known] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type[Embedded], tuple[Executor | None, int]]:
        return type(self), (self.executor, self.seed)

    def run(self, request: Request, seed: int) -> Result:
        circuit, shots = request.circuit, request.shots
        if not 0 <= shots <= _MAX_SHOTS:
            raise InputError(f"shots must be from 0 to {_MAX_SHOTS:,}, not {shots:,}")
        rng = np.random.default_rng(seed % 2**64)
        if not isinstance(circuit, Amplified | PhaseEstimation):
            return _run_whole(circuit, shots, rng)
        found = self._amplitude(circuit.problem, request)
        if isinstance(circuit, Amplified):
            counts = _keyed(amplified_counts(found.value, circuit.power, shots, rng), 1)
        else:
            counts = _keyed(phase_counts(found.value, circuit.bits, shots, rng), circuit.bits)
        return Result(counts, "exact" if found.exact else "sampled", found.error)

    def _amplitude(self, problem: AmplitudeProblem, request: Request) -> Amplitude:
        with self._lock:
            # Keyed by identity: a problem need not be hashable, and hashing one may be costly.
            if id(problem) not in self._known:
                weakref.finalize(problem, self._known.pop, id(problem))
            known = self._known.setdefault(id(problem), {})
        accuracy, failure, boundary = request.accuracy, request.failure, request.boundary
        found = known.get(None) or known.get((accuracy, failure, *boundary))
        if found is None:
            program = problem.amplified(0)
            found = amplitude(program, accuracy, failure, self.seed, self.executor, boundary)
            known[None if found.exact else (accuracy, failure, *boundary)] = found
        return found


def _run_whole(circuit: Program | str, shots: int, rng: np.random.Generator) -> Result:
    if isinstance(circuit, str):
        from qopula_runtime.openqasm.reader import read

        circuit = read(circuit)
    if not circuit.measured:
        raise InputError("the circuit measures nothing; end it with `c = measure q;`")
    return Result(_keyed(whole_counts(circuit, shots, rng), len(circuit.measured)))


def _keyed(counts: Mapping[int, int], bits: int) -> dict[str, int]:
    return {f"{outcome:0{bits}b}": count for outcome, count in sorted(counts.items())}
