"""Small datapaths, and their values on every branch."""

import random

import numpy as np

from qopula.datapath.evaluate import (
    evaluate,
    flag_probability,
    ordered,
    source_probabilities,
    sources,
)
from qopula.datapath.fixed import Fixed
from qopula.datapath.nodes import Source, word_type


def source(name, width, seed=0):
    """A source with a random law."""
    return Source(name, 2**width - 1, np.random.default_rng(seed).dirichlet(np.full(2**width, 4)))


def even(name, width, unit=1.0, offset=0.0):
    """A number spread evenly over 2^width points."""
    return Fixed(Source(name, 2**width - 1, np.ones(1)), unit, offset)


def grid(*nodes):
    """Inputs that broadcast to every combination of the nodes' integers."""
    return dict(zip(nodes, np.ix_(*(np.arange(node.top + 1) for node in nodes)), strict=True))


def spread(node, count, seed=0, centre=0):
    """Integers of the node: even ones, and ones at every distance from `centre` and the top."""
    rng = random.Random(seed)
    ints = []
    for k in range(count):
        near = rng.randint(0, node.top) >> rng.randint(0, node.width)
        ints.append([rng.randint(0, node.top), centre + near, centre - near, -1 - near][k % 4])
    return np.array([n % (node.top + 1) for n in ints], dtype=word_type(node.width))


def read(x, inputs):
    """The real values of `x`, after checking that every integer on the way fits its register."""
    newest = max((node.serial for node in inputs), default=-1)
    found = evaluate([x.node, *(node for node in ordered(x.node) if node.serial > newest)], inputs)
    for node, ints in found.items():
        assert 0 <= ints.min() <= ints.max() <= node.top, node.name
    return x.read(found[x.node])


def amplitude(flag):
    """P(flag = 1), summed over every branch of the flag's sources."""
    inputs = grid(*sources(flag))
    weights = flag_probability(flag, inputs)
    for node, ints in inputs.items():
        weights = weights * source_probabilities(node)[ints]
    return float(weights.sum())
