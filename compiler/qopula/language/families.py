"""Builds marginals and copulas from calls, by the tables of families."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce

import numpy as np

from qopula.data.matrices import complete_matrix
from qopula.language.arguments import as_call, bind
from qopula.language.diagnostics import already_reported, mistake
from qopula.language.scope import FUNCTIONS, Scope, Term
from qopula.language.sources import (
    COLUMN_ARGUMENTS,
    FILE_ARGUMENTS,
    Observations,
    Sources,
    file_errors,
)
from qopula.language.syntax import Call, Given, Items, Name, Node, Numbers, Text
from qopula.model import limits
from qopula.model.arrays import Floats
from qopula.model.copulas import ranks
from qopula.model.copulas.base import Copula
from qopula.model.copulas.families import FAMILIES as COPULAS
from qopula.model.expression import Expression, Variable, variables
from qopula.model.family import ArgumentError, Family
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.empirical import Empirical
from qopula.model.marginals.families import FAMILIES as MARGINALS
from qopula.model.marginals.zero import with_zero
from qopula.model.spelling import choices, listing, shorten
from qopula_runtime.errors import InputError

_MARGINAL_SYNONYMS = {
    "gaussian": "normal",
    "t": "student_t",
    "gpd": "genpareto",
    "empirical": "data",
    "csv": "data",
    "bernoulli": "binomial",
    "constant": "discrete",
}
_COPULA_SYNONYMS = {"normal": "gaussian", "student_t": "t", "student": "t"}
_PROCESS = {name: Term(Variable(name)) for name in ("x", "t")}
_RANK_CORRELATIONS = {"tau": ranks.kendall_matrix, "spearman": ranks.spearman_matrix}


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
            with _building(node, {}, None):
                return Empirical(node.value.column.values)
        if depth > limits.NESTED_MARGINALS:
            message = f"marginals are nested more than {limits.NESTED_MARGINALS} deep"
            raise mistake(node.span, message, "merge the frequencies into one")
        call = as_call(node, "a single distribution", "lognormal(mean = 100, cv = 0.3)")
        kind = _known(call, "marginal", [*MARGINALS, "data"], _MARGINAL_SYNONYMS)
        family = MARGINALS.get(kind)
        with self.findings.together():
            if family:
                positional = [parameter.name for parameter in family.parameters]
                nodes = bind(call, self.findings, positional, named=["zero"])
                values = self._values(family, nodes, lambda _, n: self._part(n, risk, depth + 1))
            else:
                named = [*COLUMN_ARGUMENTS[1:], *FILE_ARGUMENTS[1:], "zero"]
                with self.findings.together():
                    positional = ["path", "column", "sheet"]
                    nodes = bind(call, self.findings, positional, named=named, required=["path"])
                observed = self.sources.column(nodes, risk)
                if not depth:
                    self.observations[risk] = observed
            zero = self.scope.number(nodes["zero"]) if "zero" in nodes else None
        with _building(call, nodes, family):
            marginal: Marginal = (
                family.build(values) if family else Empirical(observed.column.values)
            )
            return marginal if zero is None else with_zero(marginal, zero)

    def _part(self, node: Node, risk: str, depth: int) -> Marginal | float:
        """A marginal inside another, where a number stands for a constant."""
        is_family = isinstance(node, Call) and node.function.word not in FUNCTIONS
        return self.marginal(node, risk, depth) if is_family else self.scope.number(node)

    def copula(self, node: Node, risks: Sequence[str]) -> Copula:
        if isinstance(node, Given):
            assert isinstance(node.value, Copula)
            if node.value.dimension != len(risks):
                message = f"the copula joins {node.value.dimension} risks, not {len(risks)}"
                raise mistake(node.span, message, "give one with a dimension for each risk")
            return node.value
        call = as_call(node, "a copula", "gaussian(rho = 0.5)")
        family = COPULAS[_known(call, "copula", list(COPULAS), _COPULA_SYNONYMS)]
        takes_file = any(parameter.kind == "dependence" for parameter in family.parameters)
        with self.findings.together():
            positional = [parameter.name for parameter in family.parameters]
            nodes = bind(call, self.findings, positional, named=FILE_ARGUMENTS * takes_file)
            values = self._values(family, nodes, lambda k, _: self._dependence(k, nodes, risks))
        with _building(call, nodes, family):
            copula: Copula = family.build(values, len(risks))
        return copula

    def _values(
        self, family: Family, nodes: Mapping[str, Node], nested: Callable[[str, Node], object]
    ) -> dict[str, object]:
        """`nested` gives the value of a marginal or a dependence."""
        scope, values = self.scope, {}
        readers: Mapping[str, Callable[[Node], object]] = {
            "number": scope.number,
            "numbers": scope.numbers,
            "text": scope.text,
            "flag": lambda node: scope.flag(node, "this switch"),
            "qasm": self.sources.path,
            "expression": self._process_term,
        }
        for parameter in family.parameters:
            if node := nodes.get(parameter.name):
                with self.findings.attempt():
                    reader = readers.get(parameter.kind)
                    value = reader(node) if reader else nested(parameter.name, node)
                    values[parameter.name] = value
        return values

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

    def _dependence(self, key: str, nodes: Mapping[str, Node], risks: Sequence[str]) -> object:
        node = self.scope.resolve(nodes[key])
        if isinstance(node, Text):
            return self.sources.matrix(node, nodes, risks)
        for option in FILE_ARGUMENTS:
            if option in nodes:
                message = f"`{option}` describes a matrix file, but none is named"
                raise mistake(nodes[option].span, message, f"remove `{option}`")
        if isinstance(node, Name) and node.word == "data" and not self.scope.is_number(node):
            return self._from_data(key, node, risks)
        if not isinstance(node, Items | Numbers):
            return self.scope.number(node)
        items = [self.scope.resolve(item) for item in node.items] if isinstance(node, Items) else []
        if not items or not all(isinstance(item, Items | Numbers) for item in items):
            help = "write it like [[1, 0.5], [0.5, 1]]"
            raise mistake(node.span, "a matrix is a list of rows", help)
        with file_errors(node.span):
            return complete_matrix([self.scope.numbers(item) for item in items], risks)

    def _from_data(self, key: str, node: Node, risks: Sequence[str]) -> Floats:
        if key not in _RANK_CORRELATIONS:
            message = f"`{key}` cannot be taken from data; only a rank correlation can"
            raise mistake(node.span, message, "write `tau = data` or `spearman = data`")
        otherwise = f"or give `{key}` as a number or a matrix"
        if others := [risk for risk in risks if risk not in self.observations]:
            raise mistake(
                node.span,
                f"`{key} = data` needs data for every risk; there is none for {listing(others)}",
                f"read each risk with `data(...)`, {otherwise}",
            )
        observed = [found for risk in risks if (found := self.observations[risk])]
        if len(observed) < len(risks):
            raise already_reported()
        for risk, found in zip(risks, observed, strict=True):
            if found.origin != observed[0].origin:
                raise mistake(
                    node.span,
                    f"`{key} = data` needs rows that pair up, but {listing([risks[0], risk])} "
                    "come from different tables",
                    f"put the risks side by side in one table, {otherwise}",
                )
        columns = [found.column for found in observed]
        shared = reduce(
            lambda a, b: np.intersect1d(a, b, assume_unique=True), [c.lines for c in columns]
        )
        if len(shared) < 2:
            message = f"`{key} = data` needs two or more rows with a value for every risk"
            raise mistake(node.span, message, f"add such rows, {otherwise}")
        if any(len(column.lines) > len(shared) for column in columns):
            self.findings.warn(
                f"`{key} = data` uses only the {len(shared):,} rows with a value for every risk"
            )
        table = np.column_stack([c.values[np.searchsorted(c.lines, shared)] for c in columns])
        if flat := [risk for risk, x in zip(risks, table.T, strict=True) if x.min() == x.max()]:
            message = f"every row has the same value for {listing(flat)}, so there are no ranks"
            raise mistake(node.span, message, f"leave such risks out, {otherwise}")
        return _RANK_CORRELATIONS[key](table)


def _known(call: Call, what: str, names: Sequence[str], synonyms: Mapping[str, str]) -> str:
    word = call.function.word
    if word not in names:
        message = f"there is no {what} `{shorten(call.function.name)}`"
        raise mistake(call.function.span, message, choices(synonyms.get(word, word), names))
    return word


@contextmanager
def _building(call: Node, nodes: Mapping[str, Node], family: Family | None) -> Iterator[None]:
    """Points a family's complaint at the argument behind it."""
    usage = f"write {family.usage}" if family else "correct this value"
    try:
        yield
    except ArgumentError as error:
        node = nodes.get(error.argument or "", call)
        raise mistake(node.span, str(error), error.help or usage) from None
    except InputError as error:
        raise mistake(call.span, str(error), None) from None
