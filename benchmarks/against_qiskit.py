"""A tail probability of 2, 3 and 4 normal risks: Qopula against two Qiskit pipelines."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import version

import numpy as np

from benchmarks import qiskit_pipelines as peer
from benchmarks.isolation import Measured, measure
from benchmarks.qiskit_pipelines import Problem, Size, Spent
from benchmarks.tabulation import table, target, targets
from qopula import compile, parse, run
from qopula.circuit.counts import count
from qopula.driver.stages import run_job
from qopula.schedule.job import plan_job
from qopula_runtime.backends.simulators.aer import Aer
from qopula_runtime.session import Session

RISKS = (2, 3, 4)
EPSILON = 1e-3
SHOT_COUNTS = (8, 16, 32, 64)
_OURS = "Qopula"
_AER_WORK_A_SECOND = 4e6
"""Of CX an iterate times amplitudes in the state. It only decides which runs are started."""


def model_text(problem: Problem) -> str:
    """For two risks, examples/two_normals.risk."""
    lines = [f"risk R{i} ~ normal(mean = 0, sd = 1)" for i in range(problem.risks)]
    lines += [
        f"copula gaussian(rho = {peer.RHO})",
        f"report tail = prob(total >= {problem.threshold})",
        f"set qubits = {peer.QUBITS}",
        f"set epsilon = {EPSILON}",
        "set tolerance = 25%",
    ]
    return "\n".join(lines)


def our_size(problem: Problem, lowering: str) -> Size:
    model = parse(model_text(problem), settings={"lowering": lowering})
    (circuit,) = compile(model, power=1).circuits
    _ = circuit.text  # printing is part of the compile time
    blocks = circuit._circuit.state, circuit._circuit.iterate
    state, iterate = (count(block).cx_equivalent for block in blocks)
    return Size(circuit.qubits, state, iterate, f"`lowering = {lowering}`")


def our_run(problem: Problem, lowering: str, seed: int) -> float:
    model = parse(model_text(problem), settings={"lowering": lowering})
    return run(model, Aer.name, seed).reports["tail"].value or 0.0


def our_spent(problem: Problem, lowering: str, runs: int) -> tuple[Spent, float]:
    """Means over real runs on the embedded backend: the effort, and the estimate."""
    job = plan_job(parse(model_text(problem), settings={"lowering": lowering}))
    reports = [run_job(job, Session("embedded", seed=s)).reports["tail"] for s in range(runs)]
    rows = [(r.queries, r.shots, r.error.estimation, r.value or 0.0) for r in reports]
    *spent, value = map(float, np.mean(rows, axis=0))
    return Spent(*spent), value


def _best_schedules(amplitude: float, circuits: Size, runs: int) -> dict[str, Spent]:
    """IQAE with the shot count that costs `circuits` least."""

    def best(name: str, epsilon: float) -> dict[str, Spent]:
        tried = {
            name.format(shots): peer.iqae_spent(amplitude, epsilon, shots, runs)
            for shots in SHOT_COUNTS
        }
        return dict([min(tried.items(), key=lambda pair: pair[1].cx(circuits))])

    # IQAE stops on the angle, and so overshoots at a small amplitude unless asked for less.
    widened = EPSILON / (2 * math.sqrt(amplitude * (1 - amplitude)))
    return {
        **best("IQAE, best shots ({})", EPSILON),
        **best("IQAE, best shots ({}), widened", widened),
    }


@dataclass(frozen=True)
class Entry:
    """One pipeline on one problem. `value` is the probability on its grid."""

    problem: Problem
    name: str
    compiled: Measured[Size]
    value: float
    on_aer: float | str
    spent: dict[str, Spent]

    @property
    def size(self) -> Size:
        return self.compiled.value

    @property
    def cx(self) -> float:
        return min(spent.cx(self.size) for spent in self.spent.values())


def _seconds_on_aer(
    circuits: Size, value: float, call: Callable[..., float], *args: object
) -> float | str:
    """The wall time of a run that finds `value`; the median of three, where they are short."""
    limit = float(os.environ.get("AER_SECONDS", 60))
    if circuits.iterate * 2**circuits.qubits > limit * _AER_WORK_A_SECOND:
        return "not run"
    runs: list[Measured[float]] = []
    try:
        while len(runs) < 3 and sum(each.seconds for each in runs) < 20:
            runs.append(measure(call, *args, len(runs) + 1, limit=limit))
    except TimeoutError as stopped:
        return str(stopped)
    if all(abs(each.value - value) > 2 * EPSILON for each in runs):
        raise RuntimeError(f"{call.__name__}{args} gave {runs[0].value}, not {value}")
    return float(np.median([each.seconds for each in runs]))


def _ours(name: str, problem: Problem, lowering: str, quick: bool) -> Entry:
    compiled = measure(our_size, problem, lowering)
    spent, value = our_spent(problem, lowering, 3 if quick else 40)
    on_aer = _seconds_on_aer(compiled.value, value, our_run, problem, lowering)
    return Entry(problem, name, compiled, value, on_aer, {"adaptive": spent})


def _theirs(recipe: peer.Recipe, problem: Problem, quick: bool) -> Entry:
    compiled, value = measure(peer.size, recipe, problem), problem.amplitude
    on_aer = _seconds_on_aer(compiled.value, value, peer.run_on_aer, recipe, problem, EPSILON)
    runs = 20 if quick else 100
    spent = {"IQAE, default": peer.iqae_spent(value, EPSILON, peer.DEFAULT_SHOTS, runs)}
    if recipe is peer.tuned:
        spent |= _best_schedules(value, compiled.value, runs)
    return Entry(problem, recipe.__name__, compiled, value, on_aer, spent)


def compare(problem: Problem, quick: bool) -> dict[str, Entry]:
    """Where the planner's own choice is too wide for Aer, its table lowering has a row too."""
    entries = [_theirs(recipe, problem, quick) for recipe in (peer.tutorial, peer.tuned)]
    entries.append(_ours(_OURS, problem, "auto", quick))
    if entries[-1].size.qubits > (Aer.limits.qubits or math.inf):
        entries.append(_ours(f"{_OURS}, narrow", problem, "table", quick=True))
    return {entry.name: entry for entry in entries}


