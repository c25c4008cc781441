"""Reads the manifest that `compile` wrote, and holds its entries against the model and the text."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, fields, replace
from pathlib import Path
from typing import Any

from qopula.data.access import read_bytes
from qopula.driver.checks.anatomy import Mismatch
from qopula.driver.compiling import MOST_POWER
from qopula.driver.drafts import Draft
from qopula_runtime.errors import InputError
from qopula_runtime.openqasm.dialects import TARGETS
from qopula_runtime.program import Program

_MOST_BYTES = 1 << 26
_AGAIN = "Write it again with `qopula compile`"


@dataclass(frozen=True)
class Entry:
    file: str
    report: str | None
    encodes: str
    power: int
    flag: int
    scale: float
    offset: float
    qubits: int
    counts: Mapping[str, int]
    t_count: int | None = None
    angle_error: float | None = None
    error: float | None = None


@dataclass(frozen=True)
class Manifest:
    """`threshold` is the one that `compile` was given, if any.

    `planner` numbers the generations of plans. The first release wrote none, and is 1.
    """

    entries: tuple[Entry, ...]
    threshold: float | None
    target: str
    planner: int
    warnings: tuple[str, ...]


def read_manifest(directory: Path) -> Manifest:
    path = directory / "manifest.json"
    if not path.exists():
        raise InputError(f"there is no `{path}`. Name a folder that `qopula compile` wrote")
    content = read_bytes(path, _MOST_BYTES)
    try:
        record = json.loads(content)
        if record["format"] != 1:
            raise InputError(f"`{path}` is not of format 1. {_AGAIN}")
        threshold = record.get("threshold")
        entries = tuple(map(_entry, record["circuits"]))
        if record["target"] not in TARGETS:
            raise ValueError(f"there is no target {record['target']!r}")
        return Manifest(
            entries,
            None if threshold is None else _finite(threshold),
            record["target"],
            int(record.get("planner", 1)),
            tuple(map(str, record.get("warnings", ()))),
        )
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"`{path}` is not a manifest: {cause}. {_AGAIN}") from None


def _entry(record: Any) -> Entry:
    needed = (field.name for field in fields(Entry) if field.default is MISSING)
    entry = Entry(*(record[name] for name in needed))
    entry = replace(
        entry, **{name: record.get(name) for name in ("t_count", "angle_error", "error")}
    )
    if not isinstance(entry.file, str) or Path(entry.file).name != entry.file:
        raise ValueError("each `file` must be the name of a file beside it")
    counted = isinstance(entry.counts, dict) and all(type(n) is int for n in entry.counts.values())
    if not (counted and isinstance(entry.encodes, str) and isinstance(entry.report, str | None)):
        raise ValueError(f"the entry of {entry.file} is malformed")
    if not isinstance(entry.power, int) or not 0 <= entry.power <= MOST_POWER:
        raise ValueError(f"{entry.file} cannot have the power {entry.power!r}")
    _finite(entry.scale + entry.offset + (entry.angle_error or 0) + (entry.error or 0))
    return entry


def _finite(number: Any) -> float:
    if not math.isfinite(number):
        raise ValueError(f"{number} is not a finite number")
    return float(number)


def check_entry(entry: Entry, draft: Draft, program: Program, counts: Mapping[str, int]) -> str:
    faults = []
    if (entry.report, entry.encodes) != (draft.report, draft.encodes):
        faults.append(
            f"it encodes {entry.encodes}, and the model {draft.encodes}: give `verify` the model "
            "and the settings that `compile` had"
        )
    size = abs(draft.scale) + abs(draft.offset)
    for name in ("scale", "offset"):
        written, wanted = getattr(entry, name), getattr(draft, name)
        if abs(written - wanted) > 1e-9 * size:
            faults.append(f"its {name} is {written!r}, and the model's {wanted!r}")
    check_counts(entry, program, counts, faults)
    return "its flag, qubits and counts are the text's, and its scale and offset the model's"


def check_counts(
    entry: Entry, program: Program, counts: Mapping[str, int], faults: Sequence[str] = ()
) -> None:
    """Raises what the entry has wrong about its text, after any earlier `faults`."""
    faults = list(faults)
    if (entry.flag,) != program.measured:
        faults.append(f"its flag is {entry.flag}; the text measures {list(program.measured[:8])}")
    if entry.qubits != program.width:
        faults.append(f"it has {entry.qubits} qubits, and the text {program.width}")
    claimed = dict(entry.counts)
    if "swap" in claimed and "swap" not in counts:  # OpenQASM 2 has it as three cx
        claimed["cx"] = claimed.get("cx", 0) + 3 * claimed.pop("swap")
    for gate in sorted({*claimed, *counts}):
        if (written := claimed.get(gate, 0)) != (held := counts.get(gate, 0)):
            faults.append(f"it counts {written} {gate}, and the text has {held}")
    if faults:
        raise Mismatch("; ".join(faults))
