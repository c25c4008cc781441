"""One marginal's Hermite expansion: a circuit a coefficient (the paper's Algorithm 2)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qopula.datapath import fixed
from qopula.datapath.generators import Generator, generate
from qopula.datapath.nodes import Flag, Lookup, Multiplexer, Node, Rotation, Source
from qopula.model.arrays import Floats, Ints
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.scores import masses
from qopula.model.marginals.user_circuit import UserCircuit
from qopula.model.marginals.zero import ZeroInflated
from qopula.model.model import Risk, Settings
from qopula.plan.arithmetic import anchored
from qopula.plan.coordinates import Coordinate, coordinates
from qopula.plan.hermite import (
    PEAK,
    WithZero,
    gauss_points,
    hermite_functions,
    lattice_cdf,
    series_cdf,
)
from qopula.plan.law import Cdf
from qopula.plan.scores import bounded

_SIZES = ((2, 4), (4, 5), (6, 5), (8, 6), (12, 6), (16, 6), (24, 7), (32, 7), (48, 8), (64, 9))
"""Orders to try, each with the qubits whose cells resolve its highest function."""
_MOST_LATTICE_VALUES = 256
_MOST_QUBITS = 12


@dataclass(frozen=True, eq=False)
class Register:
    """A register whose value k has the coordinate points[k], with planning probability chances[k].

    `reading` turns coefficients into a CDF: it is a coordinate, or the values of a lattice.
    """

    index: Node
    points: Floats
    chances: Floats
    reading: Coordinate | Floats
    blur: float = 0.0


@dataclass(frozen=True, eq=False)
class Expansion:
    """`accuracy` is the error allowed in each circuit's amplitude."""

    risk: Risk
    register: Register
    order: int
    arithmetic: bool
    accuracy: float = 1e-9

    @cached_property
    def _heights(self) -> Floats:
        functions = hermite_functions(self.order, self.register.points)
        return np.asarray(np.clip((1 + functions / PEAK) / 2, 0, 1))

    @property
    def amplitudes(self) -> Floats:
        """Planning values of E[(1 + h_k / max h) / 2]."""
        return self._heights @ self.register.chances

    def flag(self, k: int) -> Flag:
        index, heights = self.register.index, self._heights[k]
        if not self.arithmetic:
            return Multiplexer(
                (index,), np.pad(heights, (0, 2**index.width - heights.size), "edge")
            )
        unit = 2.0 ** np.floor(np.log2(self.accuracy / 2))
        angles = np.arcsin(np.sqrt(heights))
        word = fixed.tabulate(f"angle_{k}", index, np.arange(heights.size), angles, unit)
        return Rotation(anchored(word), word.unit)

    @staticmethod
    def coefficients(amplitudes: Floats) -> Floats:
        return np.asarray(PEAK * (2 * amplitudes - 1))

    def cdf(self, amplitudes: Floats) -> Cdf:
        coefficients, doubt = self.coefficients(amplitudes), 2 * PEAK * self.accuracy
        reading, marginal = self.register.reading, self.risk.marginal
        cdf: Cdf
        if isinstance(reading, Coordinate):
            cdf = series_cdf(reading, coefficients, doubt, self.register.blur)
        else:
            cdf = lattice_cdf(reading, coefficients, doubt)
        return WithZero(cdf, marginal.probability) if isinstance(marginal, ZeroInflated) else cdf


