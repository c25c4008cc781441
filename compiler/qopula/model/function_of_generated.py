"""A function of a risk that only a circuit gives."""

from __future__ import annotations

from qopula.model.copulas.elliptical import Independent
from qopula.model.expression import Apply, Expression, Variable, format_expression
from qopula.model.family import as_operand
from qopula.model.marginals.base import Marginal
from qopula.model.model import Model, Risk
from qopula.model.submodel import Submodel
from qopula.model.transformed import LOSS

_NAME = Variable("X")


class FunctionOfGenerated(Submodel):
    """It has no known distribution either. It is a module of one risk, whose total it is."""

    def __init__(self, base: Marginal, function: Expression) -> None:
        super().__init__(Model((Risk(_NAME.name, base),), Independent(1), _renamed(function), ()))
        self._base = base

    @property
    def parts(self) -> tuple[Marginal, ...]:
        return (self._base,)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._base.warnings

    def describe(self) -> str:
        return f"{format_expression(self.model.total)}, where X is {self._base.describe()}"

    def source(self) -> str | None:
        base = self._base.source()
        return base and format_expression(self.model.total, {_NAME: as_operand(base)})


def _renamed(node: Expression) -> Expression:
    if isinstance(node, Apply):
        return Apply(node.operation, tuple(map(_renamed, node.operands)))
    return _NAME if node == LOSS else node
