"""Seeded random models against a quasi-Monte Carlo reference that shares no code with Qopula."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

import qopula
from benchmarks.isolation import cpu_limit
from benchmarks.tabulation import table

MODELS = 50
TOLERANCE = 0.01
CPU_SECONDS = 60
"""The reports of a model that takes longer count as not `ok`."""
TAIL_POINTS = 16_000
"""The reference draws at least this many points beyond the VaR."""
_CHUNK = 2**17
_LOGITS = np.linspace(-25, 25, 20_001)


@dataclass(frozen=True)
class Case:
    text: str
    level: float
    quantiles: list[Callable[[Any], Any]]
    dimensions: int
    uniforms: Callable[[Any], Any]


def _marginal(rng: np.random.Generator) -> tuple[str, Any]:
    """A marginal's text, and the same distribution from SciPy."""
    size, u = round(float(rng.uniform(20, 100)), 1), round(float(rng.uniform()), 2)
    values = np.sort(rng.choice(200, 5, replace=False))
    chances = [0.5, 0.25, 0.15, 0.07, 0.03]
    mu = round(math.log(size), 2)
    choices = [
        (f"normal(mean = {size}, sd = {10 + 40 * u}", stats.norm(size, 10 + 40 * u)),
        (f"lognormal(mu = {mu}, sigma = {0.2 + u}", stats.lognorm(0.2 + u, scale=math.exp(mu))),
        (f"gamma(shape = {0.5 + 4 * u}, scale = {size / 2}", stats.gamma(0.5 + 4 * u, 0, size / 2)),
        (f"student_t(df = {3 + 5 * u}, loc = {size}, scale = 20", stats.t(3 + 5 * u, size, 20)),
        (f"lomax(shape = {2.5 + 3 * u}, scale = {size}", stats.lomax(2.5 + 3 * u, 0, size)),
        (
            f"pareto(shape = {2.5 + 2 * u}, scale = {size / 3}",
            stats.pareto(2.5 + 2 * u, 0, size / 3),
        ),
        (
            f"genpareto(shape = {0.35 * u}, scale = {size / 2}",
            stats.genpareto(0.35 * u, 0, size / 2),
        ),
        (f"weibull(shape = {0.7 + 2 * u}, scale = {size}", stats.weibull_min(0.7 + 2 * u, 0, size)),
        (f"exponential(mean = {size}", stats.expon(0, size)),
        (f"uniform(low = -10, high = {2 * size}", stats.uniform(-10, 2 * size + 10)),
        (f"beta(a = {0.5 + 2 * u}, b = 3", stats.beta(0.5 + 2 * u, 3)),
        (f"poisson(rate = {size}", stats.poisson(size)),
        (f"negbinomial(mean = {size}, sd = {size}", stats.nbinom(size / (size - 1), 1 / size)),
        (f"binomial(n = 200, p = {0.1 + u / 2}", stats.binom(200, 0.1 + u / 2)),
        (
            f"discrete(values = {values.tolist()}, probs = {chances}",
            stats.rv_discrete(values=(values, chances))(),
        ),
    ]
    return choices[rng.integers(len(choices))]


def _quantile(frozen: Any, zero: float) -> Callable[[Any], Any]:
    if isinstance(frozen.dist, stats.rv_discrete):
        values = np.arange(0, frozen.isf(1e-12) + 1)
        cumulative = frozen.cdf(values)[:-1]

        def base(u: Any) -> Any:
            return values[np.searchsorted(cumulative, u)]
    else:
        table = np.where(
            _LOGITS < 0, frozen.ppf(special.expit(_LOGITS)), frozen.isf(special.expit(-_LOGITS))
        )

        def base(u: Any) -> Any:
            position = (np.clip(special.logit(u), -25, 24.99) + 25) * 400
            cell = position.astype(int)
            return table[cell] + (position - cell) * (table[cell + 1] - table[cell])

    return lambda u: np.where(u > zero, base(np.maximum(u - zero, 1e-300) / (1 - zero)), 0.0)


def _elliptical(rng: np.random.Generator, d: int, df: int | None) -> tuple[str, int, Any]:
    factors = rng.normal(0.5, 0.7, (d, 2))
    covariance = factors @ factors.T + np.eye(d)
    matrix = np.round(covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2)), 3)
    root = np.linalg.cholesky(matrix)
    if df is None:
        text = f"gaussian(corr = {matrix.tolist()})"
        return text, d, lambda p: special.ndtr(special.ndtri(p) @ root.T)
    chi2 = _quantile(stats.chi2(df), 0.0)
    grid = np.linspace(-12, 12, 24_001)
    logits = stats.t.logcdf(np.sinh(grid), df) - stats.t.logsf(np.sinh(grid), df)

    def uniforms(p: Any) -> Any:
        t = special.ndtri(p[:, 1:]) @ root.T / np.sqrt(chi2(p[:, :1]) / df)
        return special.expit(np.interp(np.arcsinh(t), grid, logits))

    return f"t(corr = {matrix.tolist()}, df = {df})", d + 1, uniforms


