"""A quantity on registers: what every lowering offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

from qopula.datapath.nodes import Flag
from qopula.model.arrays import Floats
from qopula.plan.grids.resolution import Resolution
from qopula.plan.methods.frame import Frame
from qopula.plan.payoffs import Payoff
from qopula.plan.quantity import Scenarios


@dataclass(frozen=True, eq=False)
class Encoded:
    """scale * P(flag = 1) stands for the payoff's expectation.

    `grid` and `rounding` bound the errors that `Discretisation.paid` does not show.
    """

    payoff: Payoff
    flag: Flag
    scale: float
    grid: float
    rounding: float


class Discretisation(ABC):
    frame: Frame
    resolution: Resolution
    registers: Mapping[str, int]
    """The qubits of each risk's or latent's register."""

    @abstractmethod
    def encode(
        self, payoff: Payoff, scenarios: Scenarios, missed: Scenarios, lost: float
    ) -> Encoded:
        """A flag whose cap takes about `lost` from the expectation, as `scenarios` show it.

        Nor does it take more than that in the corners that they may have `missed`.
        """

    @abstractmethod
    def paid(self, encoded: Encoded, scenarios: Scenarios) -> tuple[Floats, Floats]:
        """What the circuit makes of each scenario: before the flag's cap and rounding, and after.

        Their means under the scenarios' weights are the circuit's own.
        """
