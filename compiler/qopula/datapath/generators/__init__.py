"""Datapaths for the risks that only a circuit gives."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from qopula.datapath.cost import CostModel
from qopula.datapath.fixed import Fixed
from qopula.datapath.generators.euler import euler_scheme
from qopula.datapath.generators.generation import Accuracy, Generation, Twisting
from qopula.datapath.generators.loans import draw_defaults
from qopula.datapath.generators.oracle import read_output
from qopula.model.generated.base import Generated
from qopula.model.generated.loans import Loans
from qopula.model.generated.sde import Sde
from qopula.model.generated.user_circuit import UserCircuit

__all__ = ["GENERATORS", "Generation", "generate"]

Generator = Callable[[str, Any, Sequence[Fixed], Accuracy, CostModel], Generation]

GENERATORS: Mapping[type[Generated], Generator] = {
    Sde: euler_scheme,
    UserCircuit: read_output,
    Loans: draw_defaults,
}


def generate(
    name: str,
    marginal: Generated,
    latents: Sequence[Fixed],
    noise: float,
    bias: float,
    reach: float,
    cost: CostModel,
    twisting: Twisting | None = None,
) -> Generation:
    """The loss, from words that stand for the marginal's normals, to this `Accuracy`."""
    accuracy = Accuracy(noise, bias, reach, twisting)
    return GENERATORS[type(marginal)](name, marginal, latents, accuracy, cost)
