"""Ways to load a register for a standard normal, tilted or not, and the words that follow from it.

Each loader rounds the likelihood ratio first, and then places its cells so that the rounded ratio
is exact. A coarse ratio therefore costs a few queries, and no error.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from qopula.datapath import fixed
from qopula.datapath.cost import CostModel
from qopula.datapath.evaluate import evaluate, ordered
from qopula.datapath.fixed import Fixed
from qopula.datapath.nodes import Node, Source
from qopula.model.arrays import Floats, Ints
from qopula.model.marginals.scores import mass_between, masses, score_of
from qopula.plan.grids.cells import Cells, cuts_for, exact_count
from qopula.plan.grids.resolution import Allowance, Axis, TooLarge
from qopula.plan.grids.staircases import axis_word
from qopula.plan.grids.tables import keeping_signs
from qopula.plan.scores import GRID, STEP, bounded, edges_of, mean_between

MOST_TREE_QUBITS = 14
"""A tree has a rotation for each cell, and a wider one is too slow to build."""
_MOST_EVEN_BITS = 50
"""A float still tells the highest values of such a register apart."""
_MOST_MATCHED_BITS = 14
"""Past this the moments that a register loses are below any other error."""
_RIVAL_TREE_QUBITS = {"t": 3, "cx": 9}
"""A wider rotation tree never beat even bits, so none is built to compare."""
_REFLECTION = {"t": 4, "cx": 12}
"""What a superposed qubit adds to the iterate's reflection."""
_NORMAL = np.exp(-(GRID**2) / 2) / np.exp(-(GRID**2) / 2).sum()


@dataclass(frozen=True, eq=False)
class Register:
    """`locate` gives the integer that stands for each score.

    `log_ratio` is that of the model's law to the register's. `cells` is set if the register
    numbers them.
    """

    node: Node
    locate: Callable[[Floats], Ints]
    words: Mapping[str, Fixed]
    log_ratio: Fixed | None = None
    cells: Cells | None = None

    def renamed(self, name: str) -> Register:
        """A register of its own with the same design, for an axis that is like this one's."""
        old, copies = self.node.name, dict[Node, Node]()

        def copied(value: Any) -> Any:
            if isinstance(value, Node):
                return copies[value]
            return tuple(map(copied, value)) if isinstance(value, tuple) else value

        for node in self._nodes:
            parts = {f.name: copied(getattr(node, f.name)) for f in fields(node) if f.init}
            copies[node] = replace(node, **{**parts, "name": node.name.replace(old, name, 1)})
        words = {
            k.replace(old, name, 1): replace(w, node=copies[w.node]) for k, w in self.words.items()
        }
        ratio = self.log_ratio and replace(self.log_ratio, node=copies[self.log_ratio.node])
        return replace(self, node=copies[self.node], words=words, log_ratio=ratio)

    @property
    def _nodes(self) -> list[Node]:
        words = [*self.words.values(), *([self.log_ratio] if self.log_ratio else [])]
        return ordered(self.node, *(word.node for word in words))

    def cost(self, model: CostModel) -> float:
        return sum(map(model.node, self._nodes)) + _REFLECTION[model.objective] * self.node.width


def load(axis: Axis, allowance: Allowance) -> Register:
    """By whichever loader costs less."""
    qubits = tree_qubits(axis, allowance)
    if axis.tabular or allowance.qubits is not None:
        return rotation_tree(axis, allowance, min(qubits, MOST_TREE_QUBITS + 6 * axis.rough))
    found = [even_bits(axis, allowance)]
    if qubits <= _RIVAL_TREE_QUBITS[allowance.cost.objective]:
        found.append(rotation_tree(axis, allowance, qubits))
    return min(found, key=lambda register: register.cost(allowance.cost))


def _word_name(axis: Axis, function: str) -> str:
    return f"loss_{function}" if axis.loss_names else function


def _unit(axis: Axis, allowance: Allowance, function: str) -> float:
    return allowance.units[function] if axis.loss_names else allowance.unit(axis.gains[function])


def tree_qubits(axis: Axis, allowance: Allowance) -> int:
    exact = exact_count(axis, allowance.reach(axis.profile))
    enough = 99 if exact is None else max((exact - 1).bit_length(), 1)
    if allowance.qubits is not None or axis.rough:
        return enough if axis.rough else min(enough, allowance.qubits or enough)
    if axis.normal:
        low, high = axis.profile.reach(allowance.loss(axis.profile))
        cells = (high - low) / allowance.unit(math.sqrt(axis.profile.total))
    else:
        cells = axis.profile.arc / allowance.cell
    # Merging atoms errs at first order, so a few more qubits are worth having them all.
    wanted = max(math.ceil(math.log2(max(cells, 1))), 1)
    return enough if enough <= wanted + 2 else wanted


