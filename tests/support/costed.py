"""Small models, and their resource reports with nothing timed."""

from qopula import parse
from qopula.costing.estimate import resources

NORMALS = """
risk A ~ normal(mean = 10, sd = 1)
risk B ~ normal(mean = 10, sd = 1)
copula gaussian(rho = 0.5)
"""
ONE_NORMAL = "risk A ~ normal(mean = 10, sd = 1)\n"
UNTIMED = {"physical": False, "samples_per_second": 1e7, "curve": "none"}


def costed(text, settings=None, **options):
    return resources(parse(text, settings=settings), **UNTIMED | options)
