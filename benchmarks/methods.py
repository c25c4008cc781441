"""Fault-tolerant Toffolis of a whole job, by the paper's method and by transport."""

from __future__ import annotations

from dataclasses import dataclass

import qopula
from benchmarks.tabulation import table
from qopula.costing.circuits import count_steps
from qopula.schedule.job import forecast
from qopula.schedule.job import plan_job

RISKS = (2, 3, 5, 10)
_MARGINALS = ("lognormal(mean = 100, cv = 0.3)", "gamma(mean = 60, cv = 0.5)")


def model_text(risks: int) -> str:
    lines = [f"risk R{i} ~ {_MARGINALS[i % 2]}" for i in range(risks)]
    return "\n".join([*lines, "copula gaussian(rho = 0.5)", "report capital = var(99.5%)"])


@dataclass(frozen=True)
class Cost:
    toffoli: int
    queries: int
    qubits: int
    warnings: list[str]


def cost(risks: int, method: str) -> Cost:
    """The counts of `qopula resources`, without its machines and its race against Monte Carlo."""
    settings = {"method": method, "lowering": "arithmetic", "marginals": "exact"}
    job = plan_job(qopula.parse(model_text(risks), settings=settings))
    steps = count_steps(forecast(job), job.model.settings.estimator)
    return Cost(
        sum(step.total.toffoli for step in steps),
        sum(step.step.effort.queries for step in steps),
        max(step.qubits for step in steps),
        job.warnings,
    )


def tables(quick: bool = False) -> str:
    rows: list[tuple[object, ...]] = []
    notes = []
    for risks in RISKS[:2] if quick else RISKS:
        costs = {}
        for method in ("transport", "reweight"):
            try:
                own = costs[method] = cost(risks, method)
            except qopula.InputError as refusal:
                rows.append((risks, method, *[""] * 4, "refused"))
                notes.append(f"- {risks} risks by {method}: {refusal}")
                continue
            ratio = own.toffoli / costs["transport"].toffoli if "transport" in costs else ""
            met = "**no**" if own.warnings else "yes"
            rows.append((risks, method, own.qubits, own.queries, f"{own.toffoli:.2e}", ratio, met))
            notes += [f"- {risks} risks by {method}: {warning}" for warning in own.warnings]
    header = ["risks", "method", "qubits", "queries", "total Toffolis", "against transport"]
    header.append("plan meets the tolerance")
    return "\n".join([table(header, rows, text=2), "", *notes]).rstrip()
