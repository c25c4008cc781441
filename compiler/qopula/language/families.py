"""Builds marginals from calls, by the table of families."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from qopula.language.arguments import as_call, bind, known_family
from qopula.language.diagnostics import mistake
from qopula.language.events import EVENTS
from qopula.language.functions import function_of, marginals_in
from qopula.language.generated import GENERATED
from qopula.language.modules import SUBMODEL
from qopula.language.observed import DATA
from qopula.language.rows import Request, Row, building
from qopula.language.scope import FUNCTIONS, Scope, Term
from qopula.language.sources import Sources
from qopula.language.syntax import Call, Given, Items, Node, Numbers
from qopula.model import limits
from qopula.model.expression import Expression, Variable, variables
from qopula.model.family import Family
from qopula.model.function_of_generated import FunctionOfGenerated
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.families import FAMILIES
from qopula.model.marginals.zero import with_zero
from qopula.model.spelling import listing
from qopula.model.transformed import transformed

_ROWS: tuple[Family | Row, ...] = (
    *FAMILIES.values(),
    DATA,
    EVENTS,
    *GENERATED,
    SUBMODEL,
)
MARGINALS: Mapping[str, Family | Row] = {row.name: row for row in _ROWS}
"""Every marginal of the language: those of `model/`, and those that read a file."""

_MARGINAL_SYNONYMS = {
    "gaussian": "normal",
    "t": "student_t",
    "gpd": "genpareto",
    "empirical": "data",
    "csv": "data",
    "fisk": "loglogistic",
    "elt": "events",
    "constant": "discrete",
}
_PROCESS = {name: Term(Variable(name)) for name in ("x", "t")}


class Families:
    def __init__(self, scope: Scope, sources: Sources) -> None:
        self.scope, self.sources, self.findings = scope, sources, scope.findings

    def marginal(self, node: Node, risk: str, depth: int = 0) -> Marginal:
        if isinstance(node, Given):
            assert isinstance(node.value, Marginal)
            return node.value
        if depth > limits.NESTED_MARGINALS:
            message = f"marginals are nested more than {limits.NESTED_MARGINALS} deep"
            raise mistake(node.span, message, "merge some of them into one")
        calls = list(marginals_in(node, MARGINALS))
        if calls and calls[0] is not node:
            return self._function(node, calls, risk, depth)
        call = as_call(node, "a single distribution", "lognormal(mean = 100, cv = 0.3)")
        family = MARGINALS[known_family(call, "marginal", list(MARGINALS), _MARGINAL_SYNONYMS)]
        with self.findings.together():
            if isinstance(family, Row):
                nodes, marginal = self._read(family, call, risk)
            else:
                positional = [parameter.name for parameter in family.parameters]
                nodes = bind(call, self.findings, positional, named=["zero"])
                values = self._values(family, nodes, risk, depth)
            zero = self.scope.number(nodes["zero"]) if "zero" in nodes else None
        with building(call, nodes, family.usage):
            if isinstance(family, Family):
                marginal = family.build(values)
            return marginal if zero is None else with_zero(marginal, zero)

    def _function(self, node: Node, calls: list[Call], risk: str, depth: int) -> Marginal:
        """Arithmetic on one marginal, the first of `calls`."""
        for call in calls:
            known_family(call, "marginal", [*MARGINALS, *FUNCTIONS], _MARGINAL_SYNONYMS)
        if len(calls) > 1:
            raise mistake(
                calls[1].span,
                "arithmetic can hold only one marginal, and this is a second",
                "make each a risk, and combine them in `total = ...`; a loss net of an unlimited "
                "layer is `min(loss, attach)`",
            )
        with self.findings.together():
            with self.findings.attempt():
                base = self.marginal(calls[0], risk, depth + 1)
            function = function_of(calls[0], node, self.scope)
        with building(node, {}, None):
            return (transformed if base.has_cdf else FunctionOfGenerated)(base, function)

    def _read(self, row: Row, call: Call, risk: str) -> tuple[Mapping[str, Node], Marginal]:
        named = [*row.named, "zero"]
        with self.findings.together():
            nodes = bind(call, self.findings, row.positional, named=named, required=row.required)
        with building(call, nodes, row.usage):
            return nodes, row.make(Request(call, nodes, risk, self.scope, self.sources))

    def _values(
        self, family: Family, nodes: Mapping[str, Node], risk: str, depth: int
    ) -> dict[str, object]:
        scope, values = self.scope, {}
        readers: Mapping[str, Callable[[Node], object]] = {
            "number": scope.number,
            "numbers": scope.numbers,
            "text": scope.text,
            "flag": lambda node: scope.flag(node, "this switch"),
            "qasm": self.sources.path,
            "expression": self._process_term,
            "marginal": lambda node: self._part(node, risk, depth + 1),
            "marginals": lambda node: self._parts(node, risk, depth + 1),
        }
        for parameter in family.parameters:
            if node := nodes.get(parameter.name):
                with self.findings.attempt():
                    values[parameter.name] = readers[parameter.kind](node)
        return values

    def _part(self, node: Node, risk: str, depth: int) -> Marginal | float:
        """A marginal inside another, where a number stands for a constant."""
        if any(marginals_in(node, MARGINALS)):
            return self.marginal(node, risk, depth)
        return self.scope.number(node)

    def _parts(self, node: Node, risk: str, depth: int) -> list[Marginal | float]:
        node = self.scope.resolve(node)
        if isinstance(node, Numbers):
            return list(self.scope.numbers(node))
        if not isinstance(node, Items):
            help = "write it like [exponential(mean = 1), exponential(mean = 20)]"
            raise mistake(node.span, "expected a list of marginals", help)
        parts = []
        with self.findings.together():
            for item in node.items:
                with self.findings.attempt():
                    parts.append(self._part(item, risk, depth))
        return parts

    def _process_term(self, node: Node) -> Expression:
        expression = self.scope.term(node, _PROCESS).expression
        used = variables(expression)
        if risks := sorted(used - _PROCESS.keys()):
            help = "use `x` for the process's own value and `t` for time"
            raise mistake(node.span, f"a process cannot depend on {listing(risks)}", help)
        for name in sorted(used & self.scope.names.keys()):
            meaning = "the process's value" if name == "x" else "time"
            self.findings.warn(
                f"in a drift or a volatility `{name}` is {meaning}, not the model's own `{name}`"
            )
        return expression
