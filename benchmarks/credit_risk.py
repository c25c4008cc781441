"""A tail probability of eight loans: Qopula against Qiskit Finance's credit-risk recipe.

The recipe, that of its GaussianConditionalIndependenceModel and its tutorial, is built here from
Qiskit's own parts. Each side gets the same total error. What the recipe's circuit loses to its
grid and its angles is taken from the error that its estimator may have.
"""

from __future__ import annotations

import itertools
import math
import tempfile
import warnings
from dataclasses import astuple, dataclass
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import (
    IntegerComparator,
    LinearPauliRotations,
    StatePreparation,
    UCRYGate,
    WeightedAdder,
    grover_operator,
)
from qiskit_algorithms import EstimationProblem
from scipy import stats

import qopula
from benchmarks import jobs
from benchmarks import qiskit_pipelines as peer
from benchmarks.tabulation import table
from qopula.model.arrays import Floats

ERRORS = (0.01, 0.002)
_GRIDS = tuple(itertools.product(range(2, 6), (2.0, 3.0, 4.0)))
"""The factor's qubits and its greatest value, of which the recipe may take any."""


@dataclass(frozen=True)
class Book:
    """The question is the probability of losing more than `threshold`."""

    amounts: tuple[int, ...] = (1, 2, 3, 1, 4, 2, 5, 3)
    pd: tuple[float, ...] = (0.15, 0.25, 0.05, 0.15, 0.05, 0.25, 0.05, 0.15)
    rho: float = 0.1
    threshold: int = 7

    def chances(self, factors: Floats) -> Floats:
        """A row for each loan."""
        shifted = stats.norm.ppf(np.array(self.pd)[:, None]) - math.sqrt(self.rho) * factors
        return np.asarray(stats.norm.cdf(shifted / math.sqrt(1 - self.rho)))

    def tail(self, chances: Floats, weights: Floats) -> float:
        laws = np.zeros((sum(self.amounts) + 1, len(weights)))
        laws[0] = 1
        for amount, chance in zip(self.amounts, chances, strict=True):
            laws = laws * (1 - chance) + np.roll(laws, amount, axis=0) * chance
        return float(laws[self.threshold + 1 :].sum(axis=0) @ weights)

    @cached_property
    def truth(self) -> float:
        factors, weights = np.polynomial.hermite_e.hermegauss(60)
        return self.tail(self.chances(factors), weights / weights.sum())


@dataclass(frozen=True)
class Recipe:
    """As published, each loan's angle is a line in the factor.

    Tuned, the angles are exact, the sum is not undone, and only the data are reflected.
    """

    book: Book
    qubits: int
    bound: float
    tuned: bool

    @property
    def _factors(self) -> Floats:
        return np.linspace(-self.bound, self.bound, 2**self.qubits)

    @property
    def _weights(self) -> Floats:
        density = stats.norm.pdf(self._factors)
        return np.asarray(density / density.sum())

    @property
    def _angles(self) -> Floats:
        def exact(factors: Floats) -> Floats:
            return 2 * np.arcsin(np.sqrt(self.book.chances(factors)))

        if self.tuned:
            return exact(self._factors)
        below, middle, above = exact(np.array([-1e-5, 0, 1e-5])).T
        return np.asarray(middle[:, None] + np.outer((above - below) / 2e-5, self._factors))

    @cached_property
    def amplitude(self) -> float:
        return self.book.tail(np.sin(self._angles / 2) ** 2, self._weights)

    @property
    def error(self) -> float:
        return abs(self.amplitude - self.book.truth)

    def pipeline(self) -> peer.Pipeline:
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.simplefilter("ignore", PendingDeprecationWarning)
        loans, factor = len(self.book.amounts), range(self.qubits)
        adder = WeightedAdder(loans, list(self.book.amounts))
        data, flag, bits = self.qubits + loans, self.qubits + adder.num_qubits, adder.num_sum_qubits
        state = QuantumCircuit(flag + 1)
        state.append(StatePreparation(np.sqrt(self._weights)).definition, factor)
        for loan, angles in enumerate(self._angles, start=self.qubits):
            if self.tuned:
                state.append(UCRYGate(angles.tolist()).definition, [loan, *factor])
            else:
                line = LinearPauliRotations(self.qubits, angles[1] - angles[0], angles[0])
                state.append(line.to_gate(), [*factor, loan])
        state.append(adder.to_gate(), range(self.qubits, flag))
        compare = IntegerComparator(bits, self.book.threshold + 1).to_gate()
        carries = range(data + bits, data + 2 * bits - 1)
        state.append(compare, [*range(data, data + bits), flag, *carries])
        if self.tuned:
            return peer.Pipeline(state, _reflected_on(state, data), "")
        state.append(adder.to_gate().inverse(), range(self.qubits, flag))
        return peer.Pipeline(state, EstimationProblem(state, flag).grover_operator, "")

    @cached_property
    def size(self) -> peer.Size:
        built = self.pipeline().transpiled(basis_gates=["u", "cx"], optimization_level=2)
        state, iterate = (each.count_ops()["cx"] for each in (built.state, built.iterate))
        return peer.Size(built.iterate.num_qubits, state, iterate, "")

    def spent(self, error: float, runs: int) -> peer.Spent:
        """IQAE's cheapest setting whose interval fits in what the circuit leaves of `error`."""
        return peer.cheapest_iqae(self.amplitude, error - self.error, self.size, runs)


