"""Laws for importance sampling where a unit normal about a point would be a poor fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import ndtr

from qopula.model.arrays import Floats
from qopula.model.marginals.scores import floats, mass_between, masses, score_of
from qopula.plan.scores import FAR, bounded, edges_of

TEMPER = 0.35
"""Draws are shared out by this power of what each part brings, so that small ones are still seen:
a part that brings a thousandth as much gets a tenth as many."""


class Component(Protocol):
    def log_ratio(self, normals: Floats) -> Floats:
        """The logarithm of its density over the model's, at each row."""

    def placed(self, normals: Floats, levels: Floats) -> Floats:
        """Draws of it, from rows of standard normals and an even number from 0 to 1 for each."""


@dataclass(frozen=True, eq=False)
class Normals:
    """A mixture of normals about `centres`, with a standard deviation for each axis in `widths`."""

    centres: Floats
    widths: Floats
    shares: Floats

    def log_ratios(self, normals: Floats) -> Floats:
        """By part and row, the logarithm of the part's share of the density over the model's."""
        precisions = self.widths**-2.0
        constants = np.log(self.widths).sum(axis=1) + (precisions * self.centres**2).sum(axis=1) / 2
        factors = np.hstack([precisions * self.centres, (1 - precisions) / 2])
        logs = factors @ np.hstack([normals, normals**2]).T
        return np.asarray(logs + (np.log(self.shares) - constants)[:, None])

    def log_ratio(self, normals: Floats) -> Floats:
        logs = self.log_ratios(normals)
        top = logs.max(axis=0)
        return np.asarray(top + np.log(np.exp(logs - top).sum(axis=0)))

    def placed(self, normals: Floats, levels: Floats) -> Floats:
        picks = np.searchsorted(np.cumsum(self.shares)[:-1], levels)
        return np.asarray(self.centres[picks] + self.widths[picks] * normals)


@dataclass(frozen=True, eq=False)
class Histograms:
    """Independent axes, each cut into cells at its `cuts`, which have these `chances`.

    Within a cell an axis keeps the model's law. One such law covers all the ways in which, say,
    any four of twenty names can default, where each way would need a normal of its own.
    """

    cuts: Sequence[Floats]
    chances: Sequence[Floats]

    @classmethod
    def flattened(cls, cuts: Sequence[Floats]) -> Histograms:
        """A first law, under which every cell is met."""
        flat = [masses(bounded(own)) ** TEMPER for own in cuts]
        return cls(cuts, [own / own.sum() for own in flat])

    def fitted(self, normals: Floats, weights: Floats) -> Histograms:
        """A step of the cross-entropy method (Rubinstein, 1997) towards these weighted rows.

        It goes half way, so a cell that the rows missed by chance is still drawn next time.
        """
        shares = weights / weights.sum()
        chances = [
            (old + np.bincount(np.searchsorted(cuts, column), shares, old.size)) / 2
            for cuts, old, column in zip(self.cuts, self.chances, normals.T, strict=True)
        ]
        return Histograms(self.cuts, chances)

    @cached_property
    def _logs(self) -> list[Floats]:
        pairs = zip(self.cuts, self.chances, strict=True)
        return [np.log(chances) - np.log(masses(bounded(cuts))) for cuts, chances in pairs]

    def log_ratio(self, normals: Floats) -> Floats:
        axes = zip(self.cuts, self._logs, normals.T, strict=True)
        return floats(sum(logs[np.searchsorted(cuts, column)] for cuts, logs, column in axes))

    def placed(self, normals: Floats, levels: Floats) -> Floats:
        columns = []
        for cuts, chances, logs, column in zip(
            self.cuts, self.chances, self._logs, normals.T, strict=True
        ):
            # A normal keeps its cell's number, and the share of that cell that lies below it.
            own, model = edges_of(chances), bounded(cuts)
            cells = np.searchsorted(own[1:-1], column)
            factors = np.exp(-logs[cells])
            below = ndtr(model[cells]) + factors * mass_between(own[cells], column)
            above = ndtr(-model[cells + 1]) + factors * mass_between(column, own[cells + 1])
            columns.append(np.clip(score_of(below, above), -FAR, FAR))
        return np.column_stack(columns)
