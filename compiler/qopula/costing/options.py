"""The choices of a resource report, checked before any planning starts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypedDict

from qopula.costing.hardware import Profile, positive, select
from qopula_runtime.errors import InputError

MAX_ERROR = 0.01


class Choices(TypedDict, total=False):
    """The keyword arguments of `resources`, as sweeps pass them on."""

    hardware: Sequence[str] | None
    overrides: Mapping[str, object] | None
    physical: bool
    smoothness: float | None
    gamma: float | None
    max_error: float | None
    clock_rate: float | None
    samples_per_second: float | None


@dataclass(frozen=True)
class Options:
    profiles: Mapping[str, Profile]
    smoothness: float | None
    gamma: float
    max_error: float
    clock_rate: float | None
    samples_per_second: float | None


def check(choices: Choices) -> Options:
    def number(name: str, below: float = 1e100) -> float | None:
        value = choices.get(name)
        return None if value is None else positive(name, value, below)

    smoothness, gamma = number("smoothness"), number("gamma")
    if smoothness is not None and smoothness < 1:
        raise InputError(
            f"`smoothness` is the paper's r, a number of derivatives, so it must be at least 1, "
            f"not {smoothness:g}"
        )
    if smoothness is None and gamma is not None:
        raise InputError("`gamma` is a constant of the paper's bounds; give `smoothness` with it")
    profiles = select(choices.get("hardware"), choices.get("overrides") or {})
    return Options(
        profiles if choices.get("physical", True) else {},
        smoothness,
        gamma or 1.0,
        number("max_error", 0.5) or MAX_ERROR,
        number("clock_rate"),
        number("samples_per_second"),
    )
