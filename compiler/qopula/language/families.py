"""Builds marginals from calls, by the table of families."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from qopula.language.arguments import as_call, bind, known_family
from qopula.language.diagnostics import mistake
from qopula.language.generated import GENERATED
from qopula.language.modules import SUBMODEL
from qopula.language.observed import DATA
from qopula.language.rows import Request, Row, building
from qopula.language.scope import FUNCTIONS, Scope, Term
from qopula.language.sources import (
    Observations,
    Sources,
)
from qopula.language.syntax import Call, Given, Node
from qopula.model import limits
from qopula.model.expression import Expression, Variable, variables
from qopula.model.family import Family
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.empirical import Empirical
from qopula.model.marginals.families import FAMILIES
from qopula.model.marginals.zero import with_zero
from qopula.model.spelling import listing

_ROWS: tuple[Family | Row, ...] = (
    *FAMILIES.values(),
    DATA,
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
    "bernoulli": "binomial",
    "constant": "discrete",
}
_PROCESS = {name: Term(Variable(name)) for name in ("x", "t")}


class Families:
    """`observations` holds the data behind each risk, or None for a risk that failed its check."""

    def __init__(self, scope: Scope, sources: Sources) -> None:
        self.scope, self.sources, self.findings = scope, sources, scope.findings
        self.observations: dict[str, Observations | None] = {}

    def marginal(self, node: Node, risk: str, depth: int = 0) -> Marginal:
        if isinstance(node, Given):
            if isinstance(node.value, Marginal):
                return node.value
            assert isinstance(node.value, Observations)
            self.observations[risk] = node.value
            with building(node, {}, None):
                return Empirical(node.value.column.values)
        if depth > limits.NESTED_MARGINALS:
            message = f"marginals are nested more than {limits.NESTED_MARGINALS} deep"
            raise mistake(node.span, message, "merge the frequencies into one")
        call = as_call(node, "a single distribution", "lognormal(mean = 100, cv = 0.3)")
        family = MARGINALS[known_family(call, "marginal", list(MARGINALS), _MARGINAL_SYNONYMS)]
        with self.findings.together():
            if isinstance(family, Row):
                nodes, marginal = self._read(family, call, risk, depth)
            else:
                positional = [parameter.name for parameter in family.parameters]
                nodes = bind(call, self.findings, positional, named=["zero"])
                values = self._values(family, nodes, risk, depth)
            zero = self.scope.number(nodes["zero"]) if "zero" in nodes else None
        with building(call, nodes, family.usage):
            if isinstance(family, Family):
                marginal = family.build(values)
            return marginal if zero is None else with_zero(marginal, zero)

    def _read(
        self, row: Row, call: Call, risk: str, depth: int
    ) -> tuple[Mapping[str, Node], Marginal]:
        def observe(observed: Observations) -> None:
            if not depth:
                self.observations[risk] = observed

        named = [*row.named, "zero"]
        with self.findings.together():
            nodes = bind(call, self.findings, row.positional, named=named, required=row.required)
        with building(call, nodes, row.usage):
            return nodes, row.make(Request(call, nodes, risk, self.scope, self.sources, observe))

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
        }
        for parameter in family.parameters:
            if node := nodes.get(parameter.name):
                with self.findings.attempt():
                    values[parameter.name] = readers[parameter.kind](node)
        return values

    def _part(self, node: Node, risk: str, depth: int) -> Marginal | float:
        """A marginal inside another, where a number stands for a constant."""
        is_family = isinstance(node, Call) and node.function.word not in FUNCTIONS
        return self.marginal(node, risk, depth) if is_family else self.scope.number(node)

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
