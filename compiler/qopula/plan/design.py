"""A choice of registers for one question, before any marginal has been estimated."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from qopula.plan.law import Cdf
from qopula.plan.payoff import Encoding
from qopula.plan.survey import Survey

Method = Literal["reweight", "transport"]
Lowering = Literal["table", "arithmetic"]
Beliefs = Mapping[str, Cdf]
"""Estimated CDFs by risk. A risk that is left out uses its own."""


class TooLarge(Exception):
    """A design would pass a limit of size. The message says which."""


@dataclass(frozen=True)
class Fineness:
    """A rung of the planner's ladder. Each halves the variance that the grid may add."""

    survey: Survey
    rung: float
    lowering: Lowering
    qubits: int | None
    table_qubits: int

    @property
    def noise(self) -> float:
        return float(self.survey.noise_allowed * 2.0**-self.rung)

    @property
    def unit(self) -> float:
        """A loss word's lowest bit. A table's rounding is a bias, so this is below the noise."""
        survey = self.survey
        return float(
            0.7
            * survey.shift_allowed
            * 2.0 ** (-self.rung / 2)
            / math.sqrt(len(survey.question.terms))
        )

    def check_table(self, qubits: int) -> None:
        if self.lowering == "table" and qubits > self.table_qubits:
            raise TooLarge(
                f"a table over {qubits} qubits is too large (the limit is {self.table_qubits})"
            )


class Design(ABC):
    method: Method
    lowering: Lowering
    registers: Mapping[str, int]
    """The qubits of each risk's or latent's register."""
    uses_cdfs: bool
    """Whether estimated CDFs would change the circuits."""

    @abstractmethod
    def encoding(self, beliefs: Beliefs) -> Encoding: ...
