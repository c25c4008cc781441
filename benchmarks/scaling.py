"""Queries against accuracy, from real runs on the embedded backend."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from statistics import fmean

import numpy as np
from scipy import special, stats

import qopula
from benchmarks.tabulation import exponent, table, target, targets
from qopula.driver.results import RunResult
from qopula.driver.stages import run_job
from qopula.schedule.job import plan_job
from qopula_runtime.session import Session

MODEL = """
risk Motor    ~ lognormal(mean = 100, cv = 0.3)
risk Property ~ gamma(mean = 60, cv = 0.5)
copula gaussian(rho = 0.5)
report used = mean(layer(total, attach = 100, limit = 200) / 200)
"""
EPSILONS = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5)
_FIXED_GRID = {"qubits": 5, "tolerance": 0.1, "marginals": "exact"}


def reference() -> float:
    """The report's value by the trapezoidal rule, with no code of Qopula's."""
    z = np.linspace(-7.5, 7.5, 3001)
    motor = 100 * np.exp(np.sqrt(np.log(1.09)) * z) / np.sqrt(1.09)
    total = motor[:, None] + stats.gamma(4, scale=15).isf(special.ndtr(-z))
    weights = np.exp(-(z[:, None] ** 2 - z[:, None] * z + z**2) / 1.5)
    return float(np.average(np.clip(total - 100, 0, 200), weights=weights) / 200)


def _runs(settings: Mapping[str, object], seeds: int) -> list[RunResult]:
    """As `qopula.run` for each seed, with the plan made once."""
    job = plan_job(qopula.parse(MODEL, settings=settings))
    return [run_job(job, Session("embedded", seed=seed)) for seed in range(seeds)]


def _fit(costs: Mapping[float, float]) -> str:
    return exponent([1 / epsilon for epsilon in costs], list(costs.values()))


def _last_stage(epsilons: Sequence[float], seeds: int) -> tuple[str, float]:
    rows: list[tuple[object, ...]] = []
    queries, samples = {}, {}
    for epsilon in epsilons:
        settings = {**_FIXED_GRID, "epsilon": epsilon}
        quantum = [run.reports["used"] for run in _runs(settings, seeds)]
        plain = [run.reports["used"] for run in _runs({**settings, "estimator": "sampling"}, seeds)]
        queries[epsilon] = fmean(report.queries for report in quantum)
        if all(report.error.estimation <= 1.05 * epsilon for report in plain):
            samples[epsilon] = fmean(report.shots for report in plain)
        rows.append(
            (
                f"{epsilon:.0e}",
                queries[epsilon],
                fmean(report.shots for report in quantum),
                fmean(report.error.estimation for report in quantum) / epsilon,
                samples.get(epsilon, "past the limit on shots"),
            )
        )
    rows.append(("fitted exponent", _fit(queries), "", "", _fit(samples)))
    header = ["epsilon", "queries", "shots", "half-width / epsilon", "classical samples"]
    return table(header, rows), float(_fit(queries))


def _both_stages(epsilons: Sequence[float], seeds: int) -> str:
    value = reference()
    rows: list[tuple[object, ...]] = []
    fitted: list[dict[float, float]] = [{}, {}, {}]
    notes = []
    for epsilon in epsilons:
        try:
            runs = _runs({"marginals": "hermite", "tolerance": epsilon / value}, seeds)
        except qopula.InputError as refusal:
            rows.append((f"{epsilon:.0e}", *[""] * 5, f"0 of {seeds}"))
            notes.append(f"At {epsilon:.0e} the model is refused: {refusal}.")
            continue
        reports = [run.reports["used"] for run in runs]
        last, both = fmean(r.queries for r in reports), fmean(run.queries for run in runs)
        costs, met = (both - last, last, both), sum(r.status == "ok" for r in reports)
        if met == seeds:
            for column, cost in zip(fitted, costs, strict=True):
                column[epsilon] = cost
        else:
            warning = next(warning for run in runs for warning in run.warnings)
            notes.append(f"The row for {epsilon:.0e} is left out of the fit: {warning}.")
        orders = ", ".join(str(marginal.order) for marginal in runs[0].marginals.values())
        worst = max(abs((report.value or 0.0) - value) for report in reports) / epsilon
        rows.append((f"{epsilon:.0e}", orders, *costs, worst, f"{met} of {seeds}"))
    rows.append(("fitted exponent", "", *map(_fit, fitted), "", ""))
    header = ["epsilon", "Hermite orders", "stage 1", "last stage", "both"]
    header += ["worst error / epsilon", "status `ok`"]
    return "\n\n".join([table(header, rows), *notes])


def tables(quick: bool = False) -> str:
    fixed_seeds, seeds = (3, 2) if quick else (10, 5)
    last_stage, slope = _last_stage(EPSILONS[:: 3 if quick else 1], fixed_seeds)

    return "\n\n".join(
        [
            "The last stage on a fixed grid, where epsilon is the estimation error. Means of "
            f"{fixed_seeds} runs:",
            last_stage,
            targets([target("exponent of the last stage", slope, 1.1)]),
            f"Queries of the whole job, where epsilon is all the error. Means of {seeds} runs:",
            _both_stages(EPSILONS[:4] if quick else EPSILONS, seeds),
        ]
    )