def expansions(risk: Risk, settings: Settings, generator_accuracy: float) -> Iterator[Expansion]:
    """Every expansion worth trying. An atom stated by `zero =` is left out of the series."""
    marginal = risk.marginal.base if isinstance(risk.marginal, ZeroInflated) else risk.marginal
    made = None if marginal.has_cdf else generate(risk.name, marginal, generator_accuracy)
    arithmetic = settings.lowering == "arithmetic"
    pinned = settings.hermite_order
    if lattice := _lattice(risk.name, marginal, made):
        exact = lattice.points.size - 1
        if pinned is None or pinned >= exact:
            yield Expansion(risk, lattice, exact, arithmetic)
            if exact < 32:
                return
    sizes = list(_SIZES)
    if pinned is not None:
        sizes = [(pinned, next((n for order, n in _SIZES if order >= pinned), 10))]
    for coordinate in coordinates(marginal):
        for order, qubits in sizes:
            qubits = min(settings.qubits or qubits, _MOST_QUBITS)
            reach = np.sqrt(2 * order + 1) + 3
            low, high = np.clip(coordinate(marginal.quantile(np.array([-5.3, 5.3]))), -reach, reach)
            borders = np.linspace(low, max(high, low + 1), 2**qubits + 1)
            if made is None:
                register = _prepared(risk.name, marginal, coordinate, borders)
            else:
                register = _generated(risk.name, made, coordinate, borders)
            yield Expansion(risk, register, order, arithmetic)


def _source(name: str, chances: Floats) -> Source:
    size = 2 ** max((chances.size - 1).bit_length(), 1)
    return Source(name, size - 1, np.pad(chances, (0, size - chances.size)))


def _lattice(name: str, marginal: Marginal, made: Generator | None) -> Register | None:
    """A register's values are known from its width alone, without running its circuit."""
    if isinstance(marginal, UserCircuit) and made is not None:
        index = made.output.node
        if index.top >= _MOST_LATTICE_VALUES:
            return None
        values = made.output.read(np.arange(index.top + 1))
        chances = np.bincount(made.values, made.probabilities, index.top + 1).astype(np.float64)
        return Register(index, gauss_points(values.size), chances, values)
    steps = marginal.steps()
    steps = steps[np.abs(steps) < 7]
    if made is not None or not marginal.is_discrete or steps.size >= _MOST_LATTICE_VALUES:
        return None
    edges = bounded(steps)
    inside = np.clip(edges, -7, 7)
    values = marginal.quantile((inside[:-1] + inside[1:]) / 2)
    return Register(_source(name, masses(edges)), gauss_points(values.size), masses(edges), values)


def _prepared(name: str, marginal: Marginal, coordinate: Coordinate, borders: Floats) -> Register:
    scores = np.linspace(-8, 8, 8001)
    edges = bounded(np.interp(borders[1:-1], coordinate(marginal.quantile(scores)), scores))
    points, step = (borders[:-1] + borders[1:]) / 2, float(borders[1] - borders[0])
    return Register(_source(name, masses(edges)), points, masses(edges), coordinate, step**2 / 12)


def _generated(name: str, made: Generator, coordinate: Coordinate, borders: Floats) -> Register:
    """Cells of a circuit's output, cut at round integers so that the look-up is short."""
    output = made.output
    starts: Ints = np.searchsorted(coordinate(output.read(np.arange(output.node.top + 1))), borders)
    grain = 2 ** np.floor(np.log2(np.maximum(np.gradient(starts) / 1.5, 1))).astype(np.int64)
    starts = np.unique(np.r_[0, (np.rint(starts / grain).astype(np.int64) * grain)[1:-1]])
    starts = starts[starts <= output.node.top]
    ends = coordinate(output.read(np.r_[starts, output.node.top + 1]) - output.unit / 2)
    ends[[0, -1]] = np.clip(ends[[0, -1]], borders[0], borders[-1])
    cell = np.searchsorted(starts, made.values, "right") - 1
    chances = np.bincount(cell, made.probabilities, starts.size).astype(np.float64)
    top = 2 ** max((starts.size - 1).bit_length(), 1) - 1
    index = Lookup(f"cell_{name}", top, output.node, starts, np.arange(starts.size))
    blur = float(chances @ np.diff(ends) ** 2) / 12
    return Register(index, (ends[:-1] + ends[1:]) / 2, chances, coordinate, blur)
