"""Loads a column from CSV files of growing length, beside pandas on the same files.

python benchmarks/data_files.py
"""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from qopula.language.reading import parse

MODEL = 'risk Loss ~ data("claims.csv", column = "Loss")\nreport r = mean(total)'
FORMS = {"plain": {"sep": ",", "decimal": "."}, "European": {"sep": ";", "decimal": ","}}


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> None:
    rng = np.random.default_rng(0)
    print("| form | rows | CPU seconds | against pandas | peak MB |\n" + "| --- " * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        path, ours = Path(folder, "claims.csv"), partial(parse, MODEL, directory=folder)
        for name, form in FORMS.items():
            for rows in (10**5, 10**6):
                losses = rng.lognormal(8, 1, rows).round(2)
                frame = pd.DataFrame({"Date": "2025-01-31", "Region": "North", "Loss": losses})
                frame.to_csv(path, index=False, **form)
                seconds = cpu_seconds(ours)
                ratio = seconds / cpu_seconds(partial(pd.read_csv, path, **form))
                peak = peak_bytes(ours) / 2**20
                print(f"| {name} | {rows:,} | {seconds:.2f} | {ratio:.1f}x | {peak:.0f} |")


if __name__ == "__main__":
    main()
