"""The T gates of ten risks: as `resources` prints them, and in the text of what real runs send."""

from __future__ import annotations

import re
from functools import partial
from statistics import fmean

import qopula
from benchmarks import jobs
from benchmarks.isolation import cpu_limit
from benchmarks.tabulation import table
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.lower.clifford_t import clifford_t

MODEL = jobs.EXAMPLES / "ten_risks.risk"
VARIANTS: dict[str, dict[str, object]] = {
    "as written": {},
    "`tilt = off`": {"tilt": "off"},
    "`max_qubits = 150`": {"max_qubits": 150},
}
CPU_SECONDS = 120


def _counted(text: str) -> int:
    """Counted in `clifford_t` text that has no loop, with four for a `ccx`."""
    gates = re.findall(r"^\s*(t|tdg|ccx) ", text, re.MULTILINE)
    return len(gates) + 3 * gates.count("ccx")


def _in_text(error: float, circuit: AmplitudeCircuit) -> tuple[int, int]:
    state, both = (_counted(clifford_t(circuit, power, error).text) for power in (0, 1))
    return state, both - state


def _row(name: str, report: qopula.ResourceReport) -> tuple[object, ...]:
    total, iterate = report.total, report.reports["capital"].iterate
    return name, total.qubits, iterate.toffoli, iterate.t_count, total.queries, jobs.t_gates(report)


def tables(seeds: int = 5) -> str:
    reports = {}
    for name, settings in VARIANTS.items():
        with cpu_limit(CPU_SECONDS):
            reports[name] = jobs.costed(qopula.load(MODEL, settings=settings))
    forecast = reports["as written"]
    price = partial(_in_text, forecast.synthesis.rotation_error)
    with cpu_limit(CPU_SECONDS * seeds):
        runs = [(r.result.queries, r.gates(price)) for r in jobs.runs(qopula.load(MODEL), seeds)]
    queries, spent = map(fmean, zip(*runs, strict=True))
    header = ["settings", "qubits", "Toffolis a VaR iterate", "T gates a VaR iterate"]
    rows = [_row(name, report) for name, report in reports.items()]
    return (
        f"{table([*header, 'queries', 'T gates in all'], rows)}\n\n"
        f"As written, {seeds} real runs took a mean of {queries:,.0f} queries and {spent:.2e} T "
        f"gates, which is {spent / forecast.total.t_count:.2f} times the forecast."
    )
