"""Short ways to build marginals and copulas."""

from qopula.language.reading import parse
from qopula.model.copulas.families import FAMILIES as COPULAS
from qopula.model.marginals.families import FAMILIES as MARGINALS


def marginal(family, /, **arguments):
    return MARGINALS[family].build(arguments)


def written(text):
    """The marginal that this text is in a model."""
    return parse(f"risk A ~ {text}\nreport capital = var(99%)").risks[0].marginal


def copula(family, dimension=2, /, **arguments):
    return COPULAS[family].build(arguments, dimension)
