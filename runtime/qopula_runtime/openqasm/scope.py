"""The names in force at a statement, and the values of expressions over them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from openqasm3 import ast

from qopula_runtime.openqasm import values
from qopula_runtime.openqasm.limits import MAX_PASSES, MAX_QUBITS
from qopula_runtime.openqasm.source import Budget, Refusal
from qopula_runtime.openqasm.values import WORD, Angle, Bits, Real, Value
from qopula_runtime.openqasm.variables import Held, Outcomes, Variable, Wires

Named = Variable | Wires


@dataclass
class Scope:
    budget: Budget
    outcomes: Outcomes
    legacy: bool
    """Whether the text is OpenQASM 2."""
    parent: Scope | None = None
    names: dict[str, Named] = field(default_factory=dict)
    body_of: Literal["gate", "subroutine"] | None = None
    """Such a body sees, of what is outside it, only what cannot change."""
    results: dict[int, Named] = field(default_factory=dict)
    """What each call of a subroutine has returned, by the id of its node."""
    _variables: dict[str, Variable] = field(default_factory=dict)

    def child(
        self, names: Mapping[str, Named], body_of: Literal["gate", "subroutine"] | None = None
    ) -> Scope:
        inner = Scope(self.budget, self.outcomes, self.legacy, self, body_of=body_of)
        for name, value in names.items():
            inner.declare(name, value)
        return inner

    def declare(self, name: str, value: Named) -> None:
        if name in self.names:
            raise Refusal(f"`{name}` is declared twice; rename one")
        self.names[name] = value
        if isinstance(value, Variable) and value.convert:
            self._variables[name] = value

    def variables(self) -> dict[str, Variable]:
        """Those that a statement here can assign to."""
        outer = {} if self.body_of or self.parent is None else self.parent.variables()
        return outer | self._variables

    def find(self, name: str) -> Named:
        if name in self.names:
            return self.names[name]
        if self.parent is None:
            if name in values.CONSTANTS:
                return Variable(values.CONSTANTS[name])
            raise Refusal(f"`{name}` is not declared")
        found = self.parent.find(name)
        if self.body_of:
            if isinstance(found, Variable):
                found.captured = True
                hidden = found.changed or isinstance(found.value, Held)
            else:
                hidden = self.body_of == "gate" or found.kind == "bit"
            if hidden:
                raise Refusal(
                    f"a {self.body_of} cannot use `{name}` from outside; pass it as an argument"
                )
        return found

    def value(self, node: ast.QASMNode) -> Value:
        self.budget.spend(1)
        try:
            value = self._evaluate(node)
        except ZeroDivisionError:
            raise Refusal("this divides by zero") from None
        except OverflowError:
            value = math.inf
        except (ValueError, TypeError):
            raise Refusal("an operator or a function here is not defined for its values") from None
        endless = isinstance(value, float) and not math.isfinite(value)
        if endless or (type(value) is int and abs(value) >> WORD):
            raise Refusal(f"a number here does not fit in {WORD} bits")
        return value

    def number(self, node: ast.QASMNode) -> Real:
        return values.real(self.value(node))

    def integer(self, node: ast.QASMNode) -> int:
        return values.whole(self.value(node))

    def truth(self, node: ast.QASMNode) -> bool:
        if bits := self.bits(node):
            return not self._holds(bits, 0)
        return bool(self.number(node))

    def size(self, node: ast.Expression | None) -> int:
        size = 1 if node is None else self.integer(node)
        if not 0 < size <= MAX_QUBITS:
            raise Refusal(f"a size must be from 1 to {MAX_QUBITS:,}, not {size:,}")
        return size

    def conversion(self, kind: ast.ClassicalType) -> Callable[[Value], Value]:
        """What turns a value into one of this type."""
        size = getattr(kind, "size", None)
        width = WORD if size is None else min(self.size(size), WORD)
        match kind:
            case ast.FloatType():
                return lambda value: float(values.real(value))
            case ast.BoolType():
                return lambda value: bool(values.real(value))
            case ast.AngleType():
                return lambda value: _angle(value, width if size else None)
            case ast.IntType() | ast.UintType():
                signed = isinstance(kind, ast.IntType)
                return lambda value: values.fitted(values.real(value), width, signed=signed)
            case ast.BitType():
                length = self.size(size)
                return lambda value: values.fitted(value, length)
            case ast.ArrayType(base_type=base) | ast.ArrayReferenceType(base_type=base):
                entry = self.conversion(base)

                def each(value: Value) -> Value:
                    self.budget.spend(1)
                    return tuple(map(each, value)) if isinstance(value, tuple) else entry(value)

                return each
        raise Refusal("only `bit`, `bool`, `int`, `uint`, `float`, `angle` and arrays are read")

    def passes(self, node: ast.QASMNode) -> Sequence[Value]:
        """What a `for` loop runs over."""
        if isinstance(node, ast.DiscreteSet):
            return tuple(self.value(value) for value in node.values)
        if not isinstance(node, ast.RangeDefinition):
            over = self.value(node)
            if isinstance(over, Bits):
                return tuple(Bits(over >> place, 1) for place in range(over.width))
            if isinstance(over, tuple):
                return over
        elif node.start and node.end:
            return self._range(self.integer(node.start), self.integer(node.end), node.step)
        raise Refusal("a loop must run over a range such as `[0:3]`, or a set such as `{1, 5}`")

    def wires(self, node: ast.QASMNode, kind: str | None = None) -> Wires:
        """The qubits or the bits that `node` names."""
        found = self._wires(node)
        if found is None:
            raise Refusal("a register, or a part of one, is needed here")
        if kind not in (None, found.kind):
            raise Refusal(f"{kind}s are needed here, not {found.kind}s")
        return found

    def bits(self, node: ast.QASMNode) -> tuple[int, ...]:
        """The bits that `node` names, and none if it is anything else."""
        found = self._wires(node)
        return found.indices if found and found.kind == "bit" else ()

    def position(self, node: ast.QASMNode, size: int) -> int:
        value = self.integer(node)
        if not -size <= value < size:
            raise Refusal(f"index {value} is outside a register of {size}; the first is 0")
        return value % size

    def _wires(self, node: ast.QASMNode) -> Wires | None:
        match node:
            case ast.Identifier(name=name):
                found = self.find(name)
                return found if isinstance(found, Wires) else None
            case ast.FunctionCall():
                result = self.results.get(id(node))
                return result if isinstance(result, Wires) else None
            case ast.IndexedIdentifier() | ast.IndexExpression():
                collection, indices = indexed(node)
                if (wires := self._wires(collection)) is None:
                    return None
                chosen = wires.indices
                for index in indices:
                    chosen = tuple([chosen[p] for p in self._positions(index, len(chosen))])
                return Wires(wires.kind, chosen)
            case ast.Concatenation(lhs=lhs, rhs=rhs):
                left = self.wires(lhs)
                joined = left.indices + self.wires(rhs, left.kind).indices
                self.budget.spend(len(joined))
                return Wires(left.kind, joined)
        return None

    def _evaluate(self, node: ast.QASMNode) -> Value:
        match node:
            case ast.IntegerLiteral() | ast.FloatLiteral() | ast.BooleanLiteral():
                return node.value
            case ast.Identifier(name=name):
                return self.read(self.find(name), name)
            case ast.BinaryExpression(op=op, lhs=lhs, rhs=rhs):
                return self._binary(op.name, lhs, rhs)
            case ast.UnaryExpression(op=op, expression=operand):
                if op.name == "!":
                    return not self.truth(operand)
                return values.unary(op.name, self.value(operand))
            case ast.BitstringLiteral(value=value, width=width):
                return Bits(value, width)
            case ast.ArrayLiteral(values=entries):
                return tuple(map(self.value, entries))
            case ast.IndexedIdentifier() | ast.IndexExpression():
                if wires := self._wires(node):
                    return self.read(wires, "this")
                collection, indices = indexed(node)
                found = self.value(collection)
                for index in indices:
                    found = self._item(found, index)
                return found
            case ast.FunctionCall(name=name) if id(node) in self.results:
                return self.read(self.results[id(node)], name.name)
            case ast.FunctionCall(name=name, arguments=arguments) if name.name in values.FUNCTIONS:
                return values.FUNCTIONS[name.name](*map(self.number, arguments))
            case ast.FunctionCall(name=name):
                raise Refusal(f"the function `{name.name}` is not known here")
            case ast.Cast(type=kind, argument=argument):
                return self.conversion(kind)(self.value(argument))
            case ast.SizeOf(target=target, index=None) if isinstance(
                array := self.value(target), tuple
            ):
                return len(array)
        raise Refusal("a real constant is needed here: numbers, arithmetic and built-in functions")

    def read(self, found: Named, name: str) -> Value:
        if isinstance(found, Wires):
            if found.kind == "qubit":
                raise Refusal(f"`{name}` holds qubits, and a number is needed here")
            self.budget.spend(len(found.indices))
            ones = (self.outcomes.bit(bit) << place for place, bit in enumerate(found.indices))
            return Bits(sum(ones), len(found.indices))
        found.read = True
        value: Value | None = self.outcomes.value(found.value)
        if value is None:
            raise Refusal(f"`{name}` has no value here; give it one where it is declared")
        return value

    def _binary(self, name: str, lhs: ast.Expression, rhs: ast.Expression) -> Value:
        if name == "&&":
            return self.truth(lhs) and self.truth(rhs)
        if name == "||":
            return self.truth(lhs) or self.truth(rhs)
        if name in ("==", "!="):
            for side, other in ((lhs, rhs), (rhs, lhs)):
                if bits := self.bits(side):
                    return self._holds(bits, self.number(other)) == (name == "==")
        left, right = self.value(lhs), self.value(rhs)
        # It is an exclusive or, but `2^k` and `n^2` are far more often meant as powers.
        if name == "^" and not (isinstance(left, Bits | bool) or self.bits(rhs)):
            raise Refusal(
                "`^` is not a power in OpenQASM 3; write `**`, or put a `uint` on its left"
            )
        return values.binary(name, left, right, legacy=self.legacy)

    def _holds(self, bits: tuple[int, ...], value: Real) -> bool:
        """It stops at the first bit that differs, so n bits give n + 1 cases and not 2**n."""
        if value != int(value) or not 0 <= value < 1 << len(bits):
            return False
        return all(self.outcomes.bit(bit) == int(value) >> i & 1 for i, bit in enumerate(bits))

    def _item(self, value: Value, index: ast.IndexElement) -> Value:
        if not isinstance(value, tuple):
            bits = values.bits_of(value)
            places = self._positions(index, bits.width)
            return Bits(sum((bits >> p & 1) << i for i, p in enumerate(places)), len(places))
        if isinstance(index, ast.DiscreteSet) or isinstance(index[0], ast.RangeDefinition):
            return tuple(value[p] for p in self._positions(index, len(value)))
        entry = value[self.position(index[0], len(value))]
        return self._item(entry, index[1:]) if index[1:] else entry

    def _range(self, first: int, last: int, step_node: ast.Expression | None) -> range:
        step = 1 if step_node is None else self.integer(step_node)
        if step == 0:
            raise Refusal("a range cannot have a step of 0")
        if (last - first) // step >= MAX_PASSES:
            raise Refusal(f"a range holds more than {MAX_PASSES:,} values")
        return range(first, last + (1 if step > 0 else -1), step)

    def _positions(self, index: ast.IndexElement, size: int) -> Sequence[int]:
        match index:
            case [ast.RangeDefinition(start=start, end=end, step=step)]:
                first, last = (size - 1, 0) if step and self.integer(step) < 0 else (0, size - 1)
                first = self.position(start, size) if start else first
                positions = self._range(first, self.position(end, size) if end else last, step)
                if not positions:
                    raise Refusal("this range is empty")
                self.budget.spend(len(positions))
                return positions
            case [single]:
                return [self.position(single, size)]
            case ast.DiscreteSet(values=members):
                return [self.position(member, size) for member in members]
        raise Refusal("a register takes one index; write several as a set: `q[{0, 2}]`")


def indexed(
    node: ast.IndexedIdentifier | ast.IndexExpression,
) -> tuple[ast.Expression, list[ast.IndexElement]]:
    """What is indexed, and its indices. The parser has one form for operands and one for values."""
    if isinstance(node, ast.IndexedIdentifier):
        return node.name, node.indices
    return node.collection, [node.index]


def _angle(value: Value, width: int | None) -> Angle:
    if isinstance(value, Bits) and value.width == width:
        return Angle.in_steps(value, value.width)
    return Angle.of(values.real(value), width)
