"""Queries against accuracy, from real runs on the embedded backend."""

from __future__ import annotations

from collections.abc import Mapping
from statistics import fmean

import numpy as np
from scipy import special, stats

import qopula
from benchmarks import jobs
from benchmarks.isolation import cpu_limit
from benchmarks.tabulation import exponent, table
from qopula.driver.results import RunResult

MODEL = """
risk Motor    ~ sde(start = 100, drift = 0, volatility = 0.2 * x, horizon = 1, steps = 2)
risk Property ~ gamma(mean = 60, cv = 0.5)
copula gaussian(rho = 0.5)
report used = mean(layer(total, attach = 100, limit = 200) / 200)
"""
EPSILONS = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4)
SEEDS = 2
CPU_SECONDS = 120
"""For the runs of one row."""


def reference() -> tuple[float, float]:
    """The payoff's mean and standard deviation by quadrature, with no code of Qopula's."""
    z, noise = np.linspace(-6, 6, 1201), 0.2 * np.sqrt(0.5)
    losses, after_one = np.linspace(5, 300, 3001), 100 * (1 + noise * z)
    below = special.ndtr((losses[:, None] / after_one - 1) / noise)
    scores = special.ndtri(np.average(below, axis=1, weights=np.exp(-(z**2) / 2)))
    total = np.interp(z, scores, losses)[:, None] + stats.gamma(4, scale=15).isf(special.ndtr(-z))
    weights = np.exp(-(z[:, None] ** 2 - z[:, None] * z + z**2) / 1.5)
    payoff = np.clip(total - 100, 0, 200) / 200
    mean = float(np.average(payoff, weights=weights))
    return mean, float(np.sqrt(np.average((payoff - mean) ** 2, weights=weights)))


def _results(settings: Mapping[str, object], seeds: int) -> list[RunResult]:
    """None of them, if the model is refused or takes too long."""
    try:
        with cpu_limit(CPU_SECONDS):
            return [run.result for run in jobs.runs(qopula.parse(MODEL, settings=settings), seeds)]
    except (qopula.InputError, TimeoutError):
        return []


def tables(quick: bool = False) -> str:
    (value, sd), seeds = reference(), 1 if quick else SEEDS
    rows: list[tuple[object, ...]] = []
    fitted = {}
    for epsilon in EPSILONS[: 2 if quick else None]:
        results = _results({"tolerance": epsilon / value}, seeds)
        if not results:
            rows.append((f"{epsilon:.0e}", *[""] * 5, "no result"))
            continue
        reports = [result.reports["used"] for result in results]
        last, both = fmean(r.queries for r in reports), fmean(r.queries for r in results)
        costs = both - last, last, both, (special.ndtri(0.975) * sd / epsilon) ** 2
        if (met := sum(report.status == "ok" for report in reports)) == seeds:
            fitted[1 / epsilon] = costs
        worst = max(abs((report.value or 0.0) - value) for report in reports) / epsilon
        rows.append((f"{epsilon:.0e}", *costs, worst, f"{met} of {seeds}"))
    slopes = (exponent(list(fitted), [own[i] for own in fitted.values()]) for i in range(4))
    rows.append(("fitted exponent", *slopes, "", ""))
    header = ["epsilon", "queries: stage 1", "stage 2", "both", "classical samples"]
    return table([*header, "worst error / epsilon", "`ok`"], rows)
