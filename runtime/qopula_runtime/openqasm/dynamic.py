"""Text that resets, branches or goes on after a measurement, and so has no form as a Program."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING

from qopula_runtime.errors import InputError

if TYPE_CHECKING:
    from openqasm3 import ast


class Hazard(Enum):
    """What some reader takes without complaint and gets wrong, with the way round it."""

    INTEGER_DIVISION = "a division of two integers; write one of them with a decimal point"
    PARAMETER_ORDER = "a gate whose parameters are not in alphabetical order; rename them"
    CONTROLLED_U = "a control on U, or on a gate made of it; use cu, or rz and ry"
    REGISTER_VALUE = "a bit register used as a number; test its bits one by one"


@dataclass(frozen=True, eq=False)
class DynamicText:
    """It goes to a vendor's reader as written. `gates` takes a loop of unknown length once.

    `reason` is why it cannot be rewritten, and `hazards` gives the first line of each.
    """

    source: str
    tree: ast.Program
    width: int
    gates: int
    reason: str
    hazards: dict[Hazard, int]

    def refusal(self, backend: str) -> InputError:
        return InputError(
            f"{self.reason}\n{backend} runs gates and then measurements; aer and qdk also run "
            "resets, conditions, and gates after a measurement"
        )

    def refuse(self, reader: str, *hazards: Hazard) -> None:
        """Raise InputError if the text holds something that this reader gets wrong."""
        for hazard in hazards:
            if hazard in self.hazards:
                raise InputError(f"line {self.hazards[hazard]}: {reader} misreads {hazard.value}")
