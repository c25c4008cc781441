"""What a node's gates cost, in CX with a Toffoli as 6, without building them."""

from __future__ import annotations

import numpy as np

from qopula.datapath.nodes import AtLeast, Lookup, Node, Override, Product, WeightedSum

LOOKUP_CX = 13


def node_cx(node: Node) -> float:
    """The cost of computing a classical node once."""
    match node:
        case Lookup():
            return len(node.starts) * 1.5 * (LOOKUP_CX + node.width / 2)
        case WeightedSum():
            return 18.0 * sum(w.bit_count() for _, weights in node.terms for w in weights)
        case Product():
            return 30.0 * node.left.width * node.right.width
        case AtLeast():
            return 12.0 * node.operand.width
        case Override():
            return 6.0 * node.width
    return float(np.zeros(()))
