"""Named hardware profiles, and the user's changes to them."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from qopula.model.spelling import choices, shorten
from qopula_runtime.errors import InputError


@dataclass(frozen=True)
class Profile:
    """A kind of physical qubit. Times are in nanoseconds.

    A `majorana` qubit has measurements in place of gates, so its `gate_time` is None.
    """

    description: str
    error_rate: float
    gate_time: int | None
    measurement_time: int

    @property
    def parameters(self) -> dict[str, float]:
        values = {name: getattr(self, name) for name in PARAMETERS}
        return {name: value for name, value in values.items() if value is not None}


PARAMETERS = ("error_rate", "gate_time", "measurement_time")

PROFILES: Mapping[str, Profile] = {
    "superconducting": Profile("fast gates, surface code", 1e-3, 50, 100),
    "superconducting_low_error": Profile("fast and better gates, surface code", 1e-4, 50, 100),
    "trapped_ion": Profile("slow gates, surface code", 1e-4, 100_000, 100_000),
    "majorana": Profile("measurement-based qubits, three-auxiliary code", 1e-5, None, 1000),
}

_MAJORANA_ERROR_RATES = (1e-4, 1e-5, 1e-6)
_NANOSECONDS = {"": 1, "ns": 1, "us": 1e3, "µs": 1e3, "μs": 1e3, "ms": 1e6, "s": 1e9}


def select(names: Sequence[str] | None, overrides: Mapping[str, object]) -> dict[str, Profile]:
    """An override is `parameter`, for each profile that has it, or `profile.parameter`."""
    chosen = {}
    for name in [names] if isinstance(names, str) else names or PROFILES:
        key = _known(name, list(PROFILES), "hardware profile")
        chosen[key] = PROFILES[key]
    for key, value in sorted(overrides.items(), key=lambda item: "." in item[0]):
        owner, _, parameter = key.rpartition(".")
        parameter = _known(parameter, PARAMETERS, "hardware parameter")
        owners = [_known(owner, list(chosen), "chosen hardware profile")] if owner else chosen
        changed = [name for name in owners if parameter in chosen[name].parameters]
        if not changed:
            raise InputError("`majorana` has no gates; set its `measurement_time`")
        for name in changed:
            chosen[name] = _changed(chosen[name], parameter, value)
    if not names:
        # An error rate meant for gates leaves out a profile that was not asked for by name.
        chosen = {
            n: p for n, p in chosen.items() if _supported(p) or f"{n}.error_rate" in overrides
        }
    if not all(map(_supported, chosen.values())):
        raise InputError("QDK models `majorana` only at an `error_rate` of 1e-4, 1e-5 or 1e-6")
    return chosen


def positive(name: str, value: object, below: float = math.inf) -> float:
    """A number, or its text, that must be above 0."""
    text = str(value).strip()
    try:
        number = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        number = math.nan
    if not 0 < number < below:
        limit = f" and below {below:g}" if math.isfinite(below) else ""
        raise InputError(f"`{name}` must be a number above 0{limit}, not `{shorten(text)}`")
    return number


def _known(name: str, known: Sequence[str], what: str) -> str:
    key = str(name).strip().lower().replace("-", "_")
    if key not in known:
        raise InputError(f"there is no {what} `{shorten(str(name))}`; {choices(key, known)}")
    return key


def _supported(profile: Profile) -> bool:
    return profile.gate_time is not None or any(
        math.isclose(profile.error_rate, rate) for rate in _MAJORANA_ERROR_RATES
    )


def _changed(profile: Profile, parameter: str, value: object) -> Profile:
    if parameter == "error_rate":
        # At 1%, the surface code's threshold, no distance corrects anything.
        return replace(profile, error_rate=positive(parameter, value, 0.01))
    time = _nanoseconds(parameter, value)
    if parameter == "gate_time":
        return replace(profile, gate_time=time)
    return replace(profile, measurement_time=time)


def _nanoseconds(name: str, value: object) -> int:
    text = str(value).strip()
    match = re.fullmatch(r"([\d._eE+-]+)\s*([nuµμm]?s)?", text)
    time = positive(name, match[1]) * _NANOSECONDS[match[2] or ""] if match else 0
    if not 1 <= time <= 1e9:
        raise InputError(
            f"`{name}` must be a time from 1 ns to 1 s, such as `50ns` or `100us`, "
            f"not `{shorten(text)}`. A bare number is in nanoseconds"
        )
    return round(time)
