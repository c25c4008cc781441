"""Reads `clifford_t` text as the unitary circuit that it stands for, and checks that it does.

A comment opens each rotation's gates, which are multiplied out and held against it. An undoing by
measurement is a Toffoli wherever its qubit holds the AND, and that is checked on sampled branches.
The other checks then run on those rotations and Toffolis.
"""

from __future__ import annotations

import math
import random
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

from qopula.circuit.counts import T_PER_TOFFOLI
from qopula.datapath.nodes import is_rotated
from qopula.driver.checks.anatomy import Anatomy, Calls, Mismatch, assemble, check_outline, joined
from qopula.driver.checks.manifest import Entry
from qopula.lower.amplitude import AmplitudeCircuit
from qopula.qasm.clifford_t import AFTER, BLOCK, ITERATE, undoing
from qopula.qasm.synthesis import MATRICES, distance, inverted
from qopula_runtime.program import CORE_GATES, ROTATIONS, Call, Program

_QUBIT = r"q\[([0-9]{1,9})\]"
_OPENING = re.compile(r'OPENQASM 3\.0;include "stdgates\.inc";qubit\[([0-9]{1,9})\] q;bit\[2\] c;')
_GATE = re.compile(rf"(\w+) {_QUBIT}(?:, {_QUBIT})?(?:, {_QUBIT})?;")
_ROTATION = re.compile(
    rf"// (r[yz])\((-?[0-9]+(?:\.[0-9]+)?(?:e[-+][0-9]{{1,2}}|e-[0-9]{{3}})?)\) of {_QUBIT} in "
    r"([0-9]{1,4}) gates"
)
_FIX = re.compile(rf"if \(c\[1\]\) \{{ cz {_QUBIT}, {_QUBIT}; \}}")
_LOOP = re.compile(r"for int i in \[1:([0-9]{1,18})\] \{")
_END = re.compile(rf"c\[0\] = measure {_QUBIT};")
_ROUNDING = 1e-13
"""Of the distance between a rotation and the product of its gates."""


