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
# How pandas writes and reads each form, and the decimal places of its losses.
FORMS: dict[str, tuple[dict[str, Any], int | None]] = {
    "plain": ({"sep": ",", "decimal": "."}, 2),
    "European": ({"sep": ";", "decimal": ","}, 2),
    "17 digits": ({"sep": ",", "decimal": "."}, None),
}
ROWS = (100_000, 1_000_000)
# Loads are short enough for other work on the machine to show, so the quickest of a few counts.
REPEATS = 3


def by_qopula(path: Path) -> float:
    return parse(MODEL, directory=path.parent).risks[0].marginal.mean


def by_pandas(path: Path, form: str) -> float:
    return float(pd.read_csv(path, usecols=["Loss"], **FORMS[form][0])["Loss"].mean())


def _costs(path: Path, form: str, rows: int, repeats: int) -> list[float]:
    """Seconds and added MB, for Qopula and then for pandas."""
    options, places = FORMS[form]
    losses = np.random.default_rng(0).lognormal(8, 1, rows)
    losses = losses if places is None else losses.round(places)
    frame = pd.DataFrame({"Date": "2025-01-31", "Region": "North", "Loss": losses})
    frame.to_csv(path, index=False, **options)
    rounds = [(measure(by_qopula, path), measure(by_pandas, path, form)) for _ in range(repeats)]
    runs = [min(tries, key=lambda run: run.cpu_seconds) for tries in zip(*rounds, strict=True)]
    np.testing.assert_allclose([run.value for run in runs], losses.mean(), rtol=1e-9)
    return [cost for run in runs for cost in (run.cpu_seconds, run.peak - run.peak_before)]


def tables(quick: bool = False) -> str:
    rows: list[tuple[object, ...]] = []
    sizes, repeats = ([size // 10 for size in ROWS], 1) if quick else (ROWS, REPEATS)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "claims.csv")
        for form in FORMS:
            for size in sizes if form == "plain" else sizes[-1:]:
                costs = _costs(path, form, size, repeats)
                rows.append((form, size, *costs, costs[0] / costs[2]))
    header = ["form", "rows", "Qopula, CPU s", "Qopula, MB", "pandas, CPU s", "pandas, MB"]
    return table([*header, "time against pandas"], rows)
