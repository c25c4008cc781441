"""The one sentence that opens a resource report."""

from __future__ import annotations

from collections.abc import Sequence

from qopula.costing.results import BreakEven
from qopula.model.spelling import listing

_UNITS = (
    (365.25 * 86400, "years"),
    (86400, "days"),
    (3600, "hours"),
    (60, "minutes"),
    (1, "seconds"),
    (1e-3, "milliseconds"),
    (1e-6, "microseconds"),
)


def verdict(race: BreakEven | None, missed: Sequence[str]) -> str:
    if race is None:
        return "There is nothing to cost: every report is infinite, or needs no circuit."
    quantum = (
        f"{duration(race.quantum_seconds)} at {_figure(race.clock_rate)} logical Toffolis a second"
    )
    caveats = _caveats(race, missed)
    if race.classical_seconds is None:
        return f"Neither wins outright: the quantum job takes {quantum}{caveats}."
    classical = f"{duration(race.classical_seconds)} on one core"
    opening = f"Classical Monte Carlo wins: {classical}, against {quantum}"
    if race.winning_clock_rate is None:
        return f"{opening}{caveats}."
    if race.winner == "quantum":
        return (
            f"The quantum job wins against plain Monte Carlo: {quantum}, against {classical}, "
            f"and it stays ahead down to {_figure(race.winning_clock_rate)} a second{caveats}."
        )
    ways = f"{_figure(race.winning_clock_rate)} Toffolis a second"
    if race.winning_tolerance is not None:
        ways += f", or a tolerance below {100 * race.winning_tolerance:.2g}%"
    return f"{opening}; to win, the quantum job would need {ways}{caveats}."


def duration(seconds: float) -> str:
    size, unit = next((pair for pair in _UNITS if seconds >= pair[0]), _UNITS[-1])
    figure = _figure(seconds / size)
    return f"{figure} {unit.removesuffix('s') if figure == '1' else unit}"


def _figure(value: float) -> str:
    """Two significant figures."""
    rounded = float(f"{value:.2g}")
    if 10 <= rounded < 1e7:
        return f"{rounded:,.0f}"
    return f"{rounded:.2g}".replace("e+0", "e").replace("e+", "e")


def _caveats(race: BreakEven, missed: Sequence[str]) -> str:
    unsampled = {name: own for name, own in race.reports.items() if own.samples is None}
    heavy = [name for name, own in unsampled.items() if own.infinite_variance]
    clauses = (
        (heavy, "infinite variance leaves plain sampling with no error bar for {}"),
        ([name for name in unsampled if name not in heavy], "no number of samples settles {}"),
        (missed, "the quantum job may miss the tolerance of {}"),
    )
    return "".join(f"; {text.format(listing(names, most=4))}" for names, text in clauses if names)