def numbered(cells: Cells, qubits: int, step: float = 0.0) -> tuple[Node, Floats]:
    """A register that numbers the cells, and each one's log likelihood ratio.

    With a `step`, the ratios differ by whole multiples of it.
    """
    axis, logs = cells.axis, np.zeros(cells.count)
    if axis.tilt is not None:
        tilted = masses(bounded(np.interp(cells.cuts, GRID + STEP / 2, _tilted_scores(axis))))
        logs = np.log(cells.masses + 1e-308) - np.log(tilted + 1e-308)
        logs = np.where(tilted > 1e-300, logs, 0.0)
        logs = step * np.rint(logs / step) if step else logs
        logs += math.log(float(np.exp(np.log(cells.masses + 1e-308) - logs).sum()))
    if axis.supply is not None:
        return axis.supply(cells.cuts, logs), logs
    chances = np.exp(np.log(cells.masses + 1e-308) - logs)
    return Source(axis.name, 2**qubits - 1, np.pad(chances, (0, 2**qubits - cells.count))), logs


def _tilted_scores(axis: Axis) -> Floats:
    """The score under the tilted law of each point midway between those of `GRID`."""
    assert axis.tilt is not None
    return np.clip(edges_of(axis.tilt.masses + 1e-308)[1:], -38, 38)


def rotation_tree(axis: Axis, allowance: Allowance, qubits: int) -> Register:
    """A rotation for each cell. A normal's cells are evenly spaced, so its word takes no gates."""
    reach = allowance.reach(axis.profile)
    if axis.normal:
        low, high = axis.profile.reach(allowance.loss(axis.profile) / 4)
        spacing = (high - low) / 2**qubits
        cells = Cells(axis, low + spacing * np.arange(1, 2**qubits), reach)
    else:
        cells = Cells(axis, cuts_for(axis, 2**qubits, reach), reach)
        qubits = max((cells.count - 1).bit_length(), 1)
    node, logs = numbered(cells, qubits, allowance.ratio_step)
    starts, words = np.arange(cells.count), {}
    for name in axis.functions:
        if axis.loss_names and name not in allowance.units:
            continue  # It only guides the cuts.
        if axis.normal:
            words[name] = _matched(
                axis, Fixed(node, spacing, low + spacing / 2), starts, cells.masses
            )
            continue
        unit, values = _unit(axis, allowance, name), cells.values[name]
        if axis.loss_names and allowance.keeps_signs:
            values = keeping_signs(values, unit)
        words[name] = fixed.tabulate(_word_name(axis, name), node, starts, values, unit)
    return Register(
        node, cells.locate, words, _ratio_word(axis, allowance, node, starts, logs), cells
    )


def _ratio_word(
    axis: Axis, allowance: Allowance, node: Node, starts: Ints, logs: Floats
) -> Fixed | None:
    if axis.tilt is None:
        return None
    word = fixed.tabulate(f"ratio_{axis.name}", node, starts, logs - logs[0], allowance.ratio_step)
    return replace(word, offset=word.offset + float(logs[0]))


def _matched(axis: Axis, word: Fixed, integers: Ints, chances: Floats) -> Fixed:
    """The word, scaled to a mean of 0 and a variance of 1, which takes no gates.

    Under a free tilt the body is one coarse cell, whose lost variance is no guide to the tail's.
    So it is under a shift of more than a standard deviation.
    """
    if axis.tilt is not None and not (axis.tilt.is_shift and abs(axis.tilt.shift) <= 1):
        return word
    mean = float(chances @ integers)
    unit = (float(chances @ (integers - mean) ** 2) or word.unit**-2) ** -0.5
    return Fixed(word.node, unit, -unit * mean)


@dataclass(frozen=True, eq=False)
class _Ranges:
    """An even register's ranges of one likelihood ratio: their integers, and their scores."""

    starts: Ints
    sizes: Floats
    edges: Floats
    logs: Floats

    def locate(self, scores: Floats) -> Ints:
        k = np.searchsorted(self.edges[1:-1], scores)
        inside = mass_between(self.edges[k], scores) / masses(self.edges)[k] * self.sizes[k]
        return np.asarray(self.starts[k] + np.clip(inside, 0, self.sizes[k] - 1).astype(np.int64))

    def score(self, integers: Floats) -> Floats:
        """The mean of the scores that each integer stands for."""
        k = np.searchsorted(self.starts, integers, "right") - 1
        each = (masses(self.edges) / self.sizes)[k]
        before, after = integers - self.starts[k], self.starts[k] + self.sizes[k] - integers
        below, above = ndtr(self.edges[:-1])[k], ndtr(-self.edges[1:])[k]
        low, high = (
            score_of(below + (before + i) * each, above + (after - i) * each) for i in (0, 1)
        )
        return mean_between(low, high)


def _tail_mean(edge: float) -> float:
    """How far beyond a score the mean of a normal's tail lies."""
    return float(mean_between(np.array(edge), np.array(np.inf))) - edge