def _archimedean(rng: np.random.Generator, d: int, family: str) -> tuple[str, int, Any]:
    """Marshall and Olkin's sampler, with Kanter's formula and Kemp's for the frailties."""
    theta = round(
        float(rng.uniform(*{"gumbel": (1.1, 3), "clayton": (0.3, 4), "frank": (1, 8)}[family])), 2
    )
    survival = bool(rng.integers(2))
    gamma = _quantile(stats.gamma(1 / theta), 0.0)

    def uniforms(p: Any) -> Any:
        first, second, exponentials = p[:, :1], p[:, 1:2], -np.log(p[:, 2:])
        if family == "clayton":
            u = (1 + exponentials / gamma(first)) ** (-1 / theta)
        elif family == "gumbel":
            a, angle = 1 / theta, np.pi * first
            frailty = np.sin(a * angle) / np.sin(angle) ** theta
            frailty *= (np.sin((1 - a) * angle) / -np.log(second)) ** (theta - 1)
            u = np.exp(-((exponentials / frailty) ** a))
        else:
            frailty = np.floor(1 + np.log(second) / np.log(-np.expm1(-theta * first)))
            u = -np.log1p(np.expm1(-theta) * np.exp(-exponentials / frailty)) / theta
        return 1 - u if survival else u

    return f"{family}(theta = {theta}, survival = {str(survival).lower()})", d + 2, uniforms


def cases(count: int = MODELS) -> Iterator[Case]:
    families = ["gaussian", "t", "clayton", "gumbel", "frank"] * 2 + ["independent", "comonotonic"]
    for seed in range(count):
        rng = np.random.default_rng(seed)
        d, family = int(rng.integers(2, 9)), families[seed % len(families)]
        level = float(rng.choice([0.9, 0.95, 0.99, 0.995, 0.999]))
        lines, quantiles = [], []
        for i in range(d):
            text, frozen = _marginal(rng)
            zero = 0.4 if frozen.support()[0] >= 0 and rng.uniform() < 0.15 else 0.0
            lines.append(f"risk R{i} ~ {text}{', zero = 0.4' if zero else ''})")
            quantiles.append(_quantile(frozen, zero))
        if family == "independent":
            copula, dimensions, uniforms = "independent()", d, lambda p: p
        elif family == "comonotonic":
            copula, dimensions, uniforms = "comonotonic()", 1, lambda p, d=d: np.tile(p, d)
        elif family in ("gaussian", "t"):
            df = int(rng.integers(3, 10)) if family == "t" else None
            copula, dimensions, uniforms = _elliptical(rng, d, df)
        else:
            copula, dimensions, uniforms = _archimedean(rng, d, family)
        lines += [f"copula {copula}", f"report var = var({level})", f"report tvar = tvar({level})"]
        yield Case("\n".join(lines), level, quantiles, dimensions, uniforms)


def reference(case: Case) -> dict[str, float]:
    """Each risk's own excess over the VaR, known by quadrature, is a control variate for TVaR."""
    tail = 1 - case.level
    count = max(2 ** math.ceil(math.log2(TAIL_POINTS / tail)), 2**20)
    sobol = stats.qmc.Sobol(case.dimensions, rng=np.random.default_rng(1))
    kept, floor = [], -math.inf
    for _ in range(count // _CHUNK):
        u = np.clip(case.uniforms(sobol.random(_CHUNK) + 2.0**-31), 1e-15, 1 - 1e-15)
        losses = np.column_stack([f(u[:, i]) for i, f in enumerate(case.quantiles)])
        if not kept:
            floor = float(np.quantile(losses.sum(axis=1), 1 - 2 * tail))
        kept.append(losses[np.maximum(losses.sum(axis=1), losses.max(axis=1)) >= floor])
    losses = np.concatenate(kept)
    totals = np.sort(losses.sum(axis=1))
    var = float(totals[-1 - math.floor(tail * count)])
    bar = max(var, floor)
    excess = (np.maximum(totals - var, 0).sum() - np.maximum(losses - bar, 0).sum()) / count
    u = special.expit(_LOGITS)
    for quantile in case.quantiles:
        excess += np.trapezoid(np.maximum(quantile(u) - bar, 0) * u * (1 - u), _LOGITS)
    return {"var": var, "tvar": var + float(excess) / tail}


def _errors(case: Case, seed: int) -> tuple[list[float], float]:
    """The error of each `ok` report in tolerances, and the run's CPU seconds."""
    start = time.process_time()
    try:
        with cpu_limit(CPU_SECONDS):
            reports = qopula.run(qopula.parse(case.text), seed=seed).reports
    except (qopula.QopulaError, TimeoutError):
        reports = {}
    seconds, wanted = time.process_time() - start, reference(case)
    values = {name: own.value or 0.0 for name, own in reports.items() if own.status == "ok"}
    return [abs(value / wanted[name] - 1) / TOLERANCE for name, value in values.items()], seconds


def tables(count: int = MODELS) -> str:
    found = [_errors(case, seed) for seed, case in enumerate(cases(count))]
    errors = [error for own, _ in found for error in own]
    row = (
        count,
        2 * count,
        len(errors),
        sum(error <= 1 for error in errors),
        max(errors, default=""),
    )
    header = ["models", "reports", "`ok`", "`ok`, and within the tolerance"]
    header += ["worst `ok` error, in tolerances", "slowest, CPU s"]
    return table(header, [(*row, max(seconds for _, seconds in found))], text=0)