class SynthesisedText:
    """`program` is A, and `counts` are of the text's own statements. Other text is a Mismatch."""

    def __init__(self, text: str) -> None:
        self._words: dict[tuple[str, float], set[tuple[str, ...]]] = {}
        self._calls: dict[str, Call] = {}
        lines = [line for line in map(str.strip, text.split("\n")) if line]
        start = next((at for at, line in enumerate(lines) if not line.startswith("//")), 0)
        opening, end = _OPENING.fullmatch("".join(lines[start : start + 4])), None
        if not opening or not (end := _END.fullmatch(lines[-1])) or AFTER not in lines:
            raise Mismatch("it does not open and end as `clifford_t` text does, comments included")
        self._width = int(opening[1])
        comment, lines = lines[:start], lines[start + 4 : -1]
        after = lines.index(AFTER)
        before = lines.index(ITERATE) if ITERATE in lines[:after] else after
        repeated, self.power = lines[before + 1 : after], int(before < after)
        if repeated and (loop := _LOOP.fullmatch(repeated[0])) and repeated[-1] == "}":
            repeated, self.power = repeated[1:-1], int(loop[1])
        self.counts = Counter({"measure": 1})
        self._first = self._blocks(lines[:before], 1)
        self._iterate = self._blocks(repeated, self.power)
        self._rest = joined(self._blocks(lines[after + 1 :], 1))
        body = _as_toffolis(joined([*self._first, self._rest]))
        header = "\n".join(line.removeprefix("// ") for line in comment)
        self.program = Program(self._width, (), body, (int(end[1]),), header)

    def dissect(self, circuit: AmplitudeCircuit, power: int) -> Anatomy:
        check_outline(self.program, circuit)
        wanted = len(circuit.preparations), len(circuit.iterate_steps) * bool(self.power)
        if (len(self._first), len(self._iterate)) != wanted:
            raise Mismatch("its comments do not name as many blocks as the model's circuit has")
        return self._assemble(power, circuit.superposed, is_rotated(circuit.flag))

    def dissect_stored(self, power: int) -> Anatomy:
        """Without the plan: the sources end where the preparations do."""
        prepared = _as_toffolis(joined(self._first))
        superposed = max((max(call.qubits) + 1 for call in prepared), default=0)
        rotated = any(call.name in ("h", "ry") for call in self._rest)
        return self._assemble(power, superposed, rotated)

    def _assemble(self, power: int, superposed: int, rotated: bool) -> Anatomy:
        if self.power != power:
            raise Mismatch(f"the text applies its iterate {self.power:,} times, not {power:,}")
        first, steps = (list(map(_as_toffolis, part)) for part in (self._first, self._iterate))
        rest = _as_toffolis(self._rest)
        return assemble(self.program, power, superposed, rotated, first, steps, rest)

    def check_rotations(self, entry: Entry) -> str:
        errors = {}
        for (gate, angle), (word, *others) in self._words.items():
            if others or self._words.get((gate, -angle), {inverted(word)}) != {inverted(word)}:
                raise Mismatch(f"{gate}({angle!r}) is not always the same gates, or their inverse")
            errors[gate, angle] = distance(word, gate, angle)
        turns = [(c.name, c.angle) for c in self.program.body if c.angle is not None]
        total = math.fsum(errors[turn] for turn in turns)
        if total > (entry.angle_error or 0.0) + _ROUNDING * len(turns):
            raise Mismatch(f"they err by {total:.3g}, and the manifest says {entry.angle_error}")
        in_state = {(gate, abs(angle)) for gate, angle in turns}
        if any((gate, abs(angle)) not in in_state for gate, angle in errors):
            raise Mismatch("the iterate has a rotation that A has not")
        t_count = T_PER_TOFFOLI * self.counts["ccx"] + self.counts["t"] + self.counts["tdg"]
        if entry.t_count != t_count:
            raise Mismatch(f"the text has {t_count:,} T gates; the manifest says {entry.t_count}")
        return f"{len(turns):,} in A, which move its angle by at most {total:.2g} at any power"

    def check_ands(self, anatomy: Anatomy, starts: Sequence[int], seed: int) -> str:
        """Each part starts with all but its live qubits at zero, as the other checks show."""
        rng, lanes = random.Random(seed), len(starts)
        columns = zip(
            *(f"{start:0{anatomy.superposed + 1}b}"[:0:-1] for start in starts), strict=True
        )
        traced = {qubit: int("".join(column), 2) for qubit, column in enumerate(columns)}
        # The reflection's ANDs are of zeros, so its lanes run from half ones to hardly any.
        sparse = {qubit: _thinning(rng, lanes) for qubit in anatomy.live}
        logic = max(len(self._iterate) - 2 * len(self._first) - bool(anatomy.live), 0)
        for calls, planes in (
            (joined(self._first), sparse),
            (joined(self._iterate[:logic]), {**sparse, **traced}),
            (joined(self._iterate[logic:]), sparse),
            (self._rest, traced),
        ):
            _run_ands(calls, planes, self._width, lanes, rng)
        return f"each `ccx` acts on a zero, and each measurement on its AND, on {lanes:,} branches"

    def _blocks(self, lines: Sequence[str], times: int) -> list[Calls]:
        """With a `ccx` as `and`, and its undoing as `unand`."""
        blocks: list[list[Call]] = []
        names: list[str] = []
        rows = iter(lines)
        for line in rows:
            if line.startswith(BLOCK):
                blocks.append([])
            elif not blocks:
                raise Mismatch(f"`{line[:60]}` is in no block")
            elif rotation := _ROTATION.fullmatch(line):
                names += self._rotation(rotation, rows, blocks[-1])
            elif line.startswith("c["):
                blocks[-1].append(self._undoing([line, *islice(rows, 2)], blocks[-1]))
                names += ["measure", "cz", "reset"]
            elif not line.startswith("//"):
                call = self._gate(line)
                if call.name in ROTATIONS or CORE_GATES.get(call.name) != len(call.qubits):
                    raise Mismatch(f"`{line[:60]}` is not a gate that may stand there")
                blocks[-1].append(call._replace(name="and") if call.name == "ccx" else call)
                names.append(call.name)
        self.counts.update({name: times * number for name, number in Counter(names).items()})
        return list(map(tuple, blocks))

    def _gate(self, line: str) -> Call:
        if line not in self._calls:
            match = _GATE.fullmatch(line)
            qubits = tuple(int(qubit) for qubit in match.groups()[1:] if qubit) if match else ()
            if not match or len(set(qubits)) < len(qubits) or max(qubits) >= self._width:
                raise Mismatch(f"`{line[:60]}` is not a statement of `clifford_t` text")
            self._calls[line] = Call(match[1], qubits)
        return self._calls[line]

    def _rotation(self, found: re.Match[str], rows: Iterator[str], block: list[Call]) -> list[str]:
        call = Call(found[1], (int(found[3]),), float(found[2]))
        gates = [self._gate(line) for line in islice(rows, int(found[4]))]
        if any(gate.name not in MATRICES or gate.qubits != call.qubits for gate in gates):
            raise Mismatch(f"the gates after `{found[0]}` are not those of one rotation")
        word = tuple(gate.name for gate in gates)
        self._words.setdefault((found[1], float(found[2])), set()).add(word)
        block.append(call)
        return list(word)

    def _undoing(self, lines: list[str], block: list[Call]) -> Call:
        """It takes the `h` before it off the block."""
        fix = _FIX.fullmatch(lines[1]) if len(lines) == 3 else None
        if fix and block and block[-1].name == "h":
            on = [f"q[{qubit}]" for qubit in (*fix.groups(), *block.pop().qubits)]
            if lines == undoing(*on)[1:]:
                return self._gate(f"unand {', '.join(on)};")
        raise Mismatch(f"`{lines[0][:60]}` is not part of an AND's undoing")


