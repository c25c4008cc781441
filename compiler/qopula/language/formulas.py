"""Checks a report: one measure, or arithmetic on measures, constants and the reports above it."""

from __future__ import annotations

from dataclasses import replace

from qopula.language.diagnostics import ModelError, Span, already_reported, mistake
from qopula.language.reports import MEASURES, check_measure
from qopula.language.scope import FUNCTIONS, Scope, Term, too_deep
from qopula.language.syntax import Call, Chain, Comparison, Junction, Name, Node
from qopula.model import limits
from qopula.model.expression import Apply, Expression, Variable, variables
from qopula.model.model import Allocation, Curve, Formula, Measure
from qopula.model.spelling import shorten, suggestion


class Formulas:
    """In a formula, each measure is replaced by a variable whose name is its number."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self._numbers: dict[Measure, str] = {}
        self._measures: dict[str, Measure] = {}
        # The measures and the reports so far. A report that failed its check has no term.
        self._terms: dict[str, Term] = {}
        self._reports: set[str] = set()

    def report(self, name: str, node: Node) -> Measure:
        if isinstance(node, Comparison | Junction):
            help = f"write `prob({shorten(node.span.text)})`"
            raise mistake(node.span, "a report needs a measure, but this is a comparison", help)
        try:
            with self.scope.findings.together():
                numbered, found = self._numbered(node, 0)
            term = self.scope.term(numbered, self._terms)
        finally:
            self._reports.add(name)
        if not found:
            help = "write, for example, `var(99.5%)`"
            raise mistake(node.span, "a report needs a measure, but this is a constant", help)
        self._terms[_key(name)] = term
        if isinstance(term.expression, Variable):
            return self._measures[term.expression.name]
        used: dict[str, int] = {}
        expression = _renumbered(term.expression, used)
        return Formula(expression, tuple(self._measures[number] for number in used))

    def _numbered(self, node: Node, depth: int) -> tuple[Node, bool]:
        """The node with a name in place of each measure, and whether it holds any."""
        if depth > limits.EXPRESSION_DEPTH:
            raise too_deep(node.span)
        if isinstance(node, Name):
            return self._named(node, depth)
        if isinstance(node, Chain):
            operands, found = self._operands(node.operands, depth)
            if found and "^" in node.operators:
                raise _not_for_measures(node.span, "^")
            return replace(node, operands=operands), found
        if not isinstance(node, Call):
            return node, False
        if node.function.word in FUNCTIONS:
            if self._operands(tuple(argument.value for argument in node.arguments), depth)[1]:
                raise _not_for_measures(node.function.span, node.function.word)
            return node, False
        measure = check_measure(node, self.scope)
        number = self._numbers.setdefault(measure, str(len(self._numbers)))
        self._measures.setdefault(number, measure)
        self._terms[number] = Term(Variable(number))
        return self._single(Name(node.span, number), depth), True

    def _operands(self, nodes: tuple[Node, ...], depth: int) -> tuple[tuple[Node, ...], bool]:
        parts = []
        with self.scope.findings.together():
            for node in nodes:
                with self.scope.findings.attempt():
                    parts.append(self._numbered(node, depth + 1))
        return tuple(part for part, _ in parts), any(found for _, found in parts)

    def _named(self, node: Name, depth: int) -> tuple[Node, bool]:
        """A constant goes before a report of the same name, and a report before a risk."""
        if self.scope.is_number(node):
            return node, False
        if node.name in self._reports:
            if _key(node.name) not in self._terms:
                raise already_reported()
            self.scope.count(node.span, self._terms[_key(node.name)].size)
            return self._single(Name(node.span, _key(node.name)), depth), True
        name = shorten(node.name)
        if self.scope.word(node) in MEASURES:
            return self._numbered(Call(node.span, node, ()), depth)
        if self.scope.word(node) not in (None, "total"):
            help = suggestion(node.name, [*self.scope.names, *self._reports])
            help = help or "a report can use measures, constants and the reports above it"
            raise mistake(node.span, f"`{name}` is not defined", help)
        if variables(self.scope.term(node).expression):
            help = f"write, for example, `mean({name})` or `var(99.5%, of = {name})`"
            raise mistake(node.span, f"`{name}` is a loss, and a report needs a measure", help)
        return node, False

    def _single(self, node: Name, depth: int) -> Name:
        """Refuses a measure of several values, unless it is the whole report."""
        expression = self._terms[node.name].expression
        measure = self._measures[expression.name] if isinstance(expression, Variable) else None
        if depth and isinstance(measure, Curve | Allocation):
            message = f"`{shorten(node.span.text)}` has several values, so it must stand alone"
            raise mistake(node.span, message, "in arithmetic, use `var` or `tvar` at one level")
        return node


def _key(report: str) -> str:
    """A report's name among the terms. No name in a model can clash with it."""
    return f"report {report}"


def _not_for_measures(span: Span, operation: str) -> ModelError:
    message = f"`{operation}` cannot be applied to a measure"
    return mistake(span, message, "combine measures with `+`, `-`, `*` and `/`")


def _renumbered(expression: Expression, used: dict[str, int]) -> Expression:
    """The expression with its variables numbered from 0, in the order that `used` records."""
    if isinstance(expression, Variable):
        return Variable(str(used.setdefault(expression.name, len(used))))
    if isinstance(expression, Apply):
        operands = tuple(_renumbered(operand, used) for operand in expression.operands)
        return replace(expression, operands=operands)
    return expression
