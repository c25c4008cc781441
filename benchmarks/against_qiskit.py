"""A tail probability of two normal risks, to one total error: Qopula against Qiskit pipelines."""

from __future__ import annotations

import math
from importlib.metadata import version
from statistics import fmean

import qopula
from benchmarks import jobs
from benchmarks import qiskit_pipelines as peer
from benchmarks.isolation import cpu_limit
from benchmarks.tabulation import table

MODEL = jobs.MODELS / "two_normals.risk"
RHO = 0.5
THRESHOLD = 2.93
ERROR = 1e-3
TRUTH = math.erfc(THRESHOLD / math.sqrt(2 * (2 + 2 * RHO))) / 2
GRID_QUBITS = (4, 5, 6)
CPU_SECONDS = 120


def _ours(name: str, tilt: str, seeds: int) -> tuple[object, ...]:
    with cpu_limit(CPU_SECONDS):
        runs = list(jobs.runs(qopula.load(MODEL, settings={"tilt": tilt}), seeds))
    reports = [run.result.reports["tail"] for run in runs]
    circuits = {circuit for run in runs for circuit in run.circuits}
    within = sum(abs((report.value or 0.0) - TRUTH) <= ERROR for report in reports)
    return (
        name,
        max(circuit.width for circuit in circuits),
        max(jobs.cx(circuit)[1] for circuit in circuits),
        fmean(report.queries for report in reports),
        fmean(run.gates(jobs.cx) for run in runs),
        f"{within} of {seeds}",
    )


def _theirs(name: str, recipe: peer.Recipe, risks: int, runs: int) -> tuple[object, ...]:
    """On the cheapest grid. What the grid loses is taken from the error that IQAE may have."""
    threshold = THRESHOLD if risks == 2 else THRESHOLD / math.sqrt(2 + 2 * RHO)
    best: tuple[peer.Size, peer.Spent] | None = None
    for qubits in GRID_QUBITS:
        problem = peer.best_grid(risks, RHO, threshold, qubits)
        if (left := ERROR - problem.error) <= 0:
            continue
        size = peer.size(recipe, problem)
        if recipe is peer.tutorial:
            spent = peer.iqae_spent(problem.amplitude, left, peer.DEFAULT_SHOTS, runs)
        else:
            spent = peer.cheapest_iqae(problem.amplitude, left, size, runs)
        if best and spent.cx(size) >= best[1].cx(best[0]):
            break
        best = size, spent
    assert best is not None, f"no grid of {GRID_QUBITS} qubits is fine enough"
    size, spent = best
    within = spent.within(TRUTH, ERROR)
    return name, size.qubits, size.iterate, spent.queries, spent.cx(size), within


def tables(quick: bool = False) -> str:
    runs = 5 if quick else 100
    rows = [
        _ours("Qopula", "auto", runs),
        _ours("Qopula, `tilt = off`", "off", runs),
        _theirs("Qiskit, tutorial", peer.tutorial, 2, runs),
        _theirs("Qiskit, tuned", peer.tuned, 2, runs),
        _theirs("Qiskit, tuned and summed by hand", peer.tuned, 1, runs),
    ]
    peers = ", ".join(f"{name} {version(name)}" for name in ("qiskit", "qiskit-algorithms"))
    header = [f"pipeline ({peers})", "qubits", "CX an iterate", "queries", "total CX"]
    return table([*header, f"runs within {ERROR:g}"], rows)
