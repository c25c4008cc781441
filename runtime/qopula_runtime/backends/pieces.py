"""Cuts a program into flat runs of standard gates, so that a run which recurs is read once."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from qopula_runtime.program import Call, Program

Piece = tuple[Call, ...]

# A definition of fewer gates joins its neighbours: starting a vendor's reader costs more.
_SMALLEST_PIECE = 64


def cut(program: Program) -> list[Piece]:
    """Pieces that apply the program's gates in order. Every call of a gate is cut alike."""
    definitions = {definition.name: definition for definition in program.definitions}
    sizes: dict[str, int] = {}
    for definition in program.definitions:
        sizes[definition.name] = sum(sizes.get(call.name, 1) for call in definition.calls)
    known: dict[Call, list[Piece]] = {}

    def inner(call: Call) -> Iterator[Call]:
        for name, qubits, angle in definitions[call.name].calls:
            yield Call(name, tuple([call.qubits[qubit] for qubit in qubits]), angle)

    def split(calls: Iterable[Call]) -> list[Piece]:
        pieces: list[Piece] = []
        run: list[Call] = []
        pending = [iter(calls)]
        while pending:
            call = next(pending[-1], None)
            if call is None:
                pending.pop()
            elif call.name not in definitions:
                run.append(call)
            elif sizes[call.name] >= _SMALLEST_PIECE:
                if call not in known:
                    known[call] = split(inner(call))
                pieces += [tuple(run)] * bool(run) + known[call]
                run = []
            elif sizes[call.name]:
                pending.append(inner(call))
        return pieces + [tuple(run)] * bool(run)

    return split(program.body)
