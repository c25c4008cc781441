"""Qopula: a hardware-agnostic compiler for quantum risk aggregation.

Names are imported when first used, so that the command starts quickly.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qopula.costing.estimate import resources
    from qopula.costing.results import ResourceReport
    from qopula.costing.sweeps import compare, sweep
    from qopula.driver.compiling import Circuit, Compilation, compile
    from qopula.driver.results import ReportResult, RunResult
    from qopula.driver.running import run
    from qopula.driver.verifying import verify
    from qopula.language.building import build_model
    from qopula.language.copula_calls import copula
    from qopula.language.diagnostics import ModelError
    from qopula.language.reading import load, parse, with_settings
    from qopula.language.writing import save, to_source
    from qopula.model.model import Model
    from qopula_runtime.errors import BackendError, InputError, QopulaError

__version__ = "0.1.0"

_MODULES = {
    "qopula.costing.estimate": "resources",
    "qopula.costing.results": "ResourceReport",
    "qopula.costing.sweeps": "compare sweep",
    "qopula.driver.compiling": "Circuit Compilation compile",
    "qopula.driver.results": "ReportResult RunResult",
    "qopula.driver.running": "run",
    "qopula.driver.verifying": "verify",
    "qopula.language.building": "build_model",
    "qopula.language.copula_calls": "copula",
    "qopula.language.diagnostics": "ModelError",
    "qopula.language.reading": "load parse with_settings",
    "qopula.language.writing": "save to_source",
    "qopula.model.model": "Model",
    "qopula_runtime.errors": "BackendError InputError QopulaError",
}

__all__ = [
    "BackendError",
    "Circuit",
    "Compilation",
    "InputError",
    "Model",
    "ModelError",
    "QopulaError",
    "ReportResult",
    "ResourceReport",
    "RunResult",
    "build_model",
    "compare",
    "compile",
    "copula",
    "load",
    "parse",
    "resources",
    "run",
    "save",
    "sweep",
    "to_source",
    "verify",
    "with_settings",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names.split():
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'qopula' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
