"""Short ways to build marginals and copulas."""

from qopula.model.copulas.families import FAMILIES as COPULAS
from qopula.model.marginals.families import FAMILIES as MARGINALS


def marginal(family, /, **arguments):
    return MARGINALS[family].build(arguments)


def copula(family, dimension=2, /, **arguments):
    return COPULAS[family].build(arguments, dimension)
