"""Runs the hard cases, and counts how often the status and the interval tell the truth.

`python -m benchmarks.hard_reports COUNT FIRST` also prints each case, with the model if it fails.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass

import qopula
from benchmarks.hard_cases import KINDS, HardCase, hard_case
from benchmarks.isolation import cpu_limit
from benchmarks.tabulation import table

REPORTS = 300
CPU_SECONDS = 30
"""A report that takes longer counts as not `ok`."""
_ROUNDING = 1e-6
"""Of the references, as a share of the value. It matters only to an interval that is one point."""


@dataclass(frozen=True)
class Outcome:
    """`error` is in tolerances."""

    kind: str
    seconds: float
    note: str
    ok: bool = False
    holds: bool = False
    error: float = 0.0


def outcome(case: HardCase, seed: int) -> Outcome:
    start = time.process_time()
    try:
        with cpu_limit(CPU_SECONDS):
            result = qopula.run(qopula.parse(case.text), seed=seed)
    except Exception as error:  # A refusal or a crash is a result too.
        return Outcome(case.kind, time.process_time() - start, f"{type(error).__name__}: {error}")
    seconds, report = time.process_time() - start, result.reports["r"]
    note = " ".join([f"{report!r}, truth {case.truth:.6g}", *result.warnings])
    if report.value is None or report.interval is None:
        return Outcome(case.kind, seconds, note)
    (low, high), slack = report.interval, _ROUNDING * abs(case.truth)
    holds = low - slack <= case.truth <= high + slack
    off = abs(report.value - case.truth) / case.allowed
    return Outcome(case.kind, seconds, note, report.status == "ok", holds, off)


def summary(outcomes: Sequence[Outcome]) -> str:
    rows = []
    for kind in [*KINDS, "all"]:
        if own := [each for each in outcomes if kind in (each.kind, "all")]:
            ok = [each for each in own if each.ok]
            counts = len(own), len(ok), sum(e.holds for e in ok), sum(e.error > 2 for e in ok)
            worst = max((each.error for each in ok), default=0.0)
            rows.append((kind, *counts, worst, max(each.seconds for each in own)))
    header = ["kind", "reports", "`ok`", "`ok`, and the interval holds"]
    header += ["`ok`, but off by twice the tolerance", "worst `ok` error, in tolerances"]
    return table([*header, "slowest, CPU s"], rows)


def tables(count: int = REPORTS, first: int = 0, verbose: bool = False) -> str:
    outcomes = []
    for seed in range(first, first + count):
        case = hard_case(seed)
        outcomes.append(own := outcome(case, seed))
        if verbose:
            print(seed, own, flush=True)
            if not (own.ok and own.holds):
                print(case.text, flush=True)
    return summary(outcomes)


if __name__ == "__main__":
    print(tables(*map(int, sys.argv[1:3]), verbose=True))
