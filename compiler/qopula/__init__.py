"""Qopula: a hardware-agnostic compiler for quantum risk aggregation.

Names are imported when first used, so that the command starts quickly.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qopula.version import VERSION

if TYPE_CHECKING:
    from qopula.api.circuits import Compilation, Verification, compile, verify
    from qopula.api.costing import ResourceReport, ResourceTable, compare, resources, sweep
    from qopula.api.running import RunResult, run
    from qopula.driver.compiling import Circuit
    from qopula.driver.results import ReportResult
    from qopula.language.building import build_model
    from qopula.language.copula_calls import copula
    from qopula.language.diagnostics import ModelError
    from qopula.language.reading import load, parse, with_settings
    from qopula.language.writing import save, to_source
    from qopula.model.model import Model
    from qopula_runtime.errors import BackendError, InputError, QopulaError

__version__ = VERSION

_MODULES = {
    "qopula.api.circuits": "Compilation Verification compile verify",
    "qopula.api.costing": "ResourceReport ResourceTable compare resources sweep",
    "qopula.api.running": "RunResult run",
    "qopula.driver.compiling": "Circuit",
    "qopula.driver.results": "ReportResult",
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
    "ResourceTable",
    "RunResult",
    "Verification",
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
