"""The embedded backend: runs a program gate by gate, on 64 branches a machine word."""

from qopula_runtime.backends.embedded.backend import Embedded
from qopula_runtime.backends.embedded.general import evolve
from qopula_runtime.backends.embedded.measurement import Amplitude, amplitude, probabilities
from qopula_runtime.backends.embedded.tracing import Trace, trace

__all__ = ["Amplitude", "Embedded", "Trace", "amplitude", "evolve", "probabilities", "trace"]
