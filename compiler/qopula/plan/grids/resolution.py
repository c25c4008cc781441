"""How fine a discretisation is, and each table's and word's share of that."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from qopula.datapath.cost import CostModel
from qopula.datapath.nodes import Node
from qopula.model.arrays import Floats
from qopula.plan.pilot.relevance import Profile
from qopula.plan.pilot.tilt import Tilt
from qopula.plan.scores import GRID

Map = Callable[[Floats], Floats]

_WIDEST_CELL = 1.5
"""In score. A polynomial that erred by more could carry a scenario across a threshold."""
_COARSE_NOISE = 0.07
"""Below this, words are long enough that one more bit costs little."""
_RATIO_STEP, _FINEST_RATIO = 0.25, 0.25
"""The step of a log ratio for up to four tilted registers at that noise, and its least share.
Finer steps cost more in look-ups than they saved in queries."""
_WEIGHT_BIASES = (4, 8)
"""A weight's lowest bit, in biases: for the shortest words, and for long ones."""
_TAIL_SHARE = 0.1
"""Of the bias, what all the tails that are cut off may take."""


class TooLarge(Exception):
    """A discretisation would pass a limit of size. The message says which."""


@dataclass(frozen=True)
class Resolution:
    """Relative to the expectation: the rms error on a scenario, and the error of each word.

    Errors that vary from scenario to scenario mostly cancel, so `noise` is far above `bias`.
    """

    noise: float
    bias: float

    def finer(self, factor: float) -> Resolution:
        return Resolution(self.noise / factor, self.bias / factor**1.2)


@dataclass(frozen=True, eq=False)
class Axis:
    """A standard normal that one register stands for, and the `functions` of it that are needed.

    `gains` says how much an error in each function matters, and `steps` are the scores at which
    one jumps. A `normal` axis has one function, which is the normal itself. A `rough` one has
    unrelated values between its steps. `supply`, given the scores between cells, makes a register
    whose law the planner does not choose.
    """

    name: str
    functions: Mapping[str, Map]
    gains: Mapping[str, float]
    profile: Profile
    steps: Floats = field(default_factory=lambda: np.zeros(0))
    normal: bool = False
    rough: bool = False
    tabular: bool = False
    """Whether its register must number its cells, since later tables are indexed by it."""
    loss_names: bool = False
    """Whether its functions are terms of the quantity, whose atoms must keep their values."""
    supply: Callable[[Floats, Floats], Node] | None = None
    values: Callable[[Floats, tuple[float, float]], Mapping[str, Floats]] | None = None
    """Given those scores and a reach, the cells' values under that law, if it is known."""
    tiltable: bool = True
    tilt: Tilt | None = None
    family: int | None = None
    """Axes with one number here are alike but for their names, and share a shift and a design."""


@dataclass(frozen=True)
class Allowance:
    """A resolution, shared out over `arcs` of tables and a number of `words`.

    Half of the noise goes to each. `units` are the lowest bits of the terms' words.
    """

    resolution: Resolution
    arcs: float
    words: int
    tilted: int
    units: Mapping[str, float]
    cost: CostModel
    qubits: int | None = None
    keeps_signs: bool = False
    """Whether the question is if a loss is zero, so that a small one must not round to none."""

    @property
    def cell(self) -> float:
        """Cells are this wide where a profile's crowding is 1."""
        return self.resolution.noise * math.sqrt(6 / self.arcs)

    def loss(self, profile: Profile) -> float:
        """The variance that the cells of this profile may lose."""
        return self.cell**2 * profile.arc / 12

    def widths(self, profile: Profile, scores: Floats) -> Floats:
        return np.minimum(self.cell / np.interp(scores, GRID, profile.crowding), _WIDEST_CELL)

    @property
    def tail(self) -> float:
        """What may be lost beyond each end of a register or a table."""
        return _TAIL_SHARE * self.resolution.bias / self.words

    def reach(self, profile: Profile) -> tuple[float, float]:
        return profile.reach(self.tail)

    def unit(self, gain: float) -> float:
        """The lowest bit of a word that takes many values."""
        return self.resolution.noise * math.sqrt(6 / self.words) / max(gain, 1e-300)

    @property
    def _coarseness(self) -> float:
        return math.sqrt(self.resolution.noise / _COARSE_NOISE)

    def weight_unit(self, gain: float) -> float:
        """That of a sum of constants times bits. Their roundings cancel more, the more bits."""
        biases = float(np.clip(_WEIGHT_BIASES[1] / self._coarseness, *_WEIGHT_BIASES))
        return min(self.unit(gain), biases * self.resolution.bias / max(gain, 1e-300))

    @property
    def ratio_step(self) -> float:
        """Of each register's log likelihood ratio. Steps raise the cap, by up to a fifth.

        A finer circuit cuts less off, so its cap feels them more, and can afford more of them.
        """
        fineness = min(max(self._coarseness, _FINEST_RATIO), 1.0)
        return _RATIO_STEP * fineness / math.sqrt(max(self.tilted / 4, 1))
