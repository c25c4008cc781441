"""P(sum of correlated normals >= threshold), estimated with Qiskit's own parts."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import (
    IntegerComparator,
    StatePreparation,
    UCRYGate,
    WeightedAdder,
)
from qiskit.exceptions import QiskitError
from qiskit.primitives import BitArray, DataBin, SamplerPubResult
from qiskit.synthesis import (
    adder_ripple_c04,
    synth_integer_comparator_2s,
    synth_mcx_2_clean_kg24,
    synth_mcx_n_clean_m15,
)
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_algorithms import EstimationProblem, IterativeAmplitudeEstimation
from scipy import stats

QUBITS = 4
RHO = 0.5
FAILURE = 0.05
DEFAULT_SHOTS = 1024
_MOST_ROUNDS = 200
_BOUND = 4.0
_STEP: float = 2 * _BOUND / (2**QUBITS - 1)
_TAIL_SCORE = 1.69
_NEGLIGIBLE_ANGLE = 2e-6
"""About where Qiskit's own optimiser drops a rotation."""


@dataclass(frozen=True)
class Problem:
    """Standard normals with equal correlations, each on an even grid."""

    risks: int

    @property
    def sd(self) -> float:
        return math.sqrt(self.risks + RHO * self.risks * (self.risks - 1))

    @property
    def least_sum(self) -> int:
        """The least sum of the registers that lies in the tail."""
        return math.ceil((_TAIL_SCORE * self.sd + self.risks * _BOUND) / _STEP)

    @property
    def threshold(self) -> float:
        """Midway between two sums of grid points, where an even grid errs least."""
        return round((self.least_sum - 0.5) * _STEP - self.risks * _BOUND, 2)

    @property
    def continuous(self) -> float:
        return float(stats.norm.sf(self.threshold / self.sd))

    def grid(self) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """The sum of the registers in each basis state, and that state's probability."""
        points = np.indices([2**QUBITS] * self.risks).reshape(self.risks, -1).T
        law = stats.multivariate_normal(cov=RHO + (1 - RHO) * np.eye(self.risks))
        density = np.asarray(law.pdf(points * _STEP - _BOUND))
        return points.sum(axis=1), density / density.sum()

    @property
    def amplitude(self) -> float:
        sums, probabilities = self.grid()
        return float(probabilities[sums >= self.least_sum].sum())


@dataclass(frozen=True)
class Pipeline:
    """A and Q. The flag is the last qubit."""

    state: Any
    iterate: Any
    loader: str

    def transpiled(self, **options: Any) -> Pipeline:
        state, iterate = (
            transpile(circuit, qubits_initially_zero=False, seed_transpiler=0, **options)
            for circuit in (self.state, self.iterate)
        )
        return Pipeline(state, iterate, self.loader)


Recipe = Callable[[Problem], Pipeline]


def tutorial(problem: Problem) -> Pipeline:
    """As Qiskit Finance's tutorials: load, add, compare, undo the sum, and the default Q."""
    warnings.simplefilter("ignore", DeprecationWarning)
    warnings.simplefilter("ignore", PendingDeprecationWarning)
    probabilities, data = problem.grid()[1], QUBITS * problem.risks
    try:
        load, loader = StatePreparation(np.sqrt(probabilities)).definition, "StatePreparation"
        load = _unrolled(load)
    except (QiskitError, ValueError):
        load, loader = _ucry_tree(probabilities), "UCRY tree, as StatePreparation failed"
    adder = WeightedAdder(data, [2**bit for bit in range(QUBITS)] * problem.risks)
    bits, flag = adder.num_sum_qubits, adder.num_qubits
    state = QuantumCircuit(flag + 1)
    state.append(load.to_gate(), range(data))
    state.append(adder.to_gate(), range(flag))
    carries = range(data + bits, data + 2 * bits - 1)
    compare = IntegerComparator(bits, problem.least_sum).to_gate()
    state.append(compare, [*range(data, data + bits), flag, *carries])
    state.append(adder.to_gate().inverse(), range(flag))
    return Pipeline(state, EstimationProblem(state, flag).grover_operator, loader)


