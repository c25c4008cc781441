"""What a generator is asked for, and what it gives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qopula.datapath.fixed import Fixed
from qopula.datapath.nodes import MACHINE_WIDTH, Node
from qopula.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Twisting:
    """The `thetas` of a `Twist`. Its log likelihood ratio is wanted in multiples of `unit`, with
    a root mean square error of at most `noise`."""

    thetas: Floats
    unit: float
    noise: float


@dataclass(frozen=True)
class Accuracy:
    """The root mean square error allowed on a path and the systematic one, in the loss's units.

    Registers hold every path whose normals lie within `reach` of zero, and saturate beyond.
    """

    noise: float
    bias: float
    reach: float
    twisting: Twisting | None = None


class Followed(NamedTuple):
    """The integers of the nodes that have randomness of their own, on some branches.

    `log_ratio` is that of the law from which the branches were drawn to the circuit's.
    """

    integers: Mapping[Node, Ints]
    log_ratio: Floats | float


@dataclass(frozen=True, eq=False)
class Generation(ABC):
    """A generated loss in a register. `error` bounds what `follow` leaves out, in its units."""

    output: Fixed
    error: float

    @abstractmethod
    def follow(self, inputs: Mapping[Node, Ints], normals: Floats, keys: Ints) -> Ints:
        """The output's integers on the branches that are coupled to `draw(normals, keys)`.

        `inputs` holds the integers of each latent's node on those branches.
        """

    @property
    def log_ratio(self) -> Fixed | None:
        """Under a twist, the logarithm of the weight that the flag must carry to undo it."""
        return None

    def branches(self, inputs: Mapping[Node, Ints], normals: Floats, keys: Ints) -> Followed:
        """What `follow` gives, with all that `log_ratio` reads besides `inputs`."""
        return Followed({self.output.node: self.follow(inputs, normals, keys)}, 0.0)


def nearest_integers(values: Floats, top: int) -> Ints:
    """The nearest integers from 0 to `top`, in the form that `evaluate` has for that width."""
    whole = np.clip(np.rint(values), 0, float(top))
    if top.bit_length() <= MACHINE_WIDTH:
        return np.minimum(whole.astype(np.int64), top)
    wide = [min(int(value), top) for value in whole.ravel()]
    return np.array(wide, dtype=object).reshape(whole.shape)
