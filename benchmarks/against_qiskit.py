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
from qopula.driver.running import run_job
from qopula.lower.job import plan_job
from qopula_runtime.backends.aer import Aer
from qopula_runtime.session import Session

RISKS = (2, 3, 4)
EPSILON = 1e-3
SHOT_COUNTS = (8, 16, 32, 64)
RECIPES = {"tutorial": peer.tutorial, "tuned": peer.tuned}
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


def our_size(problem: Problem) -> Size:
    (circuit,) = compile(parse(model_text(problem)), power=1).circuits
    blocks = circuit._circuit.state, circuit._circuit.iterate
    state, iterate = (count(block).cx_equivalent for block in blocks)
    return Size(circuit.qubits, state, iterate, f"{len(circuit.text) / 1000:.0f} kB of text")


def our_run(problem: Problem, seed: int) -> float:
    return run(parse(model_text(problem)), Aer.name, seed).reports["tail"].value or 0.0


def our_spent(problem: Problem, runs: int) -> tuple[Spent, float]:
    """Means over real runs on the embedded backend: the effort, and the estimate."""
    job = plan_job(parse(model_text(problem)))
    reports = [run_job(job, Session("embedded", seed=s)).reports["tail"] for s in range(runs)]
    rows = [(r.queries, r.shots, r.error.estimation, r.value or 0.0) for r in reports]
    *spent, value = map(float, np.mean(rows, axis=0))
    return Spent(*spent), value


def _schedules(problem: Problem, circuits: Size, runs: int) -> dict[str, Spent]:
    """IQAE as it comes, then with the shot count that costs `circuits` least."""
    amplitude = problem.amplitude

    def best(name: str, epsilon: float) -> dict[str, Spent]:
        tried = {
            name.format(shots): peer.iqae_spent(amplitude, epsilon, shots, runs)
            for shots in SHOT_COUNTS
        }
        return dict([min(tried.items(), key=lambda pair: pair[1].cx(circuits))])

    # IQAE stops on the angle, and so overshoots at a small amplitude unless asked for less.
    widened = EPSILON / (2 * math.sqrt(amplitude * (1 - amplitude)))
    return {
        "IQAE, default": peer.iqae_spent(amplitude, EPSILON, peer.DEFAULT_SHOTS, runs),
        **best("IQAE, best shots ({})", EPSILON),
        **best("IQAE, best shots ({}), widened", widened),
    }


@dataclass(frozen=True)
class Comparison:
    problem: Problem
    sizes: dict[str, Measured[Size]]
    on_aer: dict[str, float | str]
    ours: Spent
    our_value: float
    schedules: dict[str, Spent]

    @property
    def our_cx(self) -> float:
        return self.ours.cx(self.sizes[_OURS].value)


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


def compare(problem: Problem, quick: bool) -> Comparison:
    sizes = {name: measure(peer.size, recipe, problem) for name, recipe in RECIPES.items()}
    sizes[_OURS] = measure(our_size, problem)
    ours, value = our_spent(problem, 5 if quick else 40)
    on_aer = {
        name: _seconds_on_aer(
            sizes[name].value, problem.amplitude, peer.run_on_aer, recipe, problem, EPSILON
        )
        for name, recipe in RECIPES.items()
    }
    on_aer[_OURS] = _seconds_on_aer(sizes[_OURS].value, value, our_run, problem)
    schedules = _schedules(problem, sizes["tuned"].value, 20 if quick else 100)
    return Comparison(problem, sizes, on_aer, ours, value, schedules)


def _circuits(comparisons: Sequence[Comparison]) -> str:
    header = ["risks", "pipeline", "note", "qubits", "CX an iterate", "against Qopula"]
    header += ["error of the grid", "compile, s", "whole run on Aer, s"]
    rows = []
    for each in comparisons:
        problem, ours = each.problem, each.sizes[_OURS].value
        for name, measured in each.sizes.items():
            size, value = measured.value, each.our_value if name == _OURS else problem.amplitude
            gates = size.qubits, size.iterate, size.iterate / ours.iterate
            times = measured.seconds, each.on_aer[name]
            error = f"{value - problem.continuous:+.4f}"
            rows.append((problem.risks, name, size.note, *gates, error, *times))
    return table(header, rows, text=3)


def _totals(comparisons: Sequence[Comparison]) -> str:
    header = ["risks", "pipeline", "estimator", "queries", "half-width", "total CX"]
    rows = []
    for each in comparisons:
        entries = [("tutorial", *next(iter(each.schedules.items())))]
        entries += [("tuned", *schedule) for schedule in each.schedules.items()]
        for name, estimator, spent in [*entries, (_OURS, "adaptive", each.ours)]:
            cx = spent.cx(each.sizes[name].value)
            effort = spent.queries, f"{spent.radius:.5f}", cx, cx / each.our_cx
            rows.append((each.problem.risks, name, estimator, *effort))
    return table([*header, "against Qopula"], rows, text=3)


def _targets(two: Comparison) -> str:
    size, ours, theirs = two.sizes[_OURS].value, two.on_aer[_OURS], two.on_aer["tuned"]
    rows = [
        target("two risks: CX an iterate", size.iterate, 400),
        target("two risks: qubits", size.qubits, 11),
        target("two risks: total CX", two.our_cx, 1_500_000),
    ]
    if isinstance(ours, float) and isinstance(theirs, float):
        rows.append(target("two risks: time on Aer / the tuned pipeline's", ours / theirs, 1 / 3))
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
