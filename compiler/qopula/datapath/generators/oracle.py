"""The output register of a user's own circuit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from qopula.datapath.cost import CostModel
from qopula.datapath.fixed import Fixed
from qopula.datapath.generators.generation import Accuracy, Generation, nearest_integers
from qopula.datapath.nodes import Node, Oracle
from qopula.model.arrays import Floats, Ints
from qopula.model.generated.user_circuit import UserCircuit


@dataclass(frozen=True, eq=False)
class _Reading(Generation):
    circuit: UserCircuit

    def follow(self, inputs: Mapping[Node, Ints], normals: Floats, keys: Ints) -> Ints:
        return nearest_integers(self.circuit.integers(normals[:, 0]), self.circuit.top)


def read_output(
    name: str, circuit: UserCircuit, latents: Sequence[Fixed], accuracy: Accuracy, cost: CostModel
) -> Generation:
    """The register as it stands, which is exact and takes no gates beyond the user's."""
    register = Oracle(name, circuit.top, circuit.block, circuit.output)
    return _Reading(Fixed(register, circuit.spacing, circuit.low), 0.0, circuit)