def _even_width(axis: Axis, allowance: Allowance) -> int:
    """The fewest bits whose steps lose less than half of what the axis may."""
    density = (_NORMAL if axis.tilt is None else axis.tilt.masses) / STEP + 1e-300
    profile, bias = axis.profile, allowance.resolution.bias
    tilted = GRID + STEP / 2 if axis.tilt is None else _tilted_scores(axis)
    on_steps = np.interp(axis.steps, GRID, profile.masses / STEP)
    at_steps = np.interp(axis.steps, GRID, density)
    # What is lost far out is seldom drawn, so it counts as a bias and not as noise.
    low, high = profile.reach(profile.total * allowance.resolution.noise / 100)
    bulk, noise = (low <= GRID) & (high >= GRID), allowance.loss(profile) / 2
    for bits in range(1, _MOST_EVEN_BITS):
        # The first and the last integer each stand for a whole tail, by its mean.
        edge = -float(ndtri(2.0**-bits))
        ends = np.interp([-edge, edge], tilted, GRID + STEP / 2)
        beyond = np.maximum(ends[0] - GRID, GRID - ends[1])
        variances = np.where(
            beyond > 0,
            (beyond - _tail_mean(edge)) ** 2,
            np.minimum(2.0**-bits / density, 3) ** 2 / 12,
        )
        lost = np.minimum(profile.masses * variances, profile.stakes)
        # An atom's edge is off by half an integer, which is a bias and no noise.
        misplaced = on_steps @ np.minimum(2.0**-bits / at_steps, 3) ** 2 / 12
        if (
            lost[bulk].sum() <= noise
            and lost.sum() <= max(noise, allowance.tail)
            and misplaced <= bias**2 / allowance.words / 4
        ):
            return bits
    return _MOST_EVEN_BITS


def _ranges(axis: Axis, allowance: Allowance, bits: int) -> _Ranges:
    """Halve aligned ranges until the tilt is nearly constant on each."""
    starts, size = np.zeros(1, dtype=np.int64), 1 << bits
    if axis.tilt is None:
        return _Ranges(starts, np.full(1, float(size)), bounded(np.zeros(0)), np.zeros(1))
    step, tilted = allowance.ratio_step, _tilted_scores(axis)
    low, high = allowance.reach(axis.profile)

    def scores(integers: np.ndarray) -> Floats:
        return np.asarray(np.interp(ndtri(integers / 2**bits), tilted, GRID + STEP / 2))

    found = []
    while starts.size:
        seen = [axis.tilt.at(np.clip(scores(starts + k * size / 2), low, high)) for k in range(3)]
        split = (np.ptp(seen, axis=0) > 2 * step) & (size > 1)
        found.append(starts[~split])
        size //= 2
        starts = np.r_[starts[split], starts[split] + size]
    starts = np.sort(np.concatenate(found))
    sizes = np.diff(starts, append=1 << bits).astype(np.float64)
    logs = np.log(masses(bounded(scores(starts[1:]))) + 1e-300) - np.log(sizes / 2**bits)
    logs = step * np.rint(logs / step)
    chances = sizes / 2**bits * np.exp(logs)
    return _Ranges(starts, sizes, edges_of(chances), logs - math.log(float(chances.sum())))


def even_bits(axis: Axis, allowance: Allowance) -> Register:
    """Hadamards alone. Look-ups or polynomials turn the even integer into each word."""
    bits = _even_width(axis, allowance)
    if axis.rough:
        bits = min(
            math.ceil(math.log2(axis.steps.size / allowance.resolution.bias + 2)), _MOST_EVEN_BITS
        )
    node, ranges = Source(axis.name, 2**bits - 1, np.ones(1)), _ranges(axis, allowance, bits)
    words = {}
    for name, function in axis.functions.items():
        label, unit = _word_name(axis, name), _unit(axis, allowance, name)
        if axis.rough:
            if axis.steps.size > 2**MOST_TREE_QUBITS * 64:
                raise TooLarge(f"a look-up of {axis.steps.size + 1:,} rows is too large")
            values = Cells(axis, axis.steps, (0.0, 0.0)).values[name]
            words[name] = fixed.tabulate(
                label, node, np.r_[0, ranges.locate(axis.steps)], values, unit
            )
            continue
        word = axis_word(
            label, Fixed(node, 1.0, 0.0), ranges.score, function, axis, allowance, unit
        )
        if axis.normal and bits <= _MOST_MATCHED_BITS:
            every = np.arange(2**bits)
            chances = np.repeat(masses(ranges.edges) / ranges.sizes, ranges.sizes.astype(np.int64))
            word = _matched(axis, word, evaluate([word.node], {node: every})[word.node], chances)
        words[name] = word
    return Register(
        node, ranges.locate, words, _ratio_word(axis, allowance, node, ranges.starts, ranges.logs)
    )
