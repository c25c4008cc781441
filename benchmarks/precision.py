"""T gates against tolerance, beside the classical cost, from `resources` at each tolerance."""

from __future__ import annotations

import sys
from pathlib import Path

import qopula
from benchmarks.isolation import measure
from benchmarks.jobs import EXAMPLES, MODELS
from benchmarks.tabulation import table

SERIES = {
    "ten risks": EXAMPLES / "ten_risks.risk",
    "three, t": MODELS / "three_t.risk",
    "three, Clayton": MODELS / "three_clayton.risk",
}
TOLERANCES = ("1%", "0.1%", "0.01%", "0.001%", "0.0001%")
CPU_SECONDS = 120


def _costed(path: Path, tolerance: str) -> tuple[int, int, int | None, bool]:
    model = qopula.load(path, settings={"tolerance": tolerance, "objective": "t"})
    report = qopula.resources(model, physical=False)
    samples = report.break_even.samples if report.break_even else None
    return report.total.qubits, report.total.t_count, samples, report.tolerance_missed


def _rows(name: str, tolerances: tuple[str, ...]) -> list[tuple[object, ...]]:
    rows: list[tuple[object, ...]] = []
    before = None
    for tolerance in tolerances:
        try:
            run = measure(_costed, SERIES[name], tolerance, limit=CPU_SECONDS)
        except TimeoutError as stopped:
            return [*rows, (name, tolerance, *[""] * 4, stopped, "")]
        qubits, t_count, samples, missed = run.value
        gates = f"{t_count:.1e}{', tolerance missed' if missed else ''}"
        costs = qubits, gates, t_count / before if before else "", samples and f"{samples:.1e}"
        rows.append((name, tolerance, *costs, run.cpu_seconds, run.peak))
        print(rows[-1], file=sys.stderr)  # The whole table takes minutes.
        before = t_count
    return rows


def tables(quick: bool = False) -> str:
    rows = [row for name in SERIES for row in _rows(name, TOLERANCES[: 2 if quick else None])]
    header = ["model", "tolerance", "qubits", "T gates", "times the row above"]
    return table([*header, "classical samples", "CPU s", "peak MB"], rows, text=2)
