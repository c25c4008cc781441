"""The text of a program that resets, branches or goes on after a measurement."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby

from qopula_runtime.openqasm import dynamic
from qopula_runtime.program import Call, Program
from qopula_runtime.program.printing import print_calls


def print_dynamic(program: dynamic.DynamicProgram) -> str:
    """OpenQASM 3, whose first bit register is the outcome."""

    def bit(index: int) -> str:
        reported = program.reported
        return f"c[{index}]" if index < reported else f"scratch[{index - reported}]"

    def condition(tests: dynamic.Tests) -> str:
        return " && ".join(bit(index) if on else f"!{bit(index)}" for index, on in tests)

    def block(operations: Sequence[dynamic.Operation[Call]]) -> str:
        return "".join(
            print_calls([c for c in run if isinstance(c, Call)])
            if gates
            else "".join(map(statement, run))
            for gates, run in groupby(operations, lambda operation: isinstance(operation, Call))
        )

    def statement(operation: dynamic.Operation[Call]) -> str:
        match operation:
            case dynamic.Measure(qubit, into):
                return f"{bit(into)} = measure q[{qubit}];\n"
            case dynamic.Reset(qubit):
                return f"reset q[{qubit}];\n"
            case dynamic.If(tests, body, otherwise):
                ending = f" else {{\n{block(otherwise)}}}" if otherwise else ""
                return f"if ({condition(tests)}) {{\n{block(body)}}}{ending}\n"
            case dynamic.While(tests, body):
                return f"while ({condition(tests)}) {{\n{block(body)}}}\n"
            case dynamic.Repeat(times, body):
                return f"for int i in [1:{times}] {{\n{block(body)}}}\n"
        return block([operation])

    opening = Program(program.width, program.definitions, (), ()).text
    scratch = f"bit[{program.scratch}] scratch;\n" if program.scratch else ""
    return f"{opening}bit[{program.reported}] c;\n{scratch}{block(program.body)}"
