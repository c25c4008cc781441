"""Builds copulas from calls, by the table of families."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from qopula.data.matrices import complete_matrix
from qopula.language.arguments import as_call, bind, known_family
from qopula.language.dependence import RANK_CORRELATIONS, RankFit, Risks, whole_rows
from qopula.language.diagnostics import mistake
from qopula.language.frames import matrix_for
from qopula.language.rows import building
from qopula.language.scope import Scope
from qopula.language.sources import FILE_ARGUMENTS, Sources, file_errors
from qopula.language.syntax import Call, Given, Items, Name, Node, Numbers, Text
from qopula.model.arrays import Floats
from qopula.model.copulas.base import Copula
from qopula.model.copulas.families import FAMILIES, CopulaFamily
from qopula.model.origin import Origin
from qopula.model.spelling import listing

_SYNONYMS = {"normal": "gaussian", "student_t": "t", "student": "t", "data": "empirical"}
_TIES = ("match", "ignore")

# How far a pair may lie from the mean over pairs before the averaging is worth a warning. A stated
# matrix is meant as it stands, while coefficients from data scatter by chance.
_UNEVEN_AS_STATED = 0.01
_UNEVEN_IN_DATA = 0.05


def bind_copula(call: Call, scope: Scope) -> tuple[CopulaFamily, dict[str, Node]]:
    """The family that a call names, and the call's arguments by name."""
    family = FAMILIES[known_family(call, "copula", list(FAMILIES), _SYNONYMS)]
    positional = [parameter.name for parameter in family.parameters]
    takes_matrix = any(parameter.kind == "dependence" for parameter in family.parameters)
    named = ("ties", *FILE_ARGUMENTS) if takes_matrix else ()
    return family, bind(call, scope.findings, positional, named=named)


def check_copula(node: Node, risks: Risks, scope: Scope, sources: Sources) -> Copula:
    if isinstance(node, Given):
        assert isinstance(node.value, Copula)
        if node.value.dimension != len(risks):
            message = f"the copula joins {node.value.dimension} risks, not {len(risks)}"
            raise mistake(node.span, message, "give one with a dimension for each risk")
        if node.value.rows() is None:
            return node.value
        # The copula of a table fits only that table's marginals, so it is taken from these risks.
        node = Name(node.span, "empirical")
    call = as_call(node, "a copula", "gaussian(rho = 0.5)")
    with scope.findings.together():
        family, nodes = bind_copula(call, scope)
        arguments = _Arguments(family, nodes, risks, scope, sources)
    if family.from_rows:
        rows = whole_rows(call.span, f"`copula {family.name}`", risks)
        copula: Copula = family.make(rows.values, rows.weights)
        return copula.with_origin(rows.origin)
    with building(call, nodes, family.usage):
        return arguments.build().with_origin(arguments.origin)


class _Arguments:
    """The values of a call's arguments, and the file or the rows that they came from."""

    def __init__(
        self,
        family: CopulaFamily,
        nodes: Mapping[str, Node],
        risks: Risks,
        scope: Scope,
        sources: Sources,
    ) -> None:
        self.family, self.nodes, self.risks = family, nodes, risks
        self.scope, self.sources = scope, sources
        self.origin: Origin | None = None
        self.fit: RankFit | None = None
        self.values: dict[str, object] = {}
        for parameter in family.parameters:
            if node := nodes.get(parameter.name):
                with scope.findings.attempt():
                    if parameter.kind == "dependence":
                        self.values[parameter.name] = self._dependence(parameter.name, node)
                    elif parameter.kind == "flag":
                        self.values[parameter.name] = scope.flag(node, "this switch")
                    else:
                        self.values[parameter.name] = scope.number(node)

    def _dependence(self, key: str, node: Node) -> object:
        scope, names = self.scope, list(self.risks)
        node = scope.resolve(node)
        if isinstance(node, Text):
            matrix, self.origin = self.sources.matrix_file(node, self.nodes, names)
            return matrix
        for option in FILE_ARGUMENTS:
            if option in self.nodes:
                message = f"`{option}` describes a matrix file, but none is named"
                raise mistake(self.nodes[option].span, message, f"remove `{option}`")
        if isinstance(node, Name) and node.word == "data" and not scope.is_number(node):
            self.fit = RankFit(key, node.span, self.risks, scope.findings)
            self.origin = self.fit.rows.origin
            return self.fit.observed
        if isinstance(node, Given):
            return matrix_for(node.value, names, node.span)
        if not isinstance(node, Items | Numbers):
            return scope.number(node)
        items = [scope.resolve(item) for item in node.items] if isinstance(node, Items) else []
        if not items or not all(isinstance(item, Items | Numbers) for item in items):
            help = "write it like [[1, 0.5], [0.5, 1]]"
            raise mistake(node.span, "a matrix is a list of rows", help)
        with file_errors(node.span):
            return complete_matrix([scope.numbers(item) for item in items], names)

    def _ties(self) -> str | None:
        if "ties" not in self.nodes:
            return None
        if self.fit is None:
            help = "write `tau = data` or `spearman = data` beside it, or remove `ties`"
            message = "`ties` concerns a rank correlation that is taken from data"
            raise mistake(self.nodes["ties"].span, message, help)
        return self.scope.choice(self.nodes["ties"], "`ties`", _TIES)

    def build(self) -> Copula:
        family, fit, ties = self.family, self.fit, self._ties()
        values = self.values
        if fit and ties == "match" and len(self.risks) > 1:
            if not family.pairwise:
                family.build(values, len(self.risks))  # refuses a sign that the family cannot have
            values = {**values, fit.key: fit.matched(family, values)}
        copula: Copula = family.build(values, len(self.risks))
        if fit and ties is None and len(self.risks) > 1:
            fit.warn_of_ties(family, values)
        for key in RANK_CORRELATIONS.keys() & values.keys():
            if not family.pairwise and np.ndim(matrix := np.asarray(self.values[key])):
                self._warn_of_averaging(key, matrix, list(self.risks))
        return copula

    def _warn_of_averaging(self, key: str, matrix: Floats, names: Sequence[str]) -> None:
        rows, columns = np.triu_indices(len(matrix), 1)
        pairs = matrix[rows, columns]
        if len(pairs) < 2:
            return
        worst = int(np.argmax(np.abs(pairs - pairs.mean())))
        if abs(pairs[worst] - pairs.mean()) > (_UNEVEN_IN_DATA if self.fit else _UNEVEN_AS_STATED):
            both = listing([names[rows[worst]], names[columns[worst]]])
            self.scope.findings.warn(
                f"`{self.family.name}` has one parameter, so every pair gets the mean `{key}` of "
                f"{pairs.mean():.3g}, although {both} have {pairs[worst]:.3g}; to keep each "
                "pair's own, use `t` or `gaussian`, or group the risks with `submodel`"
            )
