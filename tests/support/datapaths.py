"""Small datapaths, and their values on every branch."""

import numpy as np

from qopula.datapath.evaluate import evaluate, flag_probability, source_probabilities, sources
from qopula.datapath.fixed import Fixed
from qopula.datapath.nodes import Source


def source(name, width, seed=0):
    """A source with a random law."""
    return Source(name, 2**width - 1, np.random.default_rng(seed).dirichlet(np.full(2**width, 4)))


def even(name, width, unit=1.0, offset=0.0):
    """A number spread evenly over 2^width points."""
    return Fixed(Source(name, 2**width - 1, np.ones(1)), unit, offset)


def grid(*nodes):
    """Inputs that broadcast to every combination of the nodes' integers."""
    return dict(zip(nodes, np.ix_(*(np.arange(node.top + 1) for node in nodes)), strict=True))


def read(x, inputs):
    """The real values of `x`, after checking that its integers fit its register."""
    ints = evaluate([x.node], inputs)[x.node]
    assert 0 <= ints.min() <= ints.max() <= x.node.top
    return x.read(ints)


def amplitude(flag):
    """P(flag = 1), summed over every branch of the flag's sources."""
    inputs = grid(*sources(flag))
    weights = flag_probability(flag, inputs)
    for node, ints in inputs.items():
        weights = weights * source_probabilities(node)[ints]
    return float(weights.sum())
