"""CPU time and memory of whole `qopula run` commands, beside the last release.

The release comes from `git archive`, or from the folder that RELEASE_TREE names.
"""

from __future__ import annotations

import json
import os
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.jobs import EXAMPLES, MODELS
from benchmarks.releases import TREE, checked_out, python
from benchmarks.tabulation import table

RELEASE = "4be47a7"
LEVELS = 200
CPU_SECONDS = 120
_COMMAND = f"""
import atexit, resource, runpy, sys, time
from benchmarks.isolation import one_core, peak
atexit.register(lambda: print(time.process_time(), peak(), file=sys.stderr))
resource.setrlimit(resource.RLIMIT_CPU, ({CPU_SECONDS}, {CPU_SECONDS}))
with one_core():
    runpy.run_module("qopula", run_name="__main__")
"""


def _release(folder: Path) -> Path:
    if given := os.environ.get("RELEASE_TREE"):
        return Path(given)
    return checked_out(RELEASE, folder)


def _run(tree: Path, model: Path, *options: str) -> tuple[float, float, bytes]:
    """The command's CPU seconds, peak MB and output."""
    done = python(tree, "-c", _COMMAND, "run", str(model), "--seed", "1", *options)
    seconds, peak = map(float, done.stderr.split()[-2:])
    return seconds, peak, done.stdout


def _beside(release: Path, model: Path, repeats: int) -> tuple[object, ...]:
    """The quickest of a few runs, taken in turn. The first writes bytecode, as `pip` would."""
    rounds = [[_run(tree, model)[:2] for tree in (TREE, release)] for _ in range(repeats)]
    ours, theirs = (min(tries) for tries in zip(*rounds, strict=True))
    return f"`{model.name}`", *ours, *theirs, ours[0] / theirs[0]


def _many_levels(folder: Path, count: int) -> str:
    lines = (MODELS / "three_t.risk").read_text().splitlines()
    lines = [line for line in lines if not line.startswith("report")]
    lines += [f"report v{i} = var({p:.5f})" for i, p in enumerate(np.linspace(0.8, 0.999, count))]
    (model := folder / "levels.risk").write_text("\n".join(lines))
    seconds, peak, output = _run(TREE, model, "--json")
    reports = [json.loads(output)["reports"][f"v{i}"] for i in range(count)]
    falls = np.count_nonzero(np.diff([report["value"] for report in reports]) < 0)
    return (
        f"{count} VaR levels from 80% to 99.9% of `three_t.risk` take {seconds:.1f} CPU s and "
        f"{peak:,.0f} MB. Of them {sum(report['status'] == 'ok' for report in reports)} are `ok`, "
        f"and {falls or 'none'} lie below the level before."
    )


def tables(quick: bool = False) -> str:
    models = [EXAMPLES / "motor_property.risk", EXAMPLES / "ten_risks.risk"]
    with tempfile.TemporaryDirectory() as name:
        release = _release(Path(name))
        rows = [_beside(release, model, 2 if quick else 4) for model in models]
        levels = _many_levels(Path(name), 10 if quick else LEVELS)
    header = ["model", "CPU s", "peak MB", f"release {RELEASE}: CPU s", "peak MB"]
    return f"{table([*header, 'time against it'], rows)}\n\n{levels}"
