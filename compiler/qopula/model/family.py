"""A family of marginals or copulas: its arguments, and how they are checked."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, Literal

from qopula.model.expression import OPERATIONS
from qopula_runtime.errors import InputError

Kind = Literal[
    "number", "numbers", "marginal", "marginals", "expression", "qasm", "text", "flag", "dependence"
]


class ArgumentError(InputError):
    """A missing, conflicting or impossible argument. `help` says how to mend it."""

    def __init__(self, message: str, argument: str | None = None, help: str | None = None) -> None:
        super().__init__(message)
        self.argument = argument
        self.help = help


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: Kind = "number"


@dataclass(frozen=True)
class Family:
    """`parameters` are in positional order.

    `make` takes the `Arguments`, and for a copula the dimension too.
    """

    name: str
    parameters: tuple[Parameter, ...]
    make: Callable[..., Any]
    usage: str

    def build(self, arguments: Mapping[str, object], *dimension: int) -> Any:
        """The marginal or, given a dimension, the copula that these arguments describe."""
        given = Arguments(self, arguments)
        known = {parameter.name for parameter in self.parameters}
        for name in arguments:
            if name not in known:
                raise given.misuse(f"{self.name} has no argument `{name}`", name)
        try:
            return self.make(given, *dimension)
        except (OverflowError, ZeroDivisionError):
            raise ArgumentError(
                f"the arguments of {self.name} are too large or too small to compute with",
                help="state the losses in other units",
            ) from None


@dataclass(frozen=True)
class Arguments:
    """The arguments given to a family, read with checks."""

    family: Family
    values: Mapping[str, object]

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def misuse(self, message: str, argument: str | None = None) -> ArgumentError:
        return ArgumentError(message, argument, f"write {self.family.usage}")

    def require(self, name: str) -> Any:
        if name not in self:
            raise self.misuse(f"{self.family.name} is missing its argument `{name}`")
        return self.values[name]

    def one_of(self, *names: str) -> str:
        """Which of these alternatives was given."""
        present = [name for name in names if name in self]
        if not present:
            choices = " or ".join(f"`{name}`" for name in names)
            raise self.misuse(f"{self.family.name} needs {choices}")
        self.exclude(present[0], present[1:])
        return present[0]

    def exclude(self, chosen: str, others: Iterable[str]) -> None:
        for name in others:
            if name in self:
                raise self.misuse(
                    f"{self.family.name} cannot take both `{chosen}` and `{name}`", name
                )

    def number(self, name: str, default: float | None = None) -> float:
        if default is not None and name not in self:
            return default
        try:
            value = float(self.require(name))
        except (TypeError, ValueError):
            raise self.misuse(f"`{name}` must be a number", name) from None
        if not math.isfinite(value):
            raise ArgumentError(f"`{name}` must be a finite number, not {value}", name)
        return value

    def positive(self, name: str, default: float | None = None) -> float:
        value = self.number(name, default)
        if value <= 0:
            raise ArgumentError(f"`{name}` must be positive, not {value:g}", name)
        return value

    def non_negative(self, name: str) -> float:
        value = self.number(name)
        if value < 0:
            raise ArgumentError(f"`{name}` cannot be negative, and is {value:g}", name)
        return value

    def whole(self, name: str, least: int) -> int:
        value = self.number(name)
        if value < least or abs(value - round(value)) > 1e-9:
            raise ArgumentError(
                f"`{name}` must be a whole number of at least {least}, not {value:g}", name
            )
        return round(value)

    def flag(self, name: str) -> bool:
        return bool(self.values.get(name, False))


def check_probability(name: str, value: float) -> float:
    if not 0 <= value <= 1:
        raise ArgumentError(
            f"`{name}` is a probability and must lie between 0 and 1, not {value:g}",
            name,
            f"for a percentage, write {value:g}%" if 1 < value <= 100 else None,
        )
    return value


def literal(value: float | Iterable[Any]) -> str:
    """A number, or a nested list of numbers, in the language and without loss."""
    if isinstance(value, Iterable):
        return f"[{', '.join(map(literal, value))}]"
    return repr(float(value)).removesuffix(".0")


def is_call(source: str) -> bool:
    """Whether a marginal's source is one call of a family, and not arithmetic on one."""
    name, _, rest = re.sub(r'"[^"]*"', "", source).partition("(")
    depths = accumulate((c == "(") - (c == ")") for c in rest[:-1])
    return name.isidentifier() and name not in OPERATIONS and min(depths, default=0) >= 0


def as_operand(source: str) -> str:
    return source if is_call(source) else f"({source})"


def call(name: str, arguments: Mapping[str, float], *, exact: bool = True) -> str:
    """`name(a = 1, b = 2)`, to full precision or to six digits."""
    pairs = (
        f"{key} = {literal(value) if exact else format(value, '.6g')}"
        for key, value in arguments.items()
    )
    return f"{name}({', '.join(pairs)})"
