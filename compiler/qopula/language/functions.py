"""Finds the marginal in arithmetic that stands where a marginal should."""

from __future__ import annotations

from collections.abc import Container, Iterator
from dataclasses import replace

from qopula.language.diagnostics import mistake
from qopula.language.scope import FUNCTIONS, Scope, Term
from qopula.language.syntax import Call, Chain, Name, Node
from qopula.model.expression import Expression, variables
from qopula.model.spelling import listing
from qopula.model.transformed import LOSS


def _operands(node: Node) -> tuple[Node, ...]:
    if isinstance(node, Call):
        return tuple(argument.value for argument in node.arguments)
    return node.operands if isinstance(node, Chain) else ()


def marginals_in(node: Node, families: Container[str]) -> Iterator[Call]:
    """The outermost calls of a family. A call of an unknown name with none inside counts too."""
    if isinstance(node, Call) and node.function.word in families:
        yield node
        return
    inner = [call for operand in _operands(node) for call in marginals_in(operand, families)]
    is_unknown = isinstance(node, Call) and node.function.word not in FUNCTIONS
    yield from [node] if isinstance(node, Call) and is_unknown and not inner else inner


def function_of(call: Call, node: Node, scope: Scope) -> Expression:
    """The arithmetic of `node`, with `LOSS` in place of the marginal `call`."""

    def without(part: Node) -> Node:
        if part is call:
            return Name(call.span, LOSS.name)
        if isinstance(part, Chain):
            return replace(part, operands=tuple(map(without, part.operands)))
        if isinstance(part, Call):
            arguments = (replace(each, value=without(each.value)) for each in part.arguments)
            return replace(part, arguments=tuple(arguments))
        return part

    function = scope.term(without(node), {LOSS.name: Term(LOSS)}).expression
    if risks := sorted(variables(function) - {LOSS.name}):
        help = "join risks with a `copula`, or combine them in `total = ...`"
        raise mistake(node.span, f"a marginal cannot depend on {listing(risks)}", help)
    return function
