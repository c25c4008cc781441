"""A function of one register, by whichever table of constants or polynomials costs least."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qopula.datapath import horner, integers
from qopula.datapath.cost import CostModel
from qopula.datapath.nodes import Node, ParitySum, word_type
from qopula.datapath.partition import MOST_PIECES, Pieces, Target, partitions
from qopula.model.arrays import Floats, Ints
from qopula_runtime.errors import InputError

Approximation = tuple[Node, int]
"""A node and an integer to add to it."""

_FEW_PIECES = 24
"""No multiplier is cheaper than a table this short."""
_CLOSE_PRICE = 1.15
"""Designs priced within this factor of the best are built, as tuning may yet reorder them."""
_TUNED_SHARE = 0.7
"""Tuning seldom brings a design below this share of its first price."""
_LEAST_FOLDED_BITS = 7
"""Half the table of a narrower register costs less than the adder that unfolds it."""
_MIRROR_PROBES = 64
_MIRROR_SHARE = 1 / 8
"""The share of its error by which a function may depart from symmetry and still be folded."""


class _Mirror(NamedTuple):
    """f(n) + f(top - n) is `total`. `is_signed` says whether f is negative anywhere."""

    total: int
    has_even_errors: bool
    is_signed: bool


def approximate(name: str, index: Node, target: Target, cost: CostModel) -> Approximation:
    """An approximation within the target's error, and half a unit for rounding."""
    mirror = _mirror(index, target)
    candidates = _folded(name, index, target, mirror, cost) if mirror else []
    # Folding holds both halves to the stricter one's error, so it is sure to pay only if they
    # are alike.
    if not (candidates and mirror and mirror.has_even_errors):
        found = partitions(index.top, target)
        if _is_short(found):
            return _constants(name, index, found[0])
        candidates += _candidates(name, index, found, cost)
    if not candidates:
        raise InputError(
            f"{name} would need a table of more than {MOST_PIECES:,} pieces: it varies too fast "
            "for the precision asked. Raise `tolerance`, or bound it with `min` and `max`."
        )
    return min(candidates, key=lambda candidate: cost.since(index, candidate[0]))


def _is_short(found: dict[int, Pieces]) -> bool:
    return 0 in found and len(found[0].starts) <= _FEW_PIECES


def _candidates(
    name: str, index: Node, found: dict[int, Pieces], cost: CostModel
) -> list[Approximation]:
    designs: list[horner.Design] = []
    flat = found.get(0)
    for pieces in found.values():
        if not pieces.coefficients[:, 1:].any():
            flat = flat or pieces
            continue
        designs.append(horner.design(pieces, cost))
        # The price falls with the degree and then rises for good.
        if len(designs) > 1 and designs[-1].price > designs[-2].price:
            break
    candidates = [] if flat is None else [_constants(name, index, flat)]
    to_beat = [_CLOSE_PRICE * design.price for design in designs]
    to_beat += [cost.since(index, node) / _TUNED_SHARE for node, _ in candidates]
    return candidates + [
        horner.build(name, index, horner.tuned(design, index.top, cost))
        for design in designs
        if design.price <= min(to_beat)
    ]


def _constants(name: str, index: Node, pieces: Pieces) -> Approximation:
    return integers.rounded_table(name, index, pieces.starts, pieces.coefficients[:, 0])


def _halves(index: Node, target: Target, ints: Ints) -> tuple[Floats, Floats]:
    """The target's values and errors, in a row for `ints` and one for their mirror images."""
    ints = ints.astype(word_type(index.width))
    values, errors = target.at(np.concatenate([ints, index.top - ints]))
    return values.reshape(2, -1), errors.reshape(2, -1)


def _mirror(index: Node, target: Target) -> _Mirror | None:
    """The function's symmetry, if a few probes show one, as a symmetric law's quantile does."""
    if index.width < _LEAST_FOLDED_BITS or index.top & index.top + 1:
        return None
    probes = [(index.top >> 1) * k // _MIRROR_PROBES for k in range(_MIRROR_PROBES + 1)]
    values, errors = _halves(index, target, np.array(probes, dtype=object))
    total, least = round(float(values[:, -1].sum())), errors.min(axis=0)
    if (np.abs(values.sum(axis=0) - total) > _MIRROR_SHARE * least).any():
        return None
    return _Mirror(total, bool((errors <= 2 * least).all()), bool(values.min() < 0))


def _folded(
    name: str, index: Node, target: Target, mirror: _Mirror, cost: CostModel
) -> list[Approximation]:
    """Approximations that tabulate only the lower half of a symmetric function.

    In the upper half, the index and the result are both complemented, which takes no Toffolis.
    """
    is_symmetric = True

    def lower_half(ints: Ints) -> tuple[Floats, Floats]:
        nonlocal is_symmetric
        values, errors = _halves(index, target, ints)
        gaps = (values.sum(axis=0) - mirror.total) / 2
        left = errors.min(axis=0) - np.abs(gaps)
        is_symmetric &= bool((left >= 0).all())
        return values[0] - gaps, left if is_symmetric else errors[0]

    found = partitions(
        index.top >> 1, Target(lower_half, min(target.focus, index.top - target.focus))
    )
    if not is_symmetric or _is_short(found):
        return []
    side, low = integers.bits(index, index.width - 1), integers.bits(index, 0, index.width - 1)
    folded = ParitySum(f"{name}_folded", low.top, low, side, 0, 1, (), 0)
    unfolded: list[Approximation] = []
    for node, least in _candidates(f"{name}_half", folded, found, cost):
        # The upper half is `image` - node, and a complement is 2^width - 1 - node.
        image = mirror.total - 2 * least
        bottom, top = min(0, image - node.top), max(node.top, image)
        terms = ((side, (image + 1 - (1 << node.width),)),)
        if mirror.is_signed or least + bottom >= 0:
            whole = ParitySum(name, top - bottom, node, side, 0, 1, terms, -bottom)
            unfolded.append((whole, least + bottom))
    return unfolded
