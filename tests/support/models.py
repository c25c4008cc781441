"""Models that the tests of the whole product share."""

from pathlib import Path

import qopula

EXAMPLES = Path(__file__).parents[2] / "examples"

PAIR = """
risk A ~ normal(mean = 10, sd = 1)
risk B ~ normal(mean = 20, sd = 2)
copula gaussian(rho = 0.5)
"""
"""The total is normal, with mean 30 and variance 7."""

PAPER = PAIR + "set method = reweight\nset marginals = hermite\n"


def model_of(text: str, **settings: object) -> qopula.Model:
    return qopula.parse(text + "".join(f"\nset {key} = {value}" for key, value in settings.items()))


def example(name: str, **settings: object) -> qopula.Model:
    return qopula.with_settings(qopula.load(EXAMPLES / f"{name}.risk"), settings)
