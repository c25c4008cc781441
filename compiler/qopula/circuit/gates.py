"""The table of gates: what each is written as, what undoes it and what it costs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple


class Gate(NamedTuple):
    emitted: str
    """Its name in OpenQASM."""
    inverse: tuple[str, ...]
    """Gates on the same qubits that undo it exactly, phase included, given the negated angle."""
    cx: int = 0
    """Its cost in CX gates."""
    toffoli: int = 0
    """Its cost in Toffolis where a measurement may uncompute an AND."""
    t: int = 0


GATES: Mapping[str, Gate] = {
    "x": Gate("x", ("x",)),
    "h": Gate("h", ("h",)),
    "z": Gate("z", ("z",)),
    "s": Gate("s", ("z", "s")),
    "t": Gate("t", ("z", "s", "t"), t=1),
    "ry": Gate("ry", ("ry",)),
    "rz": Gate("rz", ("rz",)),
    "cx": Gate("cx", ("cx",), cx=1),
    "cz": Gate("cz", ("cz",), cx=1),
    "swap": Gate("swap", ("swap",), cx=3),
    "ccx": Gate("ccx", ("ccx",), cx=6, toffoli=1),
    "and": Gate("ccx", ("unand",), cx=6, toffoli=1),
    "unand": Gate("ccx", ("and",), cx=6),
}
