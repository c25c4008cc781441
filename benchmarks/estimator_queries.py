"""Queries and coverage of the amplitude estimators, on counts drawn from the closed forms."""

from __future__ import annotations

import math
import runpy
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

from benchmarks.tabulation import table
from qopula_runtime.estimators.base import Estimate, Goal
from qopula_runtime.estimators.registry import ESTIMATORS, predict

EPSILON = 1e-3
FAILURE = 0.05
AMPLITUDE = 0.05
"""The one whose costs are shown. Coverage is the least over all."""
AMPLITUDES = (0.005, AMPLITUDE, 0.3)
# The angles at which powers repeat their phases are the hard ones for an adaptive schedule.
HARD_AMPLITUDES = (1e-4, math.sin(math.pi / 8) ** 2, 0.25, 0.5, 0.99)

_runs = runpy.run_path(str(Path(__file__).parents[1] / "tests/support/mock_sampler.py"))["runs"]


def _row(name: str, amplitudes: Sequence[float], count: int) -> tuple[object, ...]:
    found: dict[float, list[Estimate]] = {
        a: _runs(name, a, Goal(EPSILON, FAILURE, guess=a), count) for a in amplitudes
    }
    efforts = [estimate.effort for estimate in found[AMPLITUDE]]
    coverage = min(fmean(e.low <= a <= e.high for e in own) for a, own in found.items())
    return (
        f"`{name}`",
        fmean(effort.queries for effort in efforts),
        predict(name, AMPLITUDE, Goal(EPSILON, FAILURE, guess=AMPLITUDE)).queries,
        fmean(effort.shots for effort in efforts),
        fmean(effort.circuits for effort in efforts),
        f"{coverage:.1%}",
    )


def tables(count: int = 400) -> str:
    rows = [
        _row(name, AMPLITUDES + HARD_AMPLITUDES if name == "adaptive" else AMPLITUDES, count)
        for name in ESTIMATORS
    ]
    header = ["estimator", "queries", "forecast", "shots", "circuits"]
    return table([*header, f"least coverage of {count} runs"], rows)
