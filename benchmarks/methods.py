"""The T gates of a whole job, by the paper's method and by transport."""

from __future__ import annotations

import qopula
from benchmarks.isolation import cpu_limit
from benchmarks.jobs import costed, t_gates
from benchmarks.tabulation import table

RISKS = (2, 3, 5)
CPU_SECONDS = 60
_SETTINGS = {"lowering": "arithmetic", "marginals": "exact", "objective": "t"}
_MARGINALS = ("lognormal(mean = 100, cv = 0.3)", "gamma(mean = 60, cv = 0.5)")


def model_text(risks: int) -> str:
    lines = [f"risk R{i} ~ {_MARGINALS[i % 2]}" for i in range(risks)]
    return "\n".join([*lines, "copula gaussian(rho = 0.5)", "report capital = var(99.5%)"])


def _cells(risks: int, method: str) -> tuple[object, ...]:
    model = qopula.parse(model_text(risks), settings={**_SETTINGS, "method": method})
    try:
        with cpu_limit(CPU_SECONDS):
            report = costed(model)
    except (qopula.InputError, TimeoutError) as reason:
        return "", "", f"no plan: {reason}"
    return report.total.qubits, report.total.queries, t_gates(report)


def tables(quick: bool = False) -> str:
    rows = [
        (risks, *_cells(risks, "transport"), *_cells(risks, "reweight"))
        for risks in RISKS[: 1 if quick else None]
    ]
    columns = ["queries", "T gates"]
    return table(["risks", "transport: qubits", *columns, "reweight: qubits", *columns], rows)
