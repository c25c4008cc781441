"""How a job's cost, and the time and memory to plan it, grow with risks and with an sde's steps."""

from __future__ import annotations

import numpy as np

from benchmarks.isolation import measure
from benchmarks.jobs import costed, t_gates
from benchmarks.tabulation import table
from qopula import parse

RISKS = (25, 100)
STEPS = (12, 52)
CPU_SECONDS = 60
_SDE = """
risk S ~ sde(start = 100, drift = 0.05 * x, volatility = 0.2 * x, horizon = 1, steps = {})
report capital = var(99.5%)
"""


def portfolio(risks: int, full: bool) -> str:
    """Lognormal and gamma risks of like size. The full matrix has no structure to exploit."""
    rng = np.random.default_rng(risks)
    lines = [
        f"risk R{i} ~ {('lognormal', 'gamma')[i % 2]}"
        f"(mean = {rng.uniform(50, 150):.0f}, cv = {rng.uniform(0.2, 0.6):.2f})"
        for i in range(risks)
    ]
    factors = rng.normal(size=(risks, 2 * risks))
    factors[:, 0] = rng.uniform(0.4, 0.9, risks) * np.sqrt(2 * risks)
    factors /= np.linalg.norm(factors, axis=1, keepdims=True)
    dependence = f"corr = {np.round(factors @ factors.T, 4).tolist()}" if full else "rho = 0.3"
    return "\n".join([*lines, f"copula gaussian({dependence})", "report capital = var(99.5%)"])


def _cells(text: str) -> tuple[int, int, str]:
    report = costed(parse(text, settings={"objective": "t"}))
    return report.total.qubits, report.total.queries, t_gates(report)


def _row(name: str, text: str) -> tuple[object, ...]:
    try:
        run = measure(_cells, text, limit=CPU_SECONDS)
    except TimeoutError as stopped:
        return name, "", "", "", stopped, ""
    return name, *run.value, run.cpu_seconds, run.peak


def tables(quick: bool = False) -> str:
    kept = slice(1 if quick else None)
    models = {
        f"{risks} risks, {name}": portfolio(risks, full)
        for name, full in (("equal correlations", False), ("full matrix", True))
        for risks in RISKS[kept]
    }
    models |= {f"`sde` of {steps} steps": _SDE.format(steps) for steps in STEPS[kept]}
    header = ["model", "qubits", "queries", "T gates", "CPU s", "peak MB"]
    return table(header, [_row(name, text) for name, text in models.items()])
