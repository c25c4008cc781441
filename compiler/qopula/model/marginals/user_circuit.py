"""The former home of `UserCircuit`."""

from qopula.model.generated.user_circuit import UserCircuit

__all__ = ["UserCircuit"]
