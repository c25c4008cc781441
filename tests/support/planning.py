"""Shortcuts from a model's text to the planner's own values."""

import qopula
from qopula.schedule.job import plan_job

NORMALS = """
risk A ~ normal(mean = 10, sd = 3)
risk B ~ normal(mean = 0, sd = 4)
copula gaussian(rho = 0.5)
"""
"""The total is normal, with mean 10 and variance 37."""


def job_of(text, **settings):
    return plan_job(qopula.parse(text, settings=settings))


def quantity_of(text, **settings):
    (composition,) = job_of(text, **settings).compositions.values()
    return composition.estimands[0].quantity
