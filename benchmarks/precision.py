"""T gates against tolerance, beside the classical cost, from `resources` at each tolerance."""

from __future__ import annotations

import sys
from pathlib import Path

import qopula
from benchmarks.isolation import measure
from benchmarks.jobs import EXAMPLES, MODELS, costed, t_gates
from benchmarks.tabulation import table

SERIES = {
    "ten risks": EXAMPLES / "ten_risks.risk",
    "three, t": MODELS / "three_t.risk",
    "three, Clayton": MODELS / "three_clayton.risk",
}
TOLERANCES = ("1%", "0.1%", "0.01%", "0.001%", "0.0001%")
CPU_SECONDS = 90


def _costed(path: Path, tolerance: str) -> qopula.ResourceReport:
    return costed(qopula.load(path, settings={"tolerance": tolerance, "objective": "t"}))


def _rows(name: str, tolerances: tuple[str, ...]) -> list[tuple[object, ...]]:
    rows: list[tuple[object, ...]] = []
    before = None
    for tolerance in tolerances:
        try:
            run = measure(_costed, SERIES[name], tolerance, limit=CPU_SECONDS)
        except TimeoutError as stopped:
            return [*rows, (name, tolerance, *[""] * 5, stopped, "")]
        total, race = run.value.total, run.value.break_even
        costs = total.qubits, t_gates(run.value), total.t_count / before if before else ""
        needs = (race.samples, race.sobol_samples) if race else (None, None)
        samples = (f"{count:.1e}" if count else "" for count in needs)
        rows.append((name, tolerance, *costs, *samples, run.cpu_seconds, run.peak))
        print(rows[-1], file=sys.stderr)  # The whole table takes minutes.
        before = total.t_count
    return rows


def tables(quick: bool = False) -> str:
    rows = [row for name in SERIES for row in _rows(name, TOLERANCES[: 2 if quick else None])]
    header = ["model", "tolerance", "qubits", "T gates", "times the row above"]
    return table([*header, "plain samples", "Sobol samples", "CPU s", "peak MB"], rows, text=2)
