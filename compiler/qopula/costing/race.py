"""What a break-even holds. Every number is finite; what cannot be given is None."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

Winner = Literal["classical", "quantum", "neither"]
Rival = Literal["plain", "sobol"]
"""Plain Monte Carlo, or importance sampling with Sobol points."""
Crossing = Literal["found", "out_of_reach", "always_ahead", "unknown"]


@dataclass(frozen=True)
class ClassicalReport:
    """The samples that one report needs. None where `note` says why no number will do.

    `samples` and `seconds` are those of plain sampling.
    """

    samples: int | None
    seconds: float | None
    infinite_variance: bool = False
    note: str | None = None
    sobol_samples: int | None = None
    sobol_seconds: float | None = None


@dataclass(frozen=True)
class CurvePoint:
    """The costs at one tolerance, for which a job was `planned`, met it, and was counted.

    The `classical` figures are those of plain sampling, and `rival_seconds` is the better rival's.
    """

    tolerance: float
    queries: float
    t_count: float
    quantum_seconds: float
    classical_samples: float | None
    classical_seconds: float | None
    planned: bool = True
    sobol_samples: float | None = None
    sobol_seconds: float | None = None
    rival_seconds: float | None = None


@dataclass(frozen=True)
class BreakEven:
    """Classical Monte Carlo on one core of this machine, against the quantum job.

    `samples_per_second`, `samples` and `classical_seconds` are those of plain sampling, and the
    `sobol` figures those of importance sampling with Sobol points. The better of the two is the
    `rival`, and the `winner` and the `winning` figures are against it.

    Clock rates are logical Toffolis a second, with four T gates as one Toffoli. The quantum times
    use `clock_rate`, and `clock_source` says where that comes from. The quantum job wins above
    `winning_clock_rate`, which is not given where it may miss its tolerance.

    Where a `crossing` is found between two points of the `curve`, the quantum job wins below
    `winning_tolerance`, at which each side takes `winning_seconds`. It is `out_of_reach` if the
    rival leads down to the finest tolerance that can be met, and `always_ahead` if the quantum job
    leads at the loosest.

    `unsampled` names the `circuit` risks too wide for a classical machine to simulate. The
    classical times take their laws as given, and so cannot win.
    """

    winner: Winner
    samples_per_second: float
    samples: int | None
    classical_seconds: float | None
    quantum_seconds: float
    clock_rate: float
    clock_source: str
    winning_clock_rate: float | None
    winning_tolerance: float | None
    reports: Mapping[str, ClassicalReport]
    curve: tuple[CurvePoint, ...]
    notes: tuple[str, ...] = ()
    rival: Rival | None = None
    rival_seconds: float | None = None
    sobol_samples_per_second: float | None = None
    sobol_samples: int | None = None
    sobol_seconds: float | None = None
    crossing: Crossing = "unknown"
    winning_seconds: float | None = None
    unsampled: tuple[str, ...] = ()
