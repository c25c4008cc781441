"""OpenQASM's classical values, and what its operators and functions do to them."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from qopula_runtime.openqasm.source import Refusal

WORD = 64
"""The width of an integer that states none."""

_ROUNDING = 1e-12
"""An angle this near to a whole turn is one, but for the rounding of floats."""


class Bits(int):
    """An unsigned number that knows its width: a `bit`, a `bit[n]` or a `uint[n]`."""

    width: int

    def __new__(cls, value: int, width: int) -> Bits:
        bits = super().__new__(cls, value % (1 << width))
        bits.width = width
        return bits


@dataclass(frozen=True)
class Angle:
    """An `angle`, which wraps at a whole turn. One with a `width` has 2**width steps in a turn."""

    radians: float
    width: int | None

    @classmethod
    def of(cls, radians: float, width: int | None) -> Angle:
        radians %= math.tau
        if width is not None:
            return cls.in_steps(round(radians / math.tau * (1 << width)), width)
        return cls(0.0 if radians > math.tau - _ROUNDING else radians, None)

    @classmethod
    def in_steps(cls, steps: int, width: int) -> Angle:
        return cls(steps % (1 << width) * math.tau / (1 << width), width)

    @property
    def steps(self) -> Bits:
        if self.width is None:
            raise Refusal("this needs the bits of an angle; give it a width, as in `angle[8]`")
        return Bits(round(self.radians / math.tau * (1 << self.width)), self.width)


Real = int | float
Number = Real | Angle
Value = Number | tuple["Value", ...]
"""A tuple is an array."""

CONSTANTS: Mapping[str, float] = {
    **dict.fromkeys(("pi", "\N{GREEK SMALL LETTER PI}"), math.pi),
    **dict.fromkeys(("tau", "\N{GREEK SMALL LETTER TAU}"), math.tau),
    **dict.fromkeys(("euler", "\N{EULER CONSTANT}"), math.e),
}


def real(value: Value) -> Real:
    if isinstance(value, tuple):
        raise Refusal("a number is needed here, not an array")
    return value.radians if isinstance(value, Angle) else value


def whole(value: Value) -> int:
    number = real(value)
    if number != int(number):
        raise Refusal(f"a whole number is needed here, not {number}")
    return int(number)


def bits_of(value: Value) -> Bits:
    """The bits that an index into `value` picks from."""
    if isinstance(value, Angle):
        return value.steps
    if isinstance(value, Bits):
        return value
    raise Refusal("only an array, or a `bit`, `uint` or `angle` of a stated width, has an index")


def with_item(value: Value, index: int, item: Value) -> Value:
    """The array with one entry replaced, or the number with one bit replaced."""
    if isinstance(value, tuple):
        return (*value[:index], item, *value[index + 1 :])
    bits = bits_of(value)
    changed = Bits(bits & ~(1 << index) | fitted(item, 1) << index, bits.width)
    return Angle.in_steps(changed, bits.width) if isinstance(value, Angle) else changed


def fitted(value: Value, width: int, *, signed: bool = False) -> int:
    """The value as an integer of that width. Readers differ on overflow, so it is refused."""
    number = int(value.steps if isinstance(value, Angle) else real(value))
    low = -(1 << width - 1) if signed else 0
    if not low <= number < low + (1 << width):
        other = "an unsigned" if signed else "a signed"
        raise Refusal(f"{number} does not fit this type; use a wider or {other} one")
    return number if signed else Bits(number, width)


def unary(name: str, value: Value) -> Number:
    """`-` or `~`."""
    if name == "-":
        return Angle.of(-value.radians, value.width) if isinstance(value, Angle) else -real(value)
    if isinstance(value, Bits):
        return Bits(~value, value.width)
    return not value if isinstance(value, bool) else ~whole(value)


def binary(name: str, left: Value, right: Value, *, legacy: bool = False) -> Number:
    """OpenQASM 2, the `legacy` one, has no integers in angles: `1/2` is a half there."""
    if (angle := _on_angles(name, left, right)) is not None:
        return angle
    left, right = real(left), real(right)
    if name == "/":
        exact = legacy or isinstance(left, float) or isinstance(right, float)
        return left / right if exact else _quotient(left, right)
    result = _BINARY[name](left, right)
    if name in ("<<", ">>") and isinstance(left, Bits):
        return Bits(int(result), left.width)
    widths = [side.width for side in (left, right) if isinstance(side, Bits)]
    if name in ("&", "|", "^") and widths and result >= 0:
        return Bits(int(result), max(*widths, int(result).bit_length()))
    return result


def _on_angles(name: str, left: Value, right: Value) -> Number | None:
    """The operations that OpenQASM defines on `angle`. Any other takes it as a real number."""
    widths = [side.width for side in (left, right) if isinstance(side, Angle)]
    if not widths:
        return None
    width = None if None in widths else max(width or 0 for width in widths)
    by_integer = isinstance(left, int) or isinstance(right, int)
    if name in ("+", "-") or (name == "*" and by_integer):
        return Angle.of(_BINARY[name](real(left), real(right)), width)
    if name == "/" and isinstance(left, Angle):
        if isinstance(right, Angle):
            return Angle.of(left.radians, width).steps // Angle.of(right.radians, width).steps
        if isinstance(right, int) and width is None:
            return Angle.of(left.radians / right, None)
        if isinstance(right, int):
            return Angle.in_steps(whole(_quotient(left.steps, right)), left.steps.width)
    if name in ("<<", ">>") and isinstance(left, Angle):
        return Angle.in_steps(whole(binary(name, left.steps, right)), left.steps.width)
    return None


def _quotient(left: Real, right: Real) -> Real:
    if left % right and (left < 0) != (right < 0):
        raise Refusal(
            f"{left}/{right} is an integer division, which readers round in different ways; "
            f"write {left}.0/{right} for the fraction"
        )
    return left // right


def _remainder(left: Real, right: Real) -> Real:
    if left < 0 or right < 0:
        raise Refusal("readers disagree on the remainder of negative numbers; avoid it")
    return left % right


def _power(base: Real, exponent: Real) -> Real:
    approximate = math.pow(base, exponent)
    if isinstance(base, int) and isinstance(exponent, int) and exponent >= 0:
        exact: int = base**exponent
        return exact if abs(exact) >> WORD == 0 else approximate
    return approximate


def _rotated(value: Value, places: int) -> Bits:
    bits = bits_of(value)
    places %= bits.width
    return Bits(bits << places | bits >> bits.width - places, bits.width)


FUNCTIONS: Mapping[str, Callable[..., Real]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt")},
    **{f"{arc}{f}": getattr(math, f"a{f}") for arc in ("a", "arc") for f in ("sin", "cos", "tan")},
    "ln": math.log,
    "floor": lambda value: float(math.floor(value)),
    "ceiling": lambda value: float(math.ceil(value)),
    "mod": _remainder,
    "pow": _power,
    "popcount": int.bit_count,
    "rotl": _rotated,
    "rotr": lambda value, places: _rotated(value, -places),
}
_BINARY: Mapping[str, Callable[[Any, Any], Real]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "%": _remainder,
    "**": _power,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "<<": lambda left, right: left << min(right, getattr(left, "width", WORD)),
    ">>": operator.rshift,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
