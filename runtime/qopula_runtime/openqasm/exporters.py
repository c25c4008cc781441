"""What vendors' exporters write beyond OpenQASM 3, respelled in it with every line in its place."""

from __future__ import annotations

import re

from qopula_runtime.openqasm.library import MATRIX_GATE
from qopula_runtime.openqasm.limits import MAX_MATRIX_QUBITS
from qopula_runtime.openqasm.names import KEYWORDS

RENAMED = "__qasm2"
"""Added to a name of OpenQASM 2 that is a keyword of OpenQASM 3."""

_NEW_KEYWORDS = KEYWORDS - {"OPENQASM", "include", "qreg", "creg", "gate", "if"}
_NEW_KEYWORDS -= {"measure", "reset", "barrier"}
_DECLARATION = re.compile(r"\b(?:qreg|creg|gate|opaque)\s([^{;\[]*+)")
_OPAQUE_DELAY = re.compile(r"\bopaque\s++delay\s*+\(\s*+(\w+)\s*+\)\s*+(\w+)\s*+;")
_PREPARATION = re.compile(
    r"\bgate\s++((?:initialize|state_preparation)\w*+)\s*+\(([^()]*+)\)([^}]*+)"
)
_PREPARING = re.compile(
    r"\b((?:initialize|state_preparation)\w*+)\s*+\((?:[^();]|\([^();]*+\))*+\)"
)
_QISKIT_LOOP = re.compile(r"\bfor int (?=_loop_i_[0-9]+ in)")
_PRAGMA = re.compile(r"^[ \t]*+#?pragma[ \t]++braket[ \t]++(.*)", re.MULTILINE)
_HARMLESS = re.compile(r"verbatim\b|result\s+(?:probability|state_vector|density_matrix|amplitude)")
_UNITARY = re.compile(r"unitary\s*+\((\[[^()]*+)\)([^;]*+);?\s*")


def respelled(text: str, legacy: bool) -> str:
    """`text` has no comments. `legacy` says that it is OpenQASM 2."""
    if legacy:
        text = _OPAQUE_DELAY.sub(lambda m: _in_place(m, f"gate delay({m[1]}) {m[2]} {{}}"), text)
        text = _without_new_keywords(text).replace("^", "**")
    # Qiskit's loop variables are real parameters, and it writes their halves as `_loop_i_0/2`.
    text = _QISKIT_LOOP.sub("for float ", text)
    return _PRAGMA.sub(_braket_pragma, _without_amplitudes(text))


def _in_place(match: re.Match[str], text: str) -> str:
    return text + "\n" * match[0].count("\n")


def _without_new_keywords(text: str) -> str:
    declared = {name for found in _DECLARATION.findall(text) for name in re.findall(r"\w+", found)}
    if clashes := declared & _NEW_KEYWORDS:
        return re.sub(rf"\b({'|'.join(clashes)})\b", rf"\1{RENAMED}", text)
    return text


def _without_amplitudes(text: str) -> str:
    """Qiskit passes a state to a gate that ignores it, in Python's notation: `0.8j`, or `+`."""
    ignoring = {
        name
        for name, parameters, rest in _PREPARATION.findall(text)
        if set(re.findall(r"\w+", parameters)).isdisjoint(re.findall(r"\w+", rest))
    }
    if not ignoring:
        return text
    return _PREPARING.sub(lambda m: _in_place(m, f"{m[1]} ") if m[1] in ignoring else m[0], text)


def _braket_pragma(match: re.Match[str]) -> str:
    """Nothing for one that leaves the counts alone, and a gate for a matrix. Others stay."""
    if _HARMLESS.match(match[1]):
        return ""
    if unitary := _UNITARY.fullmatch(match[1]):
        written = re.sub(r"[\[\]\s]", "", unitary[1]).replace("im", "j").split(",")
        try:
            entries = [complex(entry) for entry in written]
        except ValueError:
            return match[0]
        for width in range(1, MAX_MATRIX_QUBITS + 1):
            if len(entries) == 4**width:
                parts = ", ".join(f"{entry.real!r}, {entry.imag!r}" for entry in entries)
                return f"{MATRIX_GATE}{width}({parts}) {unitary[2]};"
    return match[0]
