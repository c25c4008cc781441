"""The choices of a resource report, checked before any planning starts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypedDict, cast, get_args

from qopula.costing.hardware import Profile, positive, select
from qopula_runtime.errors import InputError

MAX_ERROR = 0.01

Extent = Literal["auto", "all", "none"]
"""Which other tolerances are planned for the break-even."""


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
    curve: str | None


@dataclass(frozen=True)
class Options:
    profiles: Mapping[str, Profile]
    smoothness: float | None
    gamma: float
    max_error: float
    clock_rate: float | None
    rates: tuple[float, float] | None
    """Samples a second, plain and with Sobol points, in place of a timing."""
    curve: Extent


def check(choices: Choices, curve: Extent = "auto") -> Options:
    """`curve` holds where the choices give none."""

    def number(name: str, below: float = 1e100) -> float | None:
        value = choices.get(name)
        return None if value is None else positive(name, value, below)

    smoothness, gamma, rate = map(number, ("smoothness", "gamma", "samples_per_second"))
    if smoothness is not None and smoothness < 1:
        raise InputError(
            f"`smoothness` is the paper's r, a number of derivatives, so it must be at least 1, "
            f"not {smoothness:g}"
        )
    if smoothness is None and gamma is not None:
        raise InputError("`gamma` is a constant of the paper's bounds; give `smoothness` with it")
    if (extent := choices.get("curve")) not in (None, *get_args(Extent)):
        raise InputError(
            f"`curve` is `auto` for a few other tolerances, `all` for every decade, or `none`, "
            f"not {extent!r}"
        )
    profiles = select(choices.get("hardware"), choices.get("overrides") or {})
    return Options(
        profiles if choices.get("physical", True) else {},
        smoothness,
        gamma or 1.0,
        number("max_error", 0.5) or MAX_ERROR,
        number("clock_rate"),
        None if rate is None else (rate, rate),
        cast(Extent, extent or curve),
    )
