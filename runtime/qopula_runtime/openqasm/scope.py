"""The names in force at a statement, and the values of expressions over them."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from openqasm3 import ast

from qopula_runtime.openqasm.limits import MAX_QUBITS
from qopula_runtime.openqasm.source import Budget, Refusal

Number = int | float


class Wires(NamedTuple):
    """A register, or a part of one."""

    kind: str
    """`qubit` or `bit`."""
    indices: tuple[int, ...]


_CONSTANTS: Mapping[str, float] = {
    **dict.fromkeys(("pi", "\N{GREEK SMALL LETTER PI}"), math.pi),
    **dict.fromkeys(("tau", "\N{GREEK SMALL LETTER TAU}"), math.tau),
    **dict.fromkeys(("euler", "\N{EULER CONSTANT}"), math.e),
}
_WORD = 64


def _remainder(left: Number, right: Number) -> Number:
    if left < 0 or right < 0:
        raise Refusal("readers disagree on the remainder of negative numbers; avoid it")
    return left % right


def _power(base: Number, exponent: Number) -> Number:
    approximate = math.pow(base, exponent)
    if isinstance(base, int) and isinstance(exponent, int) and exponent >= 0:
        exact: int = base**exponent
        return exact if abs(exact) >> _WORD == 0 else approximate
    return approximate


_FUNCTIONS: Mapping[str, Callable[..., Number]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt")},
    **{f"{arc}{f}": getattr(math, f"a{f}") for arc in ("a", "arc") for f in ("sin", "cos", "tan")},
    "ln": math.log,
    "floor": math.floor,
    "ceiling": math.ceil,
    "mod": _remainder,
    "pow": _power,
    "popcount": int.bit_count,
}
_BINARY: Mapping[str, Callable[[Any, Any], Number]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "%": _remainder,
    "**": _power,
    "&": operator.and_,
    "|": operator.or_,
    "<<": lambda left, right: left << min(right, _WORD),
    ">>": operator.rshift,
}


@dataclass
class Scope:
    budget: Budget
    legacy: bool
    """OpenQASM 2 has no integers in angles: `1/2` is a half there, and 0 in OpenQASM 3."""
    parent: Scope | None = None
    names: dict[str, Number | Wires] = field(default_factory=dict)
    in_gate: bool = False

    def child(self, names: Mapping[str, Number | Wires], *, in_gate: bool = False) -> Scope:
        return Scope(self.budget, self.legacy, self, dict(names), in_gate)

    def declare(self, name: str, value: Number | Wires) -> None:
        if name in self.names:
            raise Refusal(f"`{name}` is declared twice; rename one")
        self.names[name] = value

    def number(self, node: ast.QASMNode) -> Number:
        self.budget.spend(1)
        try:
            value = self._evaluate(node)
        except ZeroDivisionError:
            raise Refusal("this divides by zero") from None
        except OverflowError:
            value = math.inf
        except (ValueError, TypeError):
            raise Refusal("an operator or a function here is not defined for its values") from None
        if abs(value) >> _WORD if isinstance(value, int) else not math.isfinite(value):
            raise Refusal(f"a number here does not fit in {_WORD} bits")
        return value

    def integer(self, node: ast.QASMNode) -> int:
        value = self.number(node)
        if value != int(value):
            raise Refusal(f"a whole number is needed here, not {value}")
        return int(value)

    def size(self, node: ast.Expression | None) -> int:
        size = 1 if node is None else self.integer(node)
        if not 0 < size <= MAX_QUBITS:
            raise Refusal(f"a size must be from 1 to {MAX_QUBITS:,}, not {size:,}")
        return size

    def cast(self, kind: ast.ClassicalType, value: Number) -> Number:
        match kind:
            case ast.FloatType():
                return float(value)
            case ast.AngleType(size=None):
                return value % math.tau
            case ast.AngleType(size=size):
                turn = 1 << min(self.size(size), _WORD)
                return round(value % math.tau / math.tau * turn) % turn * math.tau / turn
            case ast.IntType(size=size) | ast.UintType(size=size):
                bits = _WORD if size is None else min(self.size(size), _WORD)
                low = 0 if isinstance(kind, ast.UintType) else -(1 << bits - 1)
                if not low <= int(value) < low + (1 << bits):
                    raise Refusal(f"{value} does not fit this type; use a wider or a signed one")
                return int(value)
        raise Refusal("only `int`, `uint`, `float` and `angle` values are read")

    def values(self, node: ast.QASMNode) -> Sequence[Number]:
        """What a `for` loop runs over."""
        if isinstance(node, ast.DiscreteSet):
            return [self.number(value) for value in node.values]
        if isinstance(node, ast.RangeDefinition) and node.start and node.end:
            return self._range(self.integer(node.start), self.integer(node.end), node.step)
        raise Refusal("a loop must run over a range such as `[0:3]`, or a set such as `{1, 5}`")

    def wires(self, node: ast.QASMNode, kind: str | None = None) -> Wires:
        """The qubits or the bits that `node` names."""
        found: Number | Wires
        match node:
            case ast.Identifier(name=name):
                found = self._find(name)
                if not isinstance(found, Wires):
                    raise Refusal(f"`{name}` is a number, and a register is needed here")
            case ast.IndexedIdentifier(name=name, indices=indices):
                found = self.wires(name, kind)
                for index in indices:
                    found = self._select(found, index)
            case ast.IndexExpression(collection=collection, index=index):
                found = self._select(self.wires(collection, kind), index)
            case ast.Concatenation(lhs=lhs, rhs=rhs):
                left = self.wires(lhs, kind)
                found = Wires(left.kind, left.indices + self.wires(rhs, left.kind).indices)
                self.budget.spend(len(found.indices))
            case _:
                raise Refusal("a register, or a part of one, is needed here")
        if kind not in (None, found.kind):
            raise Refusal(f"{kind}s are needed here, not {found.kind}s")
        return found

    def _find(self, name: str) -> Number | Wires:
        if name in self.names:
            return self.names[name]
        if self.parent is not None:
            found = self.parent._find(name)
            if self.in_gate and isinstance(found, Wires):
                raise Refusal(f"a gate cannot use `{name}` from outside; pass it as an argument")
            return found
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        raise Refusal(f"`{name}` is not declared")

    def _evaluate(self, node: ast.QASMNode) -> Number:
        match node:
            case ast.IntegerLiteral(value=value) | ast.FloatLiteral(value=value):
                return value
            case ast.Identifier(name=name):
                found = self._find(name)
                if isinstance(found, Wires):
                    raise Refusal(f"`{name}` holds {found.kind}s, and a constant is needed here")
                return found
            case ast.UnaryExpression(op=op, expression=operand) if op.name == "-":
                return -self.number(operand)
            case ast.BinaryExpression(op=op, lhs=lhs, rhs=rhs) if op.name == "/":
                return self._divide(self.number(lhs), self.number(rhs))
            case ast.BinaryExpression(op=op, lhs=lhs, rhs=rhs) if op.name in _BINARY:
                return _BINARY[op.name](self.number(lhs), self.number(rhs))
            case ast.BinaryExpression(op=op) if op.name == "^":
                raise Refusal("`^` is not a power in OpenQASM 3; write `**`")
            case ast.FunctionCall(name=name, arguments=arguments) if name.name in _FUNCTIONS:
                result = _FUNCTIONS[name.name](*map(self.number, arguments))
                return float(result) if name.name in ("floor", "ceiling") else result
            case ast.FunctionCall(name=name):
                raise Refusal(f"the function `{name.name}` is not known")
            case ast.Cast(type=kind, argument=argument):
                return self.cast(kind, self.number(argument))
        raise Refusal("a real constant is needed here: numbers, arithmetic and built-in functions")

    def _divide(self, left: Number, right: Number) -> Number:
        if self.legacy or isinstance(left, float) or isinstance(right, float):
            return left / right
        if left % right and (left < 0) != (right < 0):
            raise Refusal(
                f"{left}/{right} is an integer division, which readers round in different ways; "
                f"write {left}.0/{right} for the fraction"
            )
        return left // right

    def _range(self, first: int, last: int, step_node: ast.Expression | None) -> range:
        step = 1 if step_node is None else self.integer(step_node)
        if step == 0:
            raise Refusal("a range cannot have a step of 0")
        self.budget.spend(max(0, (last - first) // step + 1))
        return range(first, last + (1 if step > 0 else -1), step)

    def _select(self, wires: Wires, index: ast.IndexElement) -> Wires:
        size = len(wires.indices)

        def position(node: ast.QASMNode) -> int:
            value = self.integer(node)
            if not -size <= value < size:
                raise Refusal(f"index {value} is outside a register of {size}; the first is 0")
            return value % size

        positions: Sequence[int]
        match index:
            case ast.DiscreteSet(values=values):
                positions = [position(value) for value in values]
            case [ast.RangeDefinition(start=start, end=end, step=step)]:
                first, last = (size - 1, 0) if step and self.integer(step) < 0 else (0, size - 1)
                positions = self._range(
                    position(start) if start else first, position(end) if end else last, step
                )
            case [single]:
                positions = [position(single)]
            case _:
                raise Refusal("a register takes one index; write several as a set: `q[{0, 2}]`")
        if not positions:
            raise Refusal("this range is empty")
        return Wires(wires.kind, tuple(wires.indices[p] for p in positions))
