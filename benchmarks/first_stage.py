"""The queries of stage 1, and how often the intervals that rest on it hold the true values."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from statistics import fmean

import qopula
from benchmarks import jobs
from benchmarks.isolation import cpu_limit
from benchmarks.tabulation import table

TRUTHS: dict[Path, dict[str, float]] = {
    jobs.MODELS / "sde.risk": {"capital": 88.748, "shortfall": 98.584},
    jobs.EXAMPLES / "motor_property.risk": {"capital": 333.78, "shortfall": 365.50, "average": 160},
}
"""From scrambled Sobol points, with a standard error of 0.1% or less."""
CPU_SECONDS = 1800
"""For one model. Its row counts the seeds that end within this."""


def _row(path: Path, seeds: int) -> tuple[object, ...]:
    results = []
    with suppress(TimeoutError), cpu_limit(CPU_SECONDS):
        for run in jobs.runs(qopula.load(path), seeds):
            results.append(run.result)
    pairs = [(r.reports[name], truth) for r in results for name, truth in TRUTHS[path].items()]
    held = sum(bool(r.interval and r.interval[0] <= truth <= r.interval[1]) for r, truth in pairs)
    return (
        f"`{path.name}`",
        ", ".join(sorted({f"`{m.method}`" for r in results for m in r.marginals.values()})),
        len(results),
        fmean(sum(marginal.queries for marginal in r.marginals.values()) for r in results),
        fmean(sum(report.queries for report in r.reports.values()) for r in results),
        f"{sum(report.status == 'ok' for report, _ in pairs)} of {len(pairs)}",
        f"{held} of {len(pairs)}",
    )


def tables(seeds: int = 200) -> str:
    header = ["model", "marginals", "seeds", "queries: stage 1", "stage 2", "`ok`"]
    return table([*header, "intervals that hold"], [_row(p, seeds) for p in TRUTHS], text=2)