def _circuits(comparisons: Sequence[dict[str, Entry]]) -> str:
    header = ["risks", "pipeline", "built with", "qubits", "CX an iterate", "against Qopula"]
    header += ["error of the grid", "compile, s", "whole run on Aer, s"]
    rows = []
    for entries in comparisons:
        for entry in entries.values():
            size, error = entry.size, f"{entry.value - entry.problem.continuous:+.4f}"
            gates = size.qubits, size.iterate, size.iterate / entries[_OURS].size.iterate
            times = entry.compiled.seconds, entry.on_aer
            rows.append((entry.problem.risks, entry.name, size.note, *gates, error, *times))
    return table(header, rows, text=3)


def _totals(comparisons: Sequence[dict[str, Entry]]) -> str:
    header = ["risks", "pipeline", "estimator", "queries", "half-width", "total CX"]
    rows = []
    for entries in comparisons:
        for entry in entries.values():
            for estimator, spent in entry.spent.items():
                cx = spent.cx(entry.size)
                effort = spent.queries, f"{spent.radius:.5f}", cx, cx / entries[_OURS].cx
                rows.append((entry.problem.risks, entry.name, estimator, *effort))
    return table([*header, "against Qopula"], rows, text=3)


def _targets(two: dict[str, Entry]) -> str:
    ours, tuned = two[_OURS], two["tuned"]
    rows = [
        target("two risks: CX an iterate", ours.size.iterate, 400),
        target("two risks: qubits", ours.size.qubits, 11),
        target("two risks: total CX", ours.cx, 1_500_000),
    ]
    if isinstance(ours.on_aer, float) and isinstance(tuned.on_aer, float):
        share = ours.on_aer / tuned.on_aer
        rows.append(target("two risks: time on Aer / the tuned pipeline's", share, 1 / 3))
    return targets(rows)


def tables(quick: bool = False) -> str:
    comparisons = [compare(Problem(risks), quick) for risks in RISKS[: 1 if quick else None]]
    peers = ", ".join(
        f"{name} {version(name)}" for name in ("qiskit", "qiskit-aer", "qiskit-algorithms")
    )
    return "\n\n".join(
        [
            f"Circuits and times, against {peers}:",
            _circuits(comparisons),
            f"Mean cost of an estimate within {EPSILON:g} at {1 - peer.FAILURE:.0%} confidence:",
            _totals(comparisons),
            _targets(comparisons[0]),
        ]
    )
