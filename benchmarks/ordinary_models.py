"""The T gates of twenty everyday models, beside those of a release.

`python -m benchmarks.ordinary_models FILE` reads the release's counts by name from a JSON file.
"""

from __future__ import annotations

import json
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import geometric_mean

from benchmarks import releases
from benchmarks.tabulation import table

RELEASE = "505fa29"
MODELS = sorted((Path(__file__).parent / "models/ordinary").glob("*.risk"))
_COMMAND = """
import json, sys
import qopula
for path in sys.argv[1:]:
    model = qopula.with_settings(qopula.load(path), {"objective": "t"})
    report = qopula.resources(model, physical=False, curve="none")
    print(json.dumps([report.total.t_count, bool(report.tolerance_missed)]))
"""


def costs(tree: Path, models: Sequence[Path]) -> dict[str, tuple[float, bool]]:
    """Each model's T gates, and whether its plan misses the tolerance."""
    lines = releases.python(tree, "-c", _COMMAND, *map(str, models)).stdout.splitlines()
    return {model.stem: tuple(json.loads(line)) for model, line in zip(models, lines, strict=True)}


def compared(models: Sequence[Path], released: Mapping[str, float]) -> str:
    rows, ratios = [], []
    for name, (gates, missed) in costs(releases.TREE, models).items():
        ratios.append(gates / released[name])
        ours = f"{gates:.2e}{', tolerance missed' if missed else ''}"
        rows.append((f"`{name}`", ours, f"{released[name]:.2e}", f"{ratios[-1]:.2f}"))
    rows.append(("geometric mean", "", "", f"{geometric_mean(ratios):.2f}"))
    return table(["model", "T gates", f"release {RELEASE}", "ratio"], rows)


def tables(count: int = len(MODELS)) -> str:
    with tempfile.TemporaryDirectory() as folder:
        released = costs(releases.checked_out(RELEASE, Path(folder)), MODELS[:count])
    return compared(MODELS[:count], {name: gates for name, (gates, _) in released.items()})


if __name__ == "__main__":
    print(compared(MODELS, json.loads(Path(sys.argv[1]).read_text())) if sys.argv[1:] else tables())