def _reflected_on(state: Any, data: int) -> Any:
    mark = QuantumCircuit(state.num_qubits)
    mark.z(-1)
    return grover_operator(mark, state, reflection_qubits=list(range(data)))


def _theirs(book: Book, error: float, tuned: bool, runs: int) -> tuple[object, ...]:
    name = "Qiskit, tuned" if tuned else "Qiskit, as published"
    recipes = [Recipe(book, *grid, tuned) for grid in _GRIDS]
    # Of the grids of one size, whose circuits cost alike, the one that errs least.
    best = [
        min(alike, key=lambda recipe: recipe.error)
        for _, alike in itertools.groupby(recipes, lambda recipe: recipe.qubits)
    ]
    able = [(recipe, recipe.spent(error, runs)) for recipe in best if recipe.error < 0.9 * error]
    if not able:
        least = min(recipe.error for recipe in best)
        return name, "", f"{least:.5f} at best", "", "out of reach", ""
    recipe, spent = min(able, key=lambda pair: pair[1].cx(pair[0].size))
    cx = spent.cx(recipe.size)
    within = spent.within(book.truth, error)
    return name, recipe.size.qubits, f"{recipe.error:.5f}", spent.queries, cx, within


def our_model(book: Book, error: float, folder: Path) -> qopula.Model:
    rows = [f"{amount},{pd}" for amount, pd in zip(book.amounts, book.pd, strict=True)]
    (folder / "book.csv").write_text("\n".join(["exposure,pd", *rows, ""]))
    (folder / "book.risk").write_text(
        f'risk Credit ~ loans("book.csv", rho = {book.rho})\n'
        f"report tail = prob(total > {book.threshold})\n"
        f"set tolerance = {error / book.truth}\nset objective = cx\n"
    )
    return qopula.load(folder / "book.risk")


def _ours(book: Book, error: float, seeds: int) -> tuple[object, ...]:
    with tempfile.TemporaryDirectory() as folder:
        runs = list(jobs.runs(our_model(book, error, Path(folder)), seeds))
    reports = [run.result.reports["tail"] for run in runs]
    queries = fmean(report.queries for report in reports)
    within = sum(abs((report.value or 0.0) - book.truth) <= error for report in reports)
    own = sum(astuple(reports[0].error)) - reports[0].error.estimation
    qubits = max(circuit.width for run in runs for circuit in run.circuits)
    cx = fmean(run.gates(jobs.cx) for run in runs)
    return "Qopula", qubits, f"{own:.5f}", queries, cx, f"{within} of {seeds}"


def tables(quick: bool = False) -> str:
    book, runs = Book(), 3 if quick else 20
    rows = []
    for error in ERRORS[: 1 if quick else None]:
        entries = [_theirs(book, error, tuned, runs) for tuned in (False, True)]
        rows += [(f"{error:g}", *entry) for entry in (*entries, _ours(book, error, runs))]
    header = ["total error", "pipeline", "qubits", "the circuit's error", "queries", "total CX"]
    return "\n\n".join(
        [
            f"A probability of {book.truth:.4f} at {1 - peer.FAILURE:.0%} confidence, against "
            f"qiskit {version('qiskit')} and qiskit-algorithms {version('qiskit-algorithms')}:",
            table([*header, "runs within it"], rows, text=2),
        ]
    )
