"""Rising, standardised coordinates in which a marginal looks nearly normal."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import expit

from qopula.model.arrays import Floats
from qopula.model.marginals.base import Marginal

Shape = Literal["linear", "asinh", "log", "root", "log root", "logit"]

_FARTHEST = 1e6
"""Points are held within this, so that their squares stay finite."""


@dataclass(frozen=True)
class Coordinate:
    """(shape((x - origin) / scale) - centre) / width."""

    shape: Shape
    origin: float
    scale: float
    power: float = 1.0
    centre: float = 0.0
    width: float = 1.0

    def __call__(self, losses: Floats) -> Floats:
        with np.errstate(over="ignore"):
            x = np.clip((losses - self.origin) / self.scale, -1e200, 1e200)
        positive = np.maximum(x, 1e-300)
        match self.shape:
            case "linear":
                y = x
            case "asinh":
                y = np.arcsinh(x)
            case "log":
                y = np.log(positive)
            case "root":
                y = positive**self.power
            case "log root":
                y = np.log1p(positive) ** self.power
            case "logit":
                y = np.log(positive) - np.log(np.maximum(1 - x, 1e-300))
        return np.clip((y - self.centre) / self.width, -_FARTHEST, _FARTHEST)

    def holds(self, losses: Floats) -> bool:
        """Whether none of these lies so far out that its point is cut off."""
        return bool(np.abs(self(losses)).max() < _FARTHEST)

    def losses(self, points: Floats) -> Floats:
        """The inverse."""
        y = np.clip(self.centre + self.width * points, -1e30, 1e30)
        with np.errstate(over="ignore"):
            match self.shape:
                case "linear":
                    x = y
                case "asinh":
                    x = np.sinh(y)
                case "log":
                    x = np.exp(y)
                case "root":
                    x = np.maximum(y, 0) ** (1 / self.power)
                case "log root":
                    x = np.expm1(np.maximum(y, 0) ** (1 / self.power))
                case "logit":
                    x = expit(y)
        return np.asarray(self.origin + self.scale * np.clip(x, -1e200, 1e200))


def coordinates(marginal: Marginal) -> list[Coordinate]:
    """The candidates, each standardised by three quantiles: a generated risk's are its sample's."""
    least, low, median, high = marginal.quantile(np.array([-6.0, -1.5, 0.0, 1.5]))
    spread = float(high - low) / 3 or min(marginal.sd, 1e100) or 1.0
    found = [Coordinate("linear", median, spread)]
    found += [Coordinate("asinh", median, k * spread) for k in (0.5, 1.5)]
    start, end = marginal.support
    if not np.isfinite(start) and least > 0:
        start = 0.0
    if np.isfinite(start) and median > start:
        size = float(median - start)
        found += [Coordinate("log", start, size), Coordinate("log", start - size / 4, size)]
        found += [Coordinate("root", start, size, power) for power in (1 / 2, 1 / 3, 1 / 6)]
        found += [Coordinate("log root", start, k * size, 1 / 3) for k in (1, 4)]
        if np.isfinite(end):
            found.append(Coordinate("logit", start, end - start))
    standard = []
    for coordinate in found:
        a, centre, b = coordinate(np.array([low, median, high]))
        standard.append(replace(coordinate, centre=float(centre), width=float(b - a) / 3 or 1.0))
    return standard
