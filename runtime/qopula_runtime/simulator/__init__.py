"""The embedded simulator: runs a program gate by gate, on 64 branches a machine word."""

from qopula_runtime.simulator.general import evolve
from qopula_runtime.simulator.measurement import Amplitude, amplitude
from qopula_runtime.simulator.outcomes import probabilities
from qopula_runtime.simulator.tracing import Trace, trace

__all__ = ["Amplitude", "Trace", "amplitude", "evolve", "probabilities", "trace"]
