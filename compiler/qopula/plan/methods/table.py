"""The table lowering: one rotation of the flag for each cell of the joint grid."""

from __future__ import annotations

import math
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from qopula.datapath.nodes import Multiplexer, Node
from qopula.model.arrays import Floats, Ints
from qopula.plan.grids.cells import Cells, cuts_for, exact_count
from qopula.plan.grids.loaders import numbered
from qopula.plan.grids.resolution import Resolution, TooLarge
from qopula.plan.methods.discretisation import Discretisation, Encoded
from qopula.plan.methods.frame import Frame
from qopula.plan.methods.wiring import along
from qopula.plan.payoffs import Payoff
from qopula.plan.pilot.tilt import ceiling_for
from qopula.plan.quantity import Scenarios

MOST_QUBITS = 18
"""A wider table's text has over half a million gates."""
_TAIL_SHARE = 0.03
"""Of the bias, what the tails cut off may take. A cell's mean can follow a tail at no cost."""
_FEW_VALUES = 8
"""Merging so few atoms errs at first order, so they are always kept apart."""


def _reaches(frame: Frame, resolution: Resolution) -> list[tuple[float, float]]:
    loss = _TAIL_SHARE * resolution.bias / max(len(frame.axes), 1)
    return [axis.profile.reach(loss) for axis in frame.axes]


def allot_qubits(frame: Frame, resolution: Resolution, pinned: int | None) -> list[int]:
    """A qubit doubles the table wherever it goes, so each goes where the most variance is lost."""
    axes = frame.axes
    counts = map(exact_count, axes, _reaches(frame, resolution))
    enough = np.array([99 if count is None else (count - 1).bit_length() for count in counts])
    whole = np.array([axis.rough for axis in axes]) | (2.0**enough <= _FEW_VALUES)
    if pinned is not None:
        return [
            int(n) if axis.rough else max(min(int(n), pinned), 1)
            for axis, n in zip(axes, enough, strict=True)
        ]
    qubits = np.where(whole, enough, 0)
    cubes = np.array([axis.profile.arc**3 / 12 for axis in axes])
    totals = np.array([axis.profile.total for axis in axes])
    while qubits.sum() <= 3 * MOST_QUBITS:
        losses = np.where(qubits < enough, np.minimum(cubes / 4.0**qubits, totals * 1.5), 0)
        if qubits.any() and losses.sum() <= resolution.noise**2:
            break
        qubits[np.argmax(losses)] += 1
    return [int(n) for n in qubits]


class Table(Discretisation):
    def __init__(
        self, frame: Frame, resolution: Resolution, qubits: Sequence[int], limit: int
    ) -> None:
        if sum(qubits) > limit:
            raise TooLarge(f"a table over {sum(qubits)} qubits is too large (the limit is {limit})")
        self.frame, self.resolution = frame, resolution
        self._cells = [
            Cells(axis, cuts_for(axis, 2**n, reach), reach)
            for axis, n, reach in zip(frame.axes, qubits, _reaches(frame, resolution), strict=True)
        ]
        count, shape = len(qubits), tuple(cells.count for cells in self._cells)
        widths = [(cells.count - 1).bit_length() for cells in self._cells]
        if not any(widths):
            widths[0] = 1
        self._indices: list[Node] = []
        self.registers = {}
        logs = np.zeros([1] * count)
        for j, (cells, width) in enumerate(zip(self._cells, widths, strict=True)):
            if width:
                node, own = numbered(cells, width)
                self._indices.append(node)
                self.registers[cells.axis.name] = width
                logs = logs + along(j, count, own)
        self._terms: dict[str, Floats] = {}
        weights = [np.ones([1] * count)] * 2
        for wiring, span in frame.spans():
            tabulated = wiring.tabulate(self._cells[span], resolution)

            def placed(values: Floats, span: slice = span) -> Floats:
                return values.reshape((1,) * span.start + values.shape + (1,) * (count - span.stop))

            self._terms |= {name: placed(values) for name, values in tabulated.terms.items()}
            if tabulated.weights is not None:
                weights = [a * placed(b) for a, b in zip(weights, tabulated.weights, strict=True)]
        independent = math.prod(along(j, count, c.masses) for j, c in enumerate(self._cells))
        self._mass, self._rough_mass = (np.broadcast_to(independent * w, shape) for w in weights)
        self._ratios = np.broadcast_to(weights[0] * np.exp(np.minimum(logs, 600)), shape)
        self._values = np.broadcast_to(np.nan_to_num(frame.quantity.combine(self._terms)), shape)
        self._located: WeakKeyDictionary[Scenarios, Ints] = WeakKeyDictionary()

    def _payoffs(self, payoff: Payoff) -> Floats:
        parts = self.frame.quantity.combine(self._terms, payoff.part) if payoff.part else None
        return np.maximum(np.broadcast_to(payoff(self._values, parts), self._values.shape), 0)

    def encode(
        self, payoff: Payoff, scenarios: Scenarios, missed: Scenarios, lost: float
    ) -> Encoded:
        """Every cell is known, so what the cap takes is known exactly."""
        paid = self._payoffs(payoff)
        heights, mass = np.minimum(paid * self._ratios, 1e300), self._mass / (self._ratios + 1e-308)
        cap = ceiling_for(heights.ravel(), mass.ravel(), lost)
        chances = np.minimum(heights / cap, 1)
        # Cells that pad a register to a power of two never occur, and copy a neighbour's angle.
        chances = chances.reshape([c.count for c in self._cells if c.axis.name in self.registers])
        padding = [(0, 2**i.width - n) for i, n in zip(self._indices, chances.shape, strict=True)]
        return Encoded(
            payoff,
            Multiplexer(tuple(self._indices), np.pad(chances, padding, "edge")),
            cap,
            abs(float(((self._mass - self._rough_mass) * paid).sum())) / 2,
            float((mass * np.maximum(heights - cap, 0)).sum()),
        )

    def paid(self, encoded: Encoded, scenarios: Scenarios) -> tuple[Floats, Floats]:
        if scenarios not in self._located:
            columns = self.frame.coordinates(scenarios).T
            cells = [own.locate(column) for own, column in zip(self._cells, columns, strict=True)]
            self._located[scenarios] = np.ravel_multi_index(cells, self._values.shape)
        paid = self._payoffs(encoded.payoff).ravel()[self._located[scenarios]]
        return paid, paid
