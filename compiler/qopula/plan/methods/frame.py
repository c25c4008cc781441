"""A method's registers for a quantity, before their size is chosen."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from qopula.model.arrays import Floats
from qopula.plan.grids.resolution import Axis
from qopula.plan.methods.generating import Generating
from qopula.plan.methods.reweight.wiring import Reweight
from qopula.plan.methods.transport import Transport
from qopula.plan.methods.wiring import Direct, Wiring
from qopula.plan.pilot.relevance import Relevance, shares_of
from qopula.plan.pilot.tilt import Freedom, Tilt, Tilts, fit_tilts, log_ratio
from qopula.plan.quantity import Quantity, Scenarios
from qopula.plan.scores import GRID

Method = Literal["reweight", "transport"]
Lowering = Literal["table", "arithmetic"]

_TILT_REACH = 1e-5
"""An exponential tilt is flat beyond this share of a register's relevance, so heavy tails end."""
_STEEPEST = 200.0
"""In nats across a term's range: no rate that is of use is greater."""


@dataclass(frozen=True, eq=False)
class Frame:
    relevance: Relevance
    method: Method
    lowering: Lowering
    wirings: tuple[Wiring, ...]
    tilts: Tilts

    @classmethod
    def of(cls, relevance: Relevance, method: Method, lowering: Lowering) -> Frame:
        wirings: list[Wiring] = []
        for number, (group, columns) in enumerate(relevance.quantity.columns()):
            if group.generating:
                wirings.append(Generating(relevance, number, columns))
            elif group.size == 1:
                wirings.append(Direct(relevance, group, columns.start))
            elif method == "reweight":
                wirings.append(Reweight(relevance, group, lowering == "table"))
            else:
                wirings.append(Transport(relevance, group, columns, lowering == "table"))
        count = sum(len(wiring.axes) for wiring in wirings)
        return cls(relevance, method, lowering, tuple(wirings), (None,) * count)

    @property
    def quantity(self) -> Quantity:
        return self.relevance.quantity

    @cached_property
    def axes(self) -> list[Axis]:
        plain = [axis for wiring in self.wirings for axis in wiring.axes]
        return [replace(axis, tilt=tilt) for axis, tilt in zip(plain, self.tilts, strict=True)]

    @cached_property
    def families(self) -> list[list[int]]:
        """The positions of axes that are alike. Most are alone."""
        found: dict[object, list[int]] = {}
        for number, (wiring, span) in enumerate(self.spans()):
            for j, axis in enumerate(wiring.axes, span.start):
                found.setdefault(j if axis.family is None else (number, axis.family), []).append(j)
        return list(found.values())

    def spans(self) -> Iterator[tuple[Wiring, slice]]:
        """Each wiring, and where its axes stand among all."""
        start = 0
        for wiring in self.wirings:
            yield wiring, slice(start, start + len(wiring.axes))
            start += len(wiring.axes)

    def coordinates(self, scenarios: Scenarios) -> Floats:
        return np.asfortranarray(
            np.hstack([wiring.coordinates(scenarios) for wiring in self.wirings])
        )

    def log_density(self, scenarios: Scenarios) -> Floats:
        """Of the model's law to that of independent axes."""
        return np.zeros(len(scenarios)) + sum(w.log_density(scenarios) for w in self.wirings)

    def log_weight(self, scenarios: Scenarios) -> Floats:
        """About what the flag's probability carries besides the payoff."""
        return self.log_density(scenarios) + log_ratio(self.tilts, self.coordinates(scenarios))

    def twisted(self) -> Frame:
        return replace(self, wirings=tuple(wiring.twisted() for wiring in self.wirings))

    def tilted(self, scenarios: Scenarios, lost: float) -> Frame:
        """With tilts fitted for a cap on the flag that may take `lost` of the expectation."""
        relevance = self.relevance
        shares = shares_of(self.quantity, scenarios, relevance.pilot.focus, relevance.urgencies)
        with np.errstate(divide="ignore", invalid="ignore"):
            heights = np.nan_to_num(np.log(shares) - np.log(scenarios.weights), nan=0.0)
        # A family is fitted as one normal: its members' sum, scaled.
        coordinates, families = self.coordinates(scenarios), self.families
        sums = [
            coordinates[:, members].sum(axis=1) / math.sqrt(len(members)) for members in families
        ]
        freedoms: list[Freedom] = [
            "none"
            if not self.axes[members[0]].tiltable
            else "shift"
            if len(members) > 1
            else "free"
            for members in families
        ]
        start = tuple(_spread(self.tilts[members[0]], 1 / len(members)) for members in families)
        heights += self.log_density(scenarios)
        fitted = fit_tilts(
            np.array(sums).T, shares, heights, freedoms, lost, start if any(start) else None
        )
        tilts = list(self.tilts)
        for members, tilt in zip(families, fitted, strict=True):
            shared = _spread(tilt, len(members))
            for j in members:
                tilts[j] = shared
        return replace(self, tilts=tuple(tilts))

    def exponential(self) -> Frame | None:
        """For a sum of independent terms: each tilted by one rate times itself.

        The ratio then falls with the sum alone, so it is even along a threshold. No fit is needed
        but for the rate, which puts the sum's mean where the payoffs are made.
        """
        relevance, axes = self.relevance, self.axes
        direct = all(
            isinstance(wiring, Direct) and wiring.axes[0].tiltable for wiring in self.wirings
        )
        if not (self.quantity.is_sum and direct and len(axes) > 1):
            return None
        terms = np.zeros((len(axes), GRID.size))
        for row, axis in zip(terms, axes, strict=True):
            scores = np.clip(GRID, *axis.profile.reach(_TILT_REACH * axis.profile.total))
            row += sum(function(scores) for function in axis.functions.values())
        wanted = float(relevance.importance @ sum(relevance.scenarios.terms.values()))
        bound = _STEEPEST / max(float(np.ptp(terms, axis=1).max()), 1e-300)
        low, high = -bound, bound
        for _ in range(30):
            rate = (low + high) / 2
            logs = rate * terms - GRID**2 / 2
            masses = np.exp(logs - logs.max(axis=1, keepdims=True))
            mean = float(((masses * terms).sum(axis=1) / masses.sum(axis=1)).sum())
            low, high = (rate, high) if mean < wanted else (low, rate)
        return replace(self, tilts=tuple(Tilt.of(rate * row, is_shift=False) for row in terms))

    def tempered(self, strength: float) -> Frame:
        return replace(self, tilts=tuple(tilt and tilt.tempered(strength) for tilt in self.tilts))


def _spread(tilt: Tilt | None, members: float) -> Tilt | None:
    """A shift of the scaled sum of so many normals, as a shift of each."""
    return tilt if tilt is None or members == 1 else tilt.tempered(1 / math.sqrt(members))
