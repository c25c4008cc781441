"""The former home of `Sde`."""

from qopula.model.generated.sde import Sde

__all__ = ["Sde"]
