"""Answers for severities and terms, from `qopula.run` and from the `aggregate` package's FFT.

    AGGREGATE_PYTHON=/path/to/python python -m benchmarks against_aggregate

`aggregate` has many dependencies, so it may live in an environment of its own. AGGREGATE_PYTHON
names that environment's interpreter; the default is the one that runs this script.
"""

from __future__ import annotations

import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import special

import qopula
from benchmarks.isolation import cpu_limit
from benchmarks.tabulation import table

LEVEL = 0.99
TOLERANCE = 0.01
CPU_SECONDS = 60

PEER = """
import json, sys
from importlib.metadata import version
from aggregate import build

level, programs = json.load(sys.stdin)
answers = []
for program, bucket in programs:
    law = build(f"agg Peer {program}", log2=18, bs=bucket, normalize=False)
    answers.append([float(law.q(level)), float(law.est_m)])
print(json.dumps([version("aggregate"), answers]))
"""

EVENTS = {20: 0.3, 75: 0.1, 180: 0.03, 260: 0.02, 600: 0.005}
"""An invented event loss table: each loss with its rate."""


class Case(NamedTuple):
    """`program` is the same loss in `aggregate`'s language, on a grid of this `bucket`."""

    name: str
    marginal: str
    program: str
    bucket: float


def _events() -> str:
    rate = sum(EVENTS.values())
    losses, shares = (" ".join(map(str, c)) for c in (EVENTS, [r / rate for r in EVENTS.values()]))
    return f"{rate} claims dsev [{losses}] [{shares}]"


CASES = (
    Case(
        "layer on each claim",
        "compound(poisson(10), layer(lomax(3, 10), attach = 10, limit = 10))",
        "10 claims sev 10 * lomax 3 occurrence ceded to 10 xs 10 poisson",
        1 / 128,
    ),
    Case(
        "limit on each claim",
        "compound(negbinomial(n = 4, p = 0.2), min(lognormal(mean = 50, cv = 2), 500))",
        "16 claims 500 xs 0 sev lognorm 50 cv 2 mixed gamma 0.5",
        1 / 16,
    ),
    Case(
        "shifted claims",
        "compound(poisson(3), 100 + genpareto(0.2, 50))",
        "3 claims sev 50 * genpareto 0.2 + 100 poisson",
        1 / 8,
    ),
    Case(
        "truncated claims",
        "compound(poisson(5), truncated(lognormal(mean = 20, cv = 1), 5, 100))",
        "5 claims sev lognorm 20 cv 1 splice [5 100] poisson",
        1 / 64,
    ),
    Case(
        "mixed claims",
        "compound(poisson(20), mixture([exponential(mean = 1), exponential(mean = 20)], [9, 1]))",
        "20 claims sev [1 20] * expon wts [0.9 0.1] poisson",
        1 / 128,
    ),
    Case(
        "spliced claims",
        "compound(poisson(8), spliced(gamma(2, 4), pareto(3, 20), threshold = 20, tail_prob = 5%))",
        "8 claims sev [4 20] * [gamma pareto] [2 3] wts [0.95 0.05] splice [0 20 inf] poisson",
        1 / 16,
    ),
    Case(
        "event table with a layer",
        'events("events.csv", attach = 50, limit = 200)',
        f"{_events()} occurrence ceded to 200 xs 50 poisson",
        1,
    ),
    Case("Burr", "burr(2, 2, 30)", "1 claim sev 30 * burr12 2 2 fixed", 1 / 64),
    Case("log-logistic", "loglogistic(4, 30)", "1 claim sev 30 * fisk 4 fixed", 1 / 64),
    Case("PERT", "pert(10, 20, 50)", "1 claim sev 40 * beta 2 4 + 10 fixed", 1 / 1024),
    Case(
        "triangular", "triangular(10, 20, 50)", "1 claim sev 40 * triang 0.25 + 10 fixed", 1 / 1024
    ),
)


def _ours(case: Case, folder: Path) -> tuple[list[tuple[float, str]], list[float]]:
    """The measured VaR and mean with their statuses, and the marginal's own two values."""
    reports = {"var": f"var({LEVEL})", "mean": "mean(total)"}
    settings = {"tolerance": TOLERANCE}
    model = qopula.build_model(
        {"Loss": case.marginal}, reports=reports, settings=settings, directory=folder
    )
    with cpu_limit(CPU_SECONDS):
        result, law = qopula.run(model, seed=1), model.risks[0].marginal
    found = (result.reports[name] for name in reports)
    measured = [(math.nan if r.value is None else r.value, str(r.status)) for r in found]
    return measured, [float(law.quantile(special.ndtri(np.array([LEVEL])))[0]), law.mean]


def tables(quick: bool = False) -> str:
    cases = CASES[:2] if quick else CASES
    peer = subprocess.run(
        [os.environ.get("AGGREGATE_PYTHON", sys.executable), "-c", PEER],
        input=json.dumps([LEVEL, [(case.program, case.bucket) for case in cases]]),
        capture_output=True,
        text=True,
    )
    if peer.returncode:
        reason = peer.stderr.strip().rpartition("\n")[2]
        return (
            f"Not compared: `aggregate` did not run ({reason}). Install it with `pip install "
            "aggregate`, and if that is in another environment, set AGGREGATE_PYTHON to its python."
        )
    version, answers = json.loads(peer.stdout.splitlines()[-1])
    with tempfile.TemporaryDirectory() as folder:
        events = "".join(f"{loss},{rate}\n" for loss, rate in EVENTS.items())
        (Path(folder) / "events.csv").write_text(f"Loss,Rate\n{events}")
        ours = [_ours(case, Path(folder)) for case in cases]
    rows = []
    for place, measure in enumerate((f"VaR at {LEVEL:.0%}", "mean")):
        theirs = np.array(answers)[:, place]
        values, statuses = zip(*(measured[place] for measured, _ in ours), strict=True)
        own = [marginal[place] for _, marginal in ours]
        gaps = (f"{np.max(np.abs(np.divide(each, theirs) - 1)):.3%}" for each in (values, own))
        rows.append((measure, f"{statuses.count('ok')} of {len(cases)}", *gaps))
    header = ["measure", "`ok`", f"greatest gap to `aggregate` {version}: of a run"]
    return table([*header, "of the marginal, before any circuit"], rows)
