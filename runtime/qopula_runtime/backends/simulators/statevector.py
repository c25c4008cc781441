"""What the state-vector simulators share: read each piece once, and never redo a prefix."""

from __future__ import annotations

from abc import abstractmethod
from collections import Counter, OrderedDict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qopula_runtime.backends.base import Backend
from qopula_runtime.backends.counts import OutcomeLaw
from qopula_runtime.backends.failures import vendor_errors
from qopula_runtime.backends.pieces import Piece, cut
from qopula_runtime.backends.submission import circuit_of
from qopula_runtime.jobs import Request, Result
from qopula_runtime.openqasm.dynamic import DynamicProgram
from qopula_runtime.program import Program

State = NDArray[np.complex128]

_KEPT_GATES = 200_000
_KEPT_STATES = 64
_KEPT_STATE_BYTES = 2**28
_GATES_A_CALL = 100_000


@dataclass(frozen=True, eq=False)
class _Loaded:
    """A piece as the vendor's reader gave it."""

    gates: int
    circuit: Any


class StateVectorSimulator(Backend):
    """Applies every gate on a vendor's simulator, and draws shots from the final state.

    A program that begins as an earlier one did, as Q^8 A begins as Q^4 A, goes on from a state
    that was kept of that one.
    """

    def __init__(self) -> None:
        self._loaded: OrderedDict[tuple[int, Piece], _Loaded] = OrderedDict()
        self._loaded_gates = 0
        self._states: OrderedDict[tuple[_Loaded, ...], State] = OrderedDict()

    def __reduce__(self) -> tuple[type[StateVectorSimulator], tuple[()]]:
        return type(self), ()

    @abstractmethod
    def load(self, piece: Program) -> Any:
        """The vendor's own reading of a program without definitions or measurements."""

    @abstractmethod
    def evolve(self, state: State, circuits: Sequence[Any]) -> State:
        """A new state, after the loaded circuits. Qubit 0 is the lowest bit of the index."""

    def run_dynamic(self, program: DynamicProgram, shots: int, seed: int) -> dict[str, int]:
        """The counts of a program that has no one final state, and so is run shot by shot."""
        raise program.refusal(self.name)

    def run(self, request: Request, seed: int) -> Result:
        circuit = circuit_of(request)
        with vendor_errors(f"{self.name} failed"):
            if isinstance(circuit, DynamicProgram):
                return Result(self.run_dynamic(circuit, request.shots, seed))
            return Result(self.law(circuit).draw(request.shots, seed))

    def law(self, program: Program) -> OutcomeLaw:
        """The exact law of the program's outcomes."""
        steps = self._steps(program)
        done = max(
            (known for known in self._states if steps[: len(known)] == known), key=len, default=()
        )
        if done:
            state = self._states[done]
            self._states.move_to_end(done)
        else:
            state = np.zeros(2**program.width, dtype=np.complex128)
            state[0] = 1
        start = len(done)
        for stop in (_last_repeat(steps), len(steps)):
            if stop > start:
                for batch in _batches(steps[start:stop]):
                    state = self.evolve(state / np.linalg.norm(state), batch)
                self._states[steps[:stop]], start = state, stop
        while self._states and (
            len(self._states) > _KEPT_STATES
            or sum(kept.nbytes for kept in self._states.values()) > _KEPT_STATE_BYTES
        ):
            self._states.popitem(last=False)
        return OutcomeLaw.of_state(state, program.measured)

    def _steps(self, program: Program) -> tuple[_Loaded, ...]:
        pieces = cut(program)
        # A recurring piece is one object, and hashing it anew would cost a pass over its gates.
        distinct = {id(piece): piece for piece in pieces}
        loaded = {key: self._read(program.width, piece) for key, piece in distinct.items()}
        while self._loaded_gates > _KEPT_GATES:
            _, oldest = self._loaded.popitem(last=False)
            self._loaded_gates -= oldest.gates
        return tuple(loaded[id(piece)] for piece in pieces)

    def _read(self, width: int, piece: Piece) -> _Loaded:
        loaded = self._loaded.pop((width, piece), None)
        if loaded is None:
            loaded = _Loaded(len(piece), self.load(Program(width, (), piece, ())))
            self._loaded_gates += loaded.gates
        self._loaded[width, piece] = loaded
        return loaded


def reverse_qubits(state: State) -> State:
    """Converts to or from the order in which qubit 0 is the highest bit of the index."""
    return state.reshape((2,) * (state.size.bit_length() - 1)).transpose().flatten()


def _last_repeat(steps: Sequence[_Loaded]) -> int:
    """A place just before the end of the program's repeated part, or 0 if it has none.

    Q^m A may close with gates of its own, so its final state is of no use to a higher power.
    Those gates may hold the repeated piece once more, hence its last place but one.
    """
    for piece, times in Counter(steps).most_common(1):
        if times > 2:
            return [index for index, step in enumerate(steps) if step is piece][-2]
    return 0


def _batches(steps: Sequence[_Loaded]) -> Iterator[list[Any]]:
    batch: list[Any] = []
    gates = 0
    for step in steps:
        batch.append(step.circuit)
        gates += step.gates
        if gates >= _GATES_A_CALL:
            yield batch
            batch, gates = [], 0
    if batch:
        yield batch
