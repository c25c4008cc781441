"""Gives nodes their values: numbers, lists, text and expressions of the risks."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from qopula.language import syntax
from qopula.language.arguments import bind
from qopula.language.diagnostics import Findings, ModelError, Span, already_reported, mistake
from qopula.language.syntax import Call, Chain, Name, Node
from qopula.model import limits
from qopula.model.arrays import Floats
from qopula.model.expression import (
    Apply,
    Expression,
    Number,
    Variable,
    additive_terms,
    evaluate,
    signed_sum,
    variables,
)
from qopula.model.marginals.base import Marginal
from qopula.model.spelling import choices, listing, shorten, suggestion

FUNCTIONS = ("min", "max", "layer", "sqrt", "exp", "log", "normcdf", "norminv")
_INSTEAD = {
    "ln": "`log` is the natural logarithm",
    "abs": "write max(x, -x)",
    **dict.fromkeys(("pnorm", "normsdist", "phi"), "did you mean `normcdf`?"),
    **dict.fromkeys(("qnorm", "normsinv", "probit"), "did you mean `norminv`?"),
    **dict.fromkeys(
        ("var", "tvar", "mean", "sd", "prob"),
        "a measure belongs in a `report`, and cannot stand inside another measure",
    ),
}
_UNDEFINED = {
    "/": "the divisor must not be 0",
    "log": "`log` needs a number above 0",
    "sqrt": "`sqrt` needs a number that is not negative",
    "^": "a negative number has only whole powers, and 0 no negative ones",
    "norminv": "`norminv` needs a probability above 0 and below 1, such as 2% or 0.02",
}
_KINDS = {
    syntax.Text: ("text", "remove the quotation marks"),
    syntax.Items: ("a list", "give a single value; group with round brackets"),
    syntax.Numbers: ("a list", "give a single value; group with round brackets"),
    syntax.Comparison: ("a comparison", "a comparison belongs in `prob(...)`"),
    syntax.Junction: ("an event", "`and` and `or` belong in `prob(...)`"),
    syntax.Given: ("a list", "give a single value"),
}


@dataclass(frozen=True)
class Term:
    """An expression, with bounds on its size and depth once shared parts are written out."""

    expression: Expression
    size: int = 1
    depth: int = 1

    @cached_property
    def mixed_term(self) -> Expression | None:
        """The first term of the sum that names several risks, if there is one."""
        _, terms = additive_terms(self.expression)
        return next((term for _, term in terms if len(variables(term)) > 1), None)


class Scope:
    """The names of a model. Constant arithmetic is folded as it is checked.

    `include` gives the total of another model file, which the span names.
    """

    def __init__(
        self, findings: Findings, include: Callable[[Path, Span], Marginal] | None = None
    ) -> None:
        self.findings, self.include = findings, include
        self.names: dict[str, Term | Node] = {}
        self.later: set[str] = set()
        self.total: Term | Node | None = None
        self._parts = 0
        self._lists: dict[Span, Floats] = {}

    def define(self, name: str, node: Node) -> None:
        try:
            value = self.resolve(node)
            keep = isinstance(value, syntax.Text | syntax.Items | syntax.Numbers)
            self.names[name] = value if keep or self._is_flag(value) else self.term(value)
        except ModelError:
            self.names[name] = syntax.Broken(node.span)
            raise

    def _is_flag(self, node: Node) -> bool:
        return self.word(node) in ("true", "false")

    def resolve(self, node: Node) -> Node:
        """The list, text or flag that a name stands for; any other node as it is."""
        if isinstance(node, Name) and isinstance(value := self.names.get(node.name), Node):
            node = replace(value, span=node.span)
        if isinstance(node, syntax.Broken):
            raise already_reported()
        return node

    def word(self, node: Node) -> str | None:
        """The node as a bare word, if it is a name that the model does not define."""
        return node.word if isinstance(node, Name) and node.name not in self.names else None

    def is_number(self, node: Name) -> bool:
        value = self.names.get(node.name)
        return isinstance(value, Term) and isinstance(value.expression, Number)

    def number(self, node: Node) -> float:
        expression = self.term(node).expression
        if not isinstance(expression, Number):
            raise mistake(
                node.span,
                "this must be a constant, but it depends on a risk",
                "join risks with a `copula`, or combine them in `total = ...`",
            )
        return expression.value

    def integer(self, node: Node, what: str, least: int, most: int) -> int:
        value = self.number(node)
        if value != int(value) or not least <= value <= most:
            message = f"{what} cannot be {value:g}"
            raise mistake(node.span, message, f"give a whole number from {least} to {most:,}")
        return int(value)

    def fraction(self, node: Node, what: str, example: str) -> float:
        """A number strictly between 0 and 1."""
        value = self.number(node)
        if 0 < value < 1:
            return value
        written = node.span.text
        help = f"write, for example, {example}"
        if 1 <= value < 100 and not written.endswith("%") and (value > 1 or what != "a level"):
            help = f"did you mean {value:.12g}%?"
        elif value >= 100 and what == "a level" and not written.endswith("%"):
            help = f"a return period of 1 in {value:g} is the level {100 - 100 / value:.12g}%"
        shown = written if isinstance(node, syntax.Literal) and "[" not in written else f"{value:g}"
        message = f"{what} must be above 0 and below 100%, but this is {shorten(shown)}"
        raise mistake(node.span, message, help)

    def numbers(self, node: Node) -> Floats:
        node = self.resolve(node)
        if isinstance(node, syntax.Numbers):
            self.count(node.span, len(node.values))
            return node.values
        if not isinstance(node, syntax.Items):
            raise mistake(node.span, "expected a list of numbers", "write it like [0, 10, 50]")
        self.count(node.span, len(node.items))
        key = node.items[0].span if node.items else node.span
        if key not in self._lists:
            self._lists[key] = np.array([self.number(item) for item in node.items], np.float64)
        return self._lists[key]

    def count(self, span: Span, parts: int) -> None:
        """Adds to the size of the model, as it would be with every name written out."""
        self._parts += parts
        if self._parts > limits.EXPANDED_PARTS:
            raise mistake(
                span,
                f"written out, the model has more than {limits.EXPANDED_PARTS:,} parts",
                "each use of `total` or of a `let` repeats it whole; use fewer, or use data files",
            )

    def text(self, node: Node) -> str:
        node = self.resolve(node)
        if isinstance(node, syntax.Text):
            return node.value
        if isinstance(node, Name) and node.name not in self.names:
            return node.name
        if isinstance(node, Name) and self.names[node.name] == Term(Variable(node.name)):
            return node.name
        raise mistake(node.span, "expected text", f'write it as "{shorten(node.span.text)}"')

    def choice(self, node: Node, what: str, options: Sequence[str]) -> str:
        node = self.resolve(node)
        written = node.span.text
        if isinstance(node, syntax.Text | Name):
            written = node.value if isinstance(node, syntax.Text) else node.name
        if written.strip().lower() in options:
            return written.strip().lower()
        message = f"{what} cannot be `{shorten(written)}`"
        raise mistake(node.span, message, choices(written, options))

    def flag(self, node: Node, what: str) -> bool:
        return self.choice(node, what, ("true", "false")) == "true"

    def term(self, node: Node, local: Mapping[str, Term] | None = None, depth: int = 0) -> Term:
        """The node as arithmetic. `local` names hide those of the model."""
        if depth > limits.EXPRESSION_DEPTH:
            raise too_deep(node.span)
        if isinstance(node, Name) and local and node.name in local:
            return local[node.name]
        node = self.resolve(node)
        if isinstance(node, syntax.Literal):
            return Term(Number(node.value))
        if isinstance(node, Name):
            return self._named(node, local or {})
        if isinstance(node, Chain):
            return self._chain(node, self.terms(node.operands, local, depth))
        if isinstance(node, Call):
            return self._call(node, local, depth)
        kind, help = _KINDS[type(node)]
        raise mistake(node.span, f"expected a number, but this is {kind}", help)

    def terms(
        self, nodes: Sequence[Node], local: Mapping[str, Term] | None = None, depth: int = 0
    ) -> list[Term]:
        terms = []
        with self.findings.together():
            for node in nodes:
                with self.findings.attempt():
                    terms.append(self.term(node, local, depth + 1))
        return terms

    def _named(self, node: Name, local: Mapping[str, Term]) -> Term:
        value = self.names.get(node.name) or local.get(node.word)
        if value is None and node.word == "total":
            value = self.total
            if value is None:
                message = "`total` can be used only in a report"
                raise mistake(node.span, message, "name the risks themselves here")
        if isinstance(value, Term):
            self.count(node.span, value.size)
            return value
        if value is not None:
            raise already_reported()
        name = shorten(node.name)
        if node.name in self.later:
            message = f"`{name}` is used before it has a value"
            raise mistake(node.span, message, f"define `{name}` above this line")
        known = [*self.names, *local, *(["total"] if self.total else [])]
        help = suggestion(node.name, known) or f"define it with `let {name} = ...` or as a risk"
        raise mistake(node.span, f"`{name}` is not defined", help)

    def _chain(self, node: Chain, terms: list[Term]) -> Term:
        constant = all(isinstance(term.expression, Number) for term in terms)
        if node.operators[0] in "+-" and not constant:
            signs = [1, *(1 if operator == "+" else -1 for operator in node.operators)]
            tree = signed_sum([(s, term.expression) for s, term in zip(signs, terms, strict=True)])
            levels = min(len(terms) - 1, len(terms).bit_length() + 1)
            return _bounded(node.span, tree, terms, levels)
        result = terms[0]
        for operator, term in zip(node.operators, terms[1:], strict=True):
            result = _apply(node.span, operator, result, term)
        return result

    def _call(self, call: Call, local: Mapping[str, Term] | None, depth: int) -> Term:
        function, span = call.function.word, call.span
        if function not in FUNCTIONS:
            help = _INSTEAD.get(function)
            raise mistake(
                call.function.span,
                f"`{shorten(call.function.name)}` is not a function of arithmetic",
                help or suggestion(function, FUNCTIONS) or f"use {listing(FUNCTIONS, 'or')}",
            )
        if function in ("min", "max"):
            if len(call.arguments) < 2 or any(argument.name for argument in call.arguments):
                message = f"`{function}` takes two or more values, without names"
                raise mistake(span, message, f"write, for example, `{function}(Motor, 100)`")
            terms = self.terms([argument.value for argument in call.arguments], local, depth)
            return joined(span, function, terms)
        parameters = ("loss", "attach", "limit") if function == "layer" else ("value",)
        with self.findings.together():
            nodes = bind(call, self.findings, parameters, required=parameters[:1])
            values = dict(zip(nodes, self.terms(list(nodes.values()), local, depth), strict=True))
        if function != "layer":
            return _apply(span, function, values["value"])
        return _layer(span, nodes, values)


def joined(span: Span, operation: str, terms: list[Term]) -> Term:
    """The `min` or the `max` of the terms, as a tree of logarithmic depth."""
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        odd = terms[-1:] if len(terms) % 2 else []
        terms = [_apply(span, operation, a, b) for a, b in pairs] + odd
    return terms[0]


def _layer(span: Span, nodes: Mapping[str, Node], values: Mapping[str, Term]) -> Term:
    if len(values) == 1:
        help = "write, for example, `layer(Motor, attach = 50, limit = 200)`"
        raise mistake(span, "`layer` needs `attach`, `limit` or both", help)
    excess = values["loss"]
    if "attach" in values:
        excess = _apply(span, "-", excess, values["attach"])
    excess = _apply(span, "max", excess, Term(Number(0.0)))
    if "limit" not in values:
        return excess
    limit = values["limit"].expression
    if isinstance(limit, Number) and limit.value < 0:
        help = "`limit` is the most that the layer pays"
        raise mistake(nodes["limit"].span, "a layer's limit cannot be negative", help)
    return _apply(span, "min", excess, values["limit"])


def _apply(span: Span, operation: str, *operands: Term) -> Term:
    tree = Apply(operation, tuple(operand.expression for operand in operands))
    if operation == "/" and tree.operands[1] == Number(0.0):
        raise mistake(span, "this divides by zero", _UNDEFINED["/"])
    if not all(isinstance(operand, Number) for operand in tree.operands):
        return _bounded(span, tree, operands, 1)
    value = float(evaluate(tree, {}))
    at_pole = operation == "norminv" or tree.operands[0] == Number(0.0)
    if math.isnan(value) or (math.isinf(value) and at_pole):
        raise mistake(span, "this has no value", _UNDEFINED.get(operation))
    if math.isinf(value):
        raise mistake(span, "this number is too large", "numbers go up to 1e308")
    return Term(Number(value))


def _bounded(span: Span, tree: Expression, parts: Sequence[Term], levels: int) -> Term:
    size = sum(part.size for part in parts) + max(1, len(parts) - 1)
    depth = max(part.depth for part in parts) + levels
    if depth > limits.EXPRESSION_DEPTH:
        raise too_deep(span)
    if size > limits.EXPRESSION_SIZE:
        raise mistake(
            span,
            f"written out, this expression has more than {limits.EXPRESSION_SIZE:,} parts",
            "each use of `total` or of a `let` repeats its whole expression; use fewer",
        )
    return Term(tree, size, depth)


def too_deep(span: Span) -> ModelError:
    message = f"this expression is more than {limits.EXPRESSION_DEPTH} operations deep"
    return mistake(span, message, "simplify it")