def tuned(problem: Problem) -> Pipeline:
    """Real rotations only, sums in place, garbage kept, and a reflection on the data alone."""
    data = QUBITS * problem.risks
    sums = [list(range(first, first + QUBITS)) for first in range(0, data, QUBITS)]
    additions, free = [], data
    while len(sums) > 1:
        addend, total, *sums = sums
        padding = list(range(free, free + len(total) - len(addend)))
        carry = free + len(padding)
        additions.append([*addend, *padding, *total, carry])
        sums.append([*total, carry])
        free = carry + 1
    (total,) = sums
    flag = free + len(total) - 1
    state = QuantumCircuit(flag + 1)
    state.compose(_ucry_tree(problem.grid()[1]), range(data), inplace=True)
    for qubits in additions:
        state.compose(adder_ripple_c04(len(qubits) // 2, "half"), [*qubits, free], inplace=True)
    compare = synth_integer_comparator_2s(len(total), problem.least_sum)
    state.compose(compare, [*total, flag, *range(free, flag)], inplace=True)

    iterate = QuantumCircuit(flag + 1)
    iterate.z(flag)
    iterate.compose(state.inverse(), inplace=True)
    iterate.x(range(data))
    iterate.h(data - 1)
    iterate.compose(_cheapest_mcx(data - 1, flag + 1), inplace=True)
    iterate.h(data - 1)
    iterate.x(range(data))
    iterate.compose(state, inplace=True)
    return Pipeline(state, iterate, "UCRY tree")


def _cheapest_mcx(controls: int, width: int) -> Any:
    chain = synth_mcx_n_clean_m15(controls)
    return chain if chain.num_qubits <= width else synth_mcx_2_clean_kg24(controls)


def _ucry_tree(probabilities: NDArray[np.float64]) -> Any:
    width = probabilities.size.bit_length() - 1
    circuit = QuantumCircuit(width)
    for level in range(width):
        halves = np.sqrt(probabilities.reshape(2**level, 2, -1).sum(axis=2))
        angles = 2 * np.arctan2(halves[:, 1], halves[:, 0])
        rotations = _pruned(_unrolled(UCRYGate(angles.tolist()).definition))
        circuit.compose(rotations, range(width - 1 - level, width), inplace=True)
    return circuit


def _pruned(multiplexer: Any) -> Any:
    """Without its negligible rotations of qubit 0, and the pairs of CX that then cancel."""
    pruned = multiplexer.copy_empty_like()
    controls: set[int] = set()

    def settle() -> None:
        for control in sorted(controls):
            pruned.cx(control, 0)
        controls.clear()

    for gate in multiplexer.data:
        if gate.name == "cx":
            controls ^= {multiplexer.find_bit(gate.qubits[0]).index}
        elif abs(gate.params[0]) > _NEGLIGIBLE_ANGLE:
            settle()
            pruned.ry(gate.params[0], 0)
    settle()
    return pruned


def _unrolled(circuit: Any) -> Any:
    return transpile(circuit, basis_gates=["ry", "u", "cx"], optimization_level=0)


@dataclass(frozen=True)
class Size:
    """`state` and `iterate` are the CX of A and of Q."""

    qubits: int
    state: int
    iterate: int
    note: str


def size(recipe: Recipe, problem: Problem) -> Size:
    """Level 2's cancellation of commuting gates takes minutes on four risks, which get level 1."""
    level = 2 if problem.risks < 4 else 1
    pipeline = recipe(problem).transpiled(basis_gates=["u", "cx"], optimization_level=level)
    state, iterate = (each.count_ops()["cx"] for each in (pipeline.state, pipeline.iterate))
    return Size(pipeline.iterate.num_qubits, state, iterate, pipeline.loader)


class _Stalled(Exception):
    """With few shots a round, IQAE can stay at one power without end."""


class _Iqae(IterativeAmplitudeEstimation):  # type: ignore[misc]
    """Qiskit's estimator. `sample` takes a power, and gives a sampler's job for Q^power A."""

    def __init__(self, epsilon: float, sample: Callable[[int], Any]) -> None:
        super().__init__(epsilon, FAILURE, sampler=SimpleNamespace(run=lambda p: sample(*p[0])))
        self._rounds = 0

    def construct_circuit(self, problem: Any, k: int = 0, measurement: bool = False) -> int:
        self._rounds += 1
        if self._rounds > _MOST_ROUNDS:
            raise _Stalled
        return k

    def run(self) -> Any:
        return self.estimate(EstimationProblem(QuantumCircuit(1), 0))


def run_on_aer(recipe: Recipe, problem: Problem, epsilon: float, seed: int) -> float:
    """The estimate of a whole run. A and Q are transpiled once, and keep Aer's native gates."""
    pipeline = recipe(problem).transpiled(backend=AerSimulator(), optimization_level=1)
    rng = np.random.default_rng(seed)

    def sample(power: int) -> Any:
        circuit = QuantumCircuit(pipeline.state.num_qubits, 1)
        for part in [pipeline.state, *[pipeline.iterate] * power]:
            circuit.compose(part, inplace=True, copy=False)
        circuit.measure(-1, 0)
        return SamplerV2(seed=int(rng.integers(2**31))).run([circuit], shots=DEFAULT_SHOTS)

    return float(_Iqae(epsilon, sample).run().estimation)


@dataclass(frozen=True)
class Spent:
    """Means over the runs that end. `radius` is the half-width of the estimator's interval."""

    queries: float
    shots: float
    radius: float

    def cx(self, circuits: Size) -> float:
        return self.queries * circuits.iterate + self.shots * circuits.state


def iqae_spent(amplitude: float, epsilon: float, shots: int, runs: int) -> Spent:
    """What IQAE spends on counts drawn from sin^2((2m + 1) theta), as ideal circuits give them."""
    rng, theta = np.random.default_rng(0), math.asin(math.sqrt(amplitude))

    def sample(power: int) -> Any:
        hits = rng.random((shots, 1)) < math.sin((2 * power + 1) * theta) ** 2
        bits = DataBin(c=BitArray(hits.astype(np.uint8), 1))
        return SimpleNamespace(result=lambda: [SamplerPubResult(bits, {"shots": shots})])

    results = []
    for _ in range(runs):
        with suppress(_Stalled):
            results.append(_Iqae(epsilon, sample).run())
    rows = [
        (r.num_oracle_queries, shots * (len(r.powers) - 1), r.epsilon_estimated) for r in results
    ]
    return Spent(*map(float, np.mean(rows, axis=0)))
