"""Writes blocks as fault-tolerant OpenQASM 3, with no rotation and no Toffoli but ANDs.

Readers take no measurement inside a `gate`, so the text is flat but for its one loop. Comments
name each block and each rotation, for people and for `verify`.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from qopula.circuit.block import Block, Qubits
from qopula.qasm.synthesis import synthesise
from qopula_runtime.program.comments import comments

BLOCK, ITERATE, AFTER = "// block ", "// The Grover iterate", "// The rest of A"
"""Comments that open a block, the iterate, and what follows the preparations and iterates."""

Named = tuple[str, Block, Qubits]
"""A block on its qubits, with a name to show."""


@dataclass(frozen=True)
class Passage:
    """`counts` are of its statements. `error` adds up the errors of its rotations."""

    lines: list[str]
    counts: Counter[str]
    error: float


def undoing(first: str, second: str, target: str) -> list[str]:
    """Clears an AND with no T gate: measured along X, it leaves at most a sign (Gidney, 2018)."""
    return [
        f"h {target};",
        f"c[1] = measure {target};",
        f"if (c[1]) {{ cz {first}, {second}; }}",
        f"reset {target};",
    ]


def passage(blocks: Sequence[Named], rotation_error: float, spare: int) -> Passage:
    """The blocks' statements. Qubit `spare` must be at zero wherever they have a bare `ccx`."""
    lines: list[str] = []
    counts: Counter[str] = Counter()
    errors: list[float] = []

    def write(block: Block, wires: Sequence[str]) -> None:
        for gate, qubits, angle in block.ops * block.times:
            on = [wires[qubit] for qubit in qubits]
            if isinstance(gate, Block):
                write(gate, on)
            elif angle is not None:
                word = synthesise(gate, angle, rotation_error)
                lines.append(f"// {gate}({float(angle)!r}) of {on[0]} in {len(word.gates)} gates")
                lines.extend(f"{name} {on[0]};" for name in word.gates)
                counts.update(word.gates)
                errors.append(word.error)
            elif gate == "unand":
                undo(*on)
            elif gate == "ccx":
                apply("ccx", *on[:2], f"q[{spare}]")
                apply("cx", f"q[{spare}]", on[2])
                undo(*on[:2], f"q[{spare}]")
            else:
                apply("ccx" if gate == "and" else gate, *on)

    def apply(gate: str, *on: str) -> None:
        lines.append(f"{gate} {', '.join(on)};")
        counts[gate] += 1

    def undo(*on: str) -> None:
        lines.extend(undoing(*on))
        counts.update(("h", "measure", "cz", "reset"))

    for name, block, qubits in blocks:
        lines.append(BLOCK + name.encode("unicode_escape").decode())
        write(block, [f"q[{qubit}]" for qubit in qubits])
    return Passage(lines, counts, sum(errors))


def program_text(
    header: str, width: int, flag: int, first: Passage, iterate: Passage, power: int, rest: Passage
) -> str:
    """`first`, then `iterate` `power` times, then `rest`, and the flag measured into bit 0."""
    lines = ["OPENQASM 3.0;", 'include "stdgates.inc";', f"qubit[{width}] q;", "bit[2] c;"]
    lines += first.lines
    if power == 1:
        lines += [ITERATE, *iterate.lines]
    elif power:
        lines += [ITERATE, f"for int i in [1:{power}] {{", *(f"  {x}" for x in iterate.lines), "}"]
    lines += [AFTER, *rest.lines, f"c[0] = measure q[{flag}];", ""]
    return comments(header) + "\n".join(lines)
