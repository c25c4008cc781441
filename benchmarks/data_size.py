"""Time and memory to load a column from CSV files of growing length, beside pandas."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.isolation import measure
from benchmarks.tabulation import table
from qopula import parse

MODEL = 'risk Loss ~ data("claims.csv", column = "Loss")\nreport average = mean(total)'
FORMS: dict[str, dict[str, Any]] = {
    "plain": {"sep": ",", "decimal": "."},
    "European": {"sep": ";", "decimal": ","},
}
ROWS = (100_000, 1_000_000)


def by_qopula(path: Path) -> float:
    return parse(MODEL, directory=path.parent).risks[0].marginal.mean


def by_pandas(path: Path, form: str) -> float:
    return float(pd.read_csv(path, usecols=["Loss"], **FORMS[form])["Loss"].mean())


def _costs(path: Path, form: str, rows: int) -> list[float]:
    """Seconds and added MB, for Qopula and then for pandas."""
    losses = np.random.default_rng(0).lognormal(8, 1, rows).round(2)
    frame = pd.DataFrame({"Date": "2025-01-31", "Region": "North", "Loss": losses})
    frame.to_csv(path, index=False, **FORMS[form])
    runs = measure(by_qopula, path), measure(by_pandas, path, form)
    np.testing.assert_allclose([run.value for run in runs], losses.mean(), rtol=1e-9)
    return [cost for run in runs for cost in (run.cpu_seconds, run.peak - run.peak_before)]


def tables(quick: bool = False) -> str:
    rows: list[tuple[object, ...]] = []
    sizes = [size // 10 for size in ROWS] if quick else ROWS
    with tempfile.TemporaryDirectory() as folder:
        for form in FORMS:
            small, large = (_costs(Path(folder, "claims.csv"), form, size) for size in sizes)
            for size, costs in zip(sizes, (small, large), strict=True):
                rows.append((form, size, *costs, costs[0] / costs[2]))
            growth = (f"x {b / a:.1f}" if a else "" for a, b in zip(small, large, strict=True))
            rows.append((form, "x 10", *growth, ""))
    header = ["form", "rows", "Qopula, CPU s", "Qopula, MB", "pandas, CPU s", "pandas, MB"]
    return table([*header, "time against pandas"], rows)
