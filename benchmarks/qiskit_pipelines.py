"""P(sum of correlated normals >= threshold), estimated with Qiskit's own parts."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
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
from qiskit_algorithms import EstimationProblem, IterativeAmplitudeEstimation
from scipy import stats

FAILURE = 0.05
DEFAULT_SHOTS = 1024
_SHOT_COUNTS = (8, 16, 32)
_TRIAL_RUNS = 10
"""Of each setting, to find the cheapest."""
_MOST_ROUNDS = 200
_BOUNDS = (3.0, 5.0)
"""How far a grid may reach, in standard deviations."""
_NEGLIGIBLE_ANGLE = 2e-6
"""About where Qiskit's own optimiser drops a rotation."""


@dataclass(frozen=True)
class Problem:
    """Standard normals with equal correlations, each on an even grid of `qubits`.

    The threshold lies midway between two sums of grid points, where an even grid errs least.
    `least_sum` is the least sum of the registers that is in the tail, and so fixes the grid's step.
    """

    risks: int
    rho: float
    threshold: float
    qubits: int
    least_sum: int

    @property
    def step(self) -> float:
        return self.threshold / (self.least_sum - 0.5 - self.risks * (2**self.qubits - 1) / 2)

    @property
    def bound(self) -> float:
        return float(self.step * (2**self.qubits - 1) / 2)

    @property
    def continuous(self) -> float:
        variance = self.risks + self.rho * self.risks * (self.risks - 1)
        return float(stats.norm.sf(self.threshold / math.sqrt(variance)))

    @property
    def error(self) -> float:
        return abs(self.amplitude - self.continuous)

    def grid(self) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """The sum of the registers in each basis state, and that state's probability."""
        points = np.indices([2**self.qubits] * self.risks).reshape(self.risks, -1).T
        law = stats.multivariate_normal(cov=self.rho + (1 - self.rho) * np.eye(self.risks))
        density = np.asarray(law.pdf(points * self.step - self.bound))
        return points.sum(axis=1), density / density.sum()

    @property
    def amplitude(self) -> float:
        sums, probabilities = self.grid()
        return float(probabilities[sums >= self.least_sum].sum())


def best_grid(risks: int, rho: float, threshold: float, qubits: int) -> Problem:
    """The grid of this size that errs least. Picking it takes knowing the answer."""
    top = risks * (2**qubits - 1)
    grids = (Problem(risks, rho, threshold, qubits, s) for s in range(top // 2 + 2, top + 1))
    return min((g for g in grids if _BOUNDS[0] <= g.bound <= _BOUNDS[1]), key=lambda g: g.error)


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
    probabilities, data = problem.grid()[1], problem.qubits * problem.risks
    try:
        load, loader = StatePreparation(np.sqrt(probabilities)).definition, "StatePreparation"
        load = _unrolled(load)
    except (QiskitError, ValueError):
        load, loader = _ucry_tree(probabilities), "UCRY tree, as StatePreparation failed"
    adder = WeightedAdder(data, [2**bit for bit in range(problem.qubits)] * problem.risks)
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
    data = problem.qubits * problem.risks
    sums = [list(range(first, first + problem.qubits)) for first in range(0, data, problem.qubits)]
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
    pipeline = recipe(problem).transpiled(basis_gates=["u", "cx"], optimization_level=2)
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


@dataclass(frozen=True)
class Spent:
    """Means over the runs that end. `radius` is the half-width of the estimator's interval."""

    queries: float
    shots: float
    radius: float
    estimates: tuple[float, ...]

    def cx(self, circuits: Size) -> float:
        return self.queries * circuits.iterate + self.shots * circuits.state

    def within(self, truth: float, error: float) -> str:
        return f"{sum(abs(e - truth) <= error for e in self.estimates)} of {len(self.estimates)}"


@cache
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
    queries, all_shots, radius = map(float, np.mean(rows, axis=0))
    return Spent(queries, all_shots, radius, tuple(float(r.estimation) for r in results))


def cheapest_iqae(amplitude: float, radius: float, circuits: Size, runs: int) -> Spent:
    """IQAE at its cheapest setting whose mean half-width is within `radius`."""
    # IQAE stops on the angle, and so overshoots at a small amplitude unless asked for less.
    widened = radius / (2 * math.sqrt(amplitude * (1 - amplitude)))
    tried = {
        (epsilon, shots): iqae_spent(amplitude, epsilon, shots, _TRIAL_RUNS)
        for epsilon in (radius, widened)
        for shots in _SHOT_COUNTS
    }
    fitting = (setting for setting, spent in tried.items() if spent.radius <= radius)
    return iqae_spent(amplitude, *min(fitting, key=lambda s: tried[s].cx(circuits)), runs)
