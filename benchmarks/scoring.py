"""Runs seeded cases, and counts how often the status and the interval tell the truth."""

from __future__ import annotations

import argparse
import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing.queues import SimpleQueue
from pathlib import Path

import qopula
from benchmarks.hard_cases import HardCase
from benchmarks.isolation import cpu_limit
from benchmarks.tabulation import table

Cases = Callable[[int], HardCase]
"""The case of each seed."""

REPORTS = 300
CPU_SECONDS = 60
"""A report that takes longer counts as not `ok`, and has no interval."""
_ROUNDING = 1e-6
"""Of the references, as a share of the value. It matters only to an interval that is one point."""


@dataclass(frozen=True)
class Outcome:
    """`holds` is of the interval, whatever the status. `error` is in tolerances."""

    case: HardCase
    seconds: float
    note: str
    ok: bool = False
    holds: bool = False
    error: float = 0.0

    @property
    def misleads(self) -> bool:
        return self.ok and self.error > 2


def _run(case: HardCase, seed: int) -> qopula.RunResult:
    with tempfile.TemporaryDirectory() as folder:
        for name, text in {"case.risk": case.text, **case.files}.items():
            Path(folder, name).write_text(text, "utf-8")
        with cpu_limit(CPU_SECONDS):
            return qopula.run(Path(folder, "case.risk"), seed=seed)


def outcome(cases: Cases, seed: int) -> Outcome:
    case, start = cases(seed), time.process_time()
    try:
        result = _run(case, seed)
    except Exception as error:  # A refusal or a crash is a result too.
        return Outcome(case, time.process_time() - start, f"{type(error).__name__}: {error}")
    seconds, report = time.process_time() - start, result.reports["r"]
    note = " ".join([f"{report!r}, truth {case.truth:.6g}", *result.warnings])
    if report.value is None or report.interval is None:
        return Outcome(case, seconds, note)
    (low, high), slack = report.interval, _ROUNDING * abs(case.truth)
    holds = low - slack <= case.truth <= high + slack
    off = abs(report.value - case.truth) / case.allowed
    return Outcome(case, seconds, note, report.status == "ok", holds, off)


def _take_a_core(free: SimpleQueue[int]) -> None:
    """Else `cpu_limit` could pin two workers to the same one."""
    if sys.platform == "linux":
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {cores[free.get() % len(cores)]})


def outcomes(cases: Cases, seeds: Sequence[int], cores: int = 1) -> Iterator[Outcome]:
    """In the order of the seeds."""
    if cores == 1:
        yield from map(partial(outcome, cases), seeds)
        return
    context = multiprocessing.get_context("spawn")
    free = context.SimpleQueue()
    for core in range(cores):
        free.put(core)
    with ProcessPoolExecutor(cores, context, _take_a_core, (free,)) as pool:
        yield from pool.map(partial(outcome, cases), seeds)


def summary(results: Sequence[Outcome]) -> str:
    rows = []
    for kind in [*dict.fromkeys(each.case.kind for each in results), "all"]:
        own = [each for each in results if kind in (each.case.kind, "all")]
        ok = [each for each in own if each.ok]
        counts = len(own), sum(e.holds for e in own), len(ok), sum(e.misleads for e in own)
        worst = max((each.error for each in ok), default=0.0)
        rows.append((kind, *counts, worst, max(each.seconds for each in own)))
    header = ["kind", "reports", "the interval holds", "`ok`"]
    header += ["`ok`, but off by twice the tolerance", "worst `ok` error, in tolerances"]
    return table([*header, "slowest, CPU s"], rows)


def scored(cases: Cases, count: int) -> str:
    """The table of the first `count` cases, run on every core."""
    return summary(list(outcomes(cases, range(count), os.cpu_count() or 1)))


def main(cases: Cases) -> None:
    """Prints a line for each case, with its model if it fails, and then the table."""
    parser = argparse.ArgumentParser(description=main.__doc__)
    parser.add_argument("count", type=int, nargs="?", default=REPORTS)
    parser.add_argument("first", type=int, nargs="?", default=0, help="the first seed")
    parser.add_argument("--cores", type=int, default=1)
    arguments, results = parser.parse_args(), []
    if min(arguments.count, arguments.cores) < 1 or arguments.first < 0:
        parser.error("count and --cores must be at least 1, and first at least 0")
    seeds = range(arguments.first, arguments.first + arguments.count)
    for seed, own in zip(seeds, outcomes(cases, seeds, arguments.cores), strict=True):
        results.append(own)
        verdict = f"ok={own.ok} holds={own.holds} error={own.error:.2f} {own.seconds:.1f} s"
        print(f"{seed} {own.case.kind}: {verdict}: {own.note}", flush=True)
        if own.misleads or not (own.ok and own.holds):
            files = [f"--- {name}\n{text}" for name, text in own.case.files.items()]
            print(own.case.text, *files, sep="\n", flush=True)
    print(summary(results))
