"""Builds copulas from calls, by the table of families."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from qopula.data.matrices import complete_matrix
from qopula.language.arguments import as_call, bind, known_family
from qopula.language.diagnostics import already_reported, mistake
from qopula.language.rows import building
from qopula.language.scope import Scope
from qopula.language.sources import (
    FILE_ARGUMENTS,
    Observations,
    Sources,
    file_errors,
)
from qopula.language.syntax import Given, Items, Name, Node, Numbers, Text
from qopula.model.arrays import Floats
from qopula.model.copulas import ranks
from qopula.model.copulas.base import Copula
from qopula.model.copulas.families import FAMILIES as COPULAS
from qopula.model.family import Family
from qopula.model.spelling import listing

_COPULA_SYNONYMS = {"normal": "gaussian", "student_t": "t", "student": "t"}
_RANK_CORRELATIONS = {"tau": ranks.kendall_matrix, "spearman": ranks.spearman_matrix}


class Copulas:
    """`observations` holds the data behind each risk, or None for a risk that failed its check."""

    def __init__(
        self, scope: Scope, sources: Sources, observations: Mapping[str, Observations | None]
    ) -> None:
        self.scope, self.sources, self.findings = scope, sources, scope.findings
        self.observations = observations

    def copula(self, node: Node, risks: Sequence[str]) -> Copula:
        if isinstance(node, Given):
            assert isinstance(node.value, Copula)
            if node.value.dimension != len(risks):
                message = f"the copula joins {node.value.dimension} risks, not {len(risks)}"
                raise mistake(node.span, message, "give one with a dimension for each risk")
            return node.value
        call = as_call(node, "a copula", "gaussian(rho = 0.5)")
        family = COPULAS[known_family(call, "copula", list(COPULAS), _COPULA_SYNONYMS)]
        takes_file = any(parameter.kind == "dependence" for parameter in family.parameters)
        with self.findings.together():
            positional = [parameter.name for parameter in family.parameters]
            nodes = bind(call, self.findings, positional, named=FILE_ARGUMENTS * takes_file)
            values = self._values(family, nodes, risks)
        with building(call, nodes, family.usage):
            copula: Copula = family.build(values, len(risks))
        return copula

    def _values(
        self, family: Family, nodes: Mapping[str, Node], risks: Sequence[str]
    ) -> dict[str, object]:
        values: dict[str, object] = {}
        for parameter in family.parameters:
            if node := nodes.get(parameter.name):
                with self.findings.attempt():
                    if parameter.kind == "dependence":
                        values[parameter.name] = self._dependence(parameter.name, nodes, risks)
                    elif parameter.kind == "flag":
                        values[parameter.name] = self.scope.flag(node, "this switch")
                    else:
                        values[parameter.name] = self.scope.number(node)
        return values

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