def _as_toffolis(calls: Calls) -> Calls:
    """An AND that is only copied and undone is one Toffoli, which does without its qubit."""
    gates: list[Call] = []
    for call in calls:
        if call.name == "unand" and len(gates) > 1 and gates[-2] == call._replace(name="ccx"):
            name, (source, *targets), _ = gates[-1]
            if name == "cx" and source == call.qubits[2] and targets[0] not in call.qubits:
                gates[-2:] = [Call("ccx", (*call.qubits[:2], *targets))]
                continue
        gates.append(call._replace(name="ccx") if call.name in ("and", "unand") else call)
    return tuple(gates)


def _thinning(rng: random.Random, lanes: int) -> int:
    plane = rng.getrandbits(lanes)
    for step in range(1, 12):
        plane &= rng.getrandbits(lanes) | (1 << lanes * step // 12) - 1
    return plane


def _run_ands(
    calls: Calls, start: Mapping[int, int], width: int, lanes: int, rng: random.Random
) -> None:
    """One integer a qubit holds its bit on every lane. A gate that superposes it draws it anew."""
    planes, ones = [start.get(qubit, 0) for qubit in range(width)], (1 << lanes) - 1
    for name, qubits, _ in calls:
        target = qubits[-1]
        if name in ("and", "unand"):
            both = planes[qubits[0]] & planes[qubits[1]]
            if planes[target] != (0 if name == "and" else both):
                fault = "is not at zero before a `ccx`" if name == "and" else "is not the AND"
                raise Mismatch(f"q[{target}] {fault} of q[{qubits[0]}] and q[{qubits[1]}]")
            planes[target] ^= both
        elif name in ("x", "cx"):
            planes[target] ^= planes[qubits[0]] if name == "cx" else ones
        elif name == "swap":
            planes[qubits[0]], planes[target] = planes[target], planes[qubits[0]]
        elif name in ("h", "ry"):
            planes[target] = _thinning(rng, lanes)
