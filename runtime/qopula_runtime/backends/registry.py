"""The table of backends, and the way from a name or a vendor's object to one of them."""

from __future__ import annotations

import difflib
import pkgutil
from dataclasses import asdict, dataclass
from importlib import metadata
from typing import Any

from qopula_runtime.backends.base import Backend
from qopula_runtime.backends.failures import vendor_errors
from qopula_runtime.errors import InputError
from qopula_runtime.executors import Executor

ENTRY_POINT_GROUP = "qopula.backends"


@dataclass(frozen=True)
class BackendInfo:
    """A line of `qopula backends`. `install` is None where there is nothing to install."""

    name: str
    description: str
    installed: bool
    install: str | None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class _Row:
    """`name` ends in a placeholder, as in `ibm:NAME`, where the factory takes an argument."""

    name: str
    description: str
    factory: str
    extra: str | None = None
    distributions: tuple[str, ...] = ()

    def info(self) -> BackendInfo:
        install = f'pip install ".[{self.extra}]"' if self.extra else None
        installed = all(map(_is_installed, self.distributions))
        return BackendInfo(self.name, self.description, installed, install)


_QISKIT = ("qiskit", "qiskit-qasm3-import")
_BRAKET = ("amazon-braket-sdk",)
_TABLE = (
    _Row(
        "embedded", "built-in simulator for wide circuits (default)", "simulators.embedded:Embedded"
    ),
    _Row("aer", "Qiskit Aer state vector", "simulators.aer:Aer", "aer", (*_QISKIT, "qiskit-aer")),
    _Row(
        "braket", "Amazon Braket local state vector", "simulators.braket:Braket", "braket", _BRAKET
    ),
    _Row("qdk", "Microsoft QDK sparse simulator", "simulators.qdk:Qdk", "qdk", ("qdk",)),
    _Row("cirq", "Cirq state vector", "simulators.cirq:Cirq", "cirq", ("cirq-core", "ply")),
    _Row("ddsim", "MQT decision diagrams", "simulators.ddsim:Ddsim", "ddsim", ("mqt.ddsim",)),
    _Row(
        "pennylane",
        "PennyLane default.qubit",
        "simulators.pennylane:PennyLane",
        "pennylane",
        ("pennylane",),
    ),
    _Row(
        "ibm:NAME",
        "an IBM Quantum device, or a noisy local copy such as ibm:fake_torino",
        "devices.ibm:named",
        "ibm",
        (*_QISKIT, "qiskit-aer", "qiskit-ibm-runtime"),
    ),
    _Row(
        "braket:ARN",
        "a device on Amazon Braket",
        "devices.braket_device:named",
        "braket",
        _BRAKET,
    ),
    _Row(
        "command:PROGRAM", "any program: OpenQASM 3 in, JSON counts out", "devices.command:Command"
    ),
)

# A vendor's base class, and the factory that wraps its instances.
_WRAPPERS = {
    "qiskit_ibm_runtime.ibm_backend.IBMBackend": "devices.ibm:IbmDevice",
    "qiskit_ibm_runtime.fake_provider.fake_backend.FakeBackendV2": "devices.ibm_fake:FakeIbmDevice",
    "qiskit.providers.backend.BackendV2": "devices.qiskit_backend:QiskitBackend",
    "braket.aws.aws_device.AwsDevice": "devices.braket_device:BraketDevice",
    "braket.devices.device.Device": "devices.braket_device:LocalBraketDevice",
}


def catalogue() -> list[BackendInfo]:
    """Every backend, plug-ins too. It imports no SDK and no plug-in."""
    plugins = [
        BackendInfo(name, f"plug-in {point.value}", True, None)
        for name, point in sorted(_plugins().items())
    ]
    return [row.info() for row in _TABLE] + plugins


def resolve(backend: object, executor: Executor | None = None, seed: int = 0) -> Backend:
    """The Backend for a name, a Qiskit backend or a Braket device. A Backend is given back.

    `executor` runs the embedded backend's chunks, and `seed` picks the branches that it samples.
    """
    if isinstance(backend, Backend):
        return backend
    if isinstance(backend, str):
        return _named(backend.strip(), executor, seed)
    for base in type(backend).__mro__:
        if factory := _WRAPPERS.get(f"{base.__module__}.{base.__name__}"):
            extra = "braket" if base.__module__.startswith("braket") else "qiskit"
            return _build(factory, f"a {type(backend).__name__}", extra, backend)
    raise InputError(
        f"a {type(backend).__name__} is not a backend; give a name, a Backend, a Qiskit backend "
        "or a Braket device"
    )


def _named(name: str, executor: Executor | None, seed: int) -> Backend:
    family, colon, argument = name.partition(":")
    family = family.lower()
    rows = [row for row in _TABLE if row.name.partition(":")[0] == family]
    for row in rows:
        if (":" in row.name) != bool(colon) or (colon and not argument.strip()):
            continue
        if not row.info().installed:
            raise _missing(f"the backend {row.name}", row.extra)
        arguments = [executor, seed] if family == "embedded" else [argument.strip()] * bool(colon)
        return _build(row.factory, f"the backend {row.name}", row.extra, *arguments)
    if rows:
        raise InputError(f"write the backend {name!r} as {' or '.join(row.name for row in rows)}")
    if point := _plugins().get(family):
        with vendor_errors(f"the plug-in {point.value} failed"):
            made = point.load()(*[argument] * bool(colon))
        if not isinstance(made, Backend):
            raise InputError(
                f"the plug-in {point.value} gave a {type(made).__name__}, not a Backend"
            )
        return made
    raise _unknown(name)


def _build(factory: str, what: str, extra: str | None, *arguments: object) -> Backend:
    try:
        make = pkgutil.resolve_name(f"{__package__}.{factory}")
    except ImportError as error:
        if extra is None:
            raise
        raise _missing(what, extra, f" ({error})") from None
    with vendor_errors(f"cannot open {what}"):
        backend: Backend = make(*arguments)
    return backend


def _missing(what: str, extra: str | None, cause: str = "") -> InputError:
    return InputError(
        f"{what} needs a package that is not installed{cause}; "
        f'in Qopula\'s checkout, run: pip install ".[{extra}]"'
    )


def _unknown(name: str) -> InputError:
    names = [info.name for info in catalogue()]
    if name.startswith("arn:"):
        nearest = [f"braket:{name}"]
    elif name.startswith(("ibm_", "fake_")):
        nearest = [f"ibm:{name}"]
    else:
        families = {known.partition(":")[0]: known for known in reversed(names)}
        close = difflib.get_close_matches(name.partition(":")[0].lower(), families, n=1)
        nearest = [families[family] for family in close]
    hint = f" (did you mean {nearest[0]}?)" if nearest else ""
    return InputError(f"unknown backend {name!r}{hint}; the backends are {', '.join(names)}")


def _plugins() -> dict[str, metadata.EntryPoint]:
    taken = {row.name.partition(":")[0] for row in _TABLE}
    points = metadata.entry_points(group=ENTRY_POINT_GROUP)
    return {point.name.lower(): point for point in points if point.name.lower() not in taken}


def _is_installed(distribution: str) -> bool:
    try:
        metadata.distribution(distribution)
    except metadata.PackageNotFoundError:
        return False
    return True
