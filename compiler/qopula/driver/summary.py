"""From what a walk through the job found to the results that a user gets."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from qopula.circuit.counts import count
from qopula.circuit.depth import depth
from qopula.datapath.cost import CostModel
from qopula.datapath.nodes import Flag
from qopula.driver.classical import classical_steps
from qopula.driver.estimating import circuit_for
from qopula.driver.results import ErrorBudget, MarginalResult, Part, ReportResult, SearchStep
from qopula.language.writing import format_measure
from qopula.lower.outline import outline
from qopula.model.marginals.base import Marginal
from qopula.model.model import Model, Report
from qopula.plan.marginals.stake import Fit
from qopula.schedule.first_stage import Outcome
from qopula.schedule.verdicts import Verdict
from qopula.schedule.walk import Walk
from qopula_runtime.estimators.base import Effort

_SHOWN_SCORES = np.linspace(-3.6, 3.6, 73)
"""An estimated CDF is given at the losses of these scores."""


def report_result(
    model: Model, report: Report, walk: Walk, verdict: Verdict, width: int | None
) -> ReportResult:
    measure = format_measure(report.measure, model.total)
    if verdict.answer is None:
        return ReportResult(measure, "infinite")
    whole, errors = verdict.answer.whole, verdict.answer.whole.errors
    effort = sum((r.effort for r in walk.records if r.owner == report.name), Effort())
    settled = walk.reports[report.name]
    # The tests of a report's other quantities would not lie on one curve with these.
    own = [
        f
        for e, f in zip(settled.estimands, settled.findings, strict=True)
        if e.quantity is settled.estimands[0].quantity
    ]
    tests = {id(test): test for finding in own for test in finding.tests}.values()
    known = not math.isnan(whole.value)
    result = ReportResult(
        measure,
        "tolerance_missed" if verdict.warnings else "ok",
        float(whole.value) if known else None,
        (float(whole.low), float(whole.high)) if known else None,
        int(effort.queries),
        ErrorBudget(
            float(errors.grid),
            float(errors.rounding),
            float(sum(errors.marginals.values())),
            float(whole.radius - errors.total) if known and whole.radius > errors.total else 0.0,
            float(errors.synthesis),
        ),
        {
            n: Part(float(r.value), (float(r.low), float(r.high)))
            for n, r in verdict.answer.parts.items()
            if not math.isnan(r.value)
        },
        float(verdict.allowed) if math.isfinite(verdict.allowed) else None,
        int(effort.shots),
        search=tuple(
            SearchStep(
                float(t.threshold), float(t.tail.value), (float(t.tail.low), float(t.tail.high))
            )
            for t in tests
        ),
        bounded_by=verdict.bounded_by or {},
        classical=classical_steps(walk, settled),
    )
    if (circuitry := verdict.circuitry) is None:
        return result
    qubits, gates, layers, blocks = _sizes(circuitry.flag, circuitry.cost, width)
    return replace(
        result,
        method=circuitry.method,
        lowering=circuitry.lowering,
        reason=circuitry.reason,
        registers=circuitry.registers,
        objective=circuitry.cost.objective,
        tilted=circuitry.tilted,
        qubits=qubits,
        gates=gates,
        depth=layers,
        blocks=blocks,
        outline=outline(circuitry.flag, blocks),
    )


@lru_cache(maxsize=2)
def _sizes(flag: Flag, cost: CostModel, width: int | None) -> tuple[int, int, int, dict[str, int]]:
    circuit = circuit_for(flag, "payoff", width, cost)
    blocks = {name: count(block).total for name, block in circuit.parts().items()}
    return circuit.width, count(circuit.iterate).total, depth(circuit.iterate), blocks


def marginal_result(outcome: Outcome, fit: Fit, estimated: Marginal) -> MarginalResult:
    guide = outcome.risk.marginal
    losses = np.unique(guide.quantile(_SHOWN_SCORES))
    losses = (losses[:-1] + losses[1:]) / 2
    return MarginalResult(
        fit.order,
        tuple(fit.measured.tolist()),
        fit.error,
        sum(int(record.effort.queries) for record in outcome.records),
        tuple(losses.tolist()),
        tuple(ndtr(estimated.score(losses)).tolist()),
        tuple(ndtr(guide.score(losses)).tolist()),
        fit.method,
    )
