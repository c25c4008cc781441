"""The few sentences that open a resource report."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qopula.costing.race import BreakEven
from qopula.model.spelling import listing

_YEAR = 365.25 * 86400
_RIVALS = {"plain": "plain sampling", "sobol": "Sobol points"}
_UNITS = (
    (_YEAR, "years"),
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
    sentences = [_outcome(race) + _caveats(race, missed), _crossing(race)]
    return " ".join(f"{sentence}." for sentence in sentences if sentence)


def _outcome(race: BreakEven) -> str:
    quantum = (
        f"{duration(race.quantum_seconds)} at {_figure(race.clock_rate)} logical Toffolis a second"
    )
    if race.rival is None or race.rival_seconds is None:
        return f"Neither wins outright: the quantum job takes {quantum}"
    classical = f"{duration(race.rival_seconds)} on one core with {_RIVALS[race.rival]}"
    needed = _figure(race.winning_clock_rate) if race.winning_clock_rate else None
    years = min(race.quantum_seconds, race.rival_seconds) >= _YEAR
    useless = "; both would run for years" if years else ""
    if race.winner == "quantum":
        return (
            f"The quantum job wins: {quantum}, against {classical}, and it stays ahead down to "
            f"{needed} a second{useless}"
        )
    if race.unsampled:
        return (
            f"Neither wins outright: the quantum job takes {quantum}, and "
            f"{listing(race.unsampled, most=4)} is too wide to simulate classically. If its law "
            f"were known, Monte Carlo would take {classical}{useless}"
        )
    way = f"; to win, the quantum job would need {needed} a second" if needed else ""
    return f"Classical Monte Carlo wins: {classical}, against {quantum}{way}{useless}"


def _crossing(race: BreakEven) -> str | None:
    """What the plans at other tolerances show."""
    if race.winning_tolerance is not None and race.winning_seconds is not None:
        level = (
            f"The two draw level at a tolerance of {_percent(race.winning_tolerance)}, where each "
            f"takes {duration(race.winning_seconds)}"
        )
        return f"{level}: too long to be of use" if race.winning_seconds >= _YEAR else level
    if race.winning_clock_rate is None:
        return None
    end = race.curve[0 if race.clock_rate > race.winning_clock_rate else -1]
    at, theirs = f"at {_percent(end.tolerance)}", end.rival_seconds or math.inf
    if race.crossing == "always_ahead":
        return f"It leads even {at}, the loosest tolerance planned"
    ours = duration(end.quantum_seconds)
    last = f"{at}, the quantum job takes {ours} and its rival {duration(theirs)}"
    if min(end.quantum_seconds, theirs) >= _YEAR:
        last += ", so both would run for years"
    is_own = end.quantum_seconds == race.quantum_seconds
    if race.crossing == "out_of_reach":
        none = "There is no break-even at any tolerance that Qopula can meet"
        return none if is_own else f"{none}: {last}"
    seen = (
        "The break-even tolerance was not sought"
        if is_own
        else f"The plans show no break-even yet: {last}"
    )
    return f"{seen}; `--curve all` plans every decade"


def _percent(tolerance: float) -> str:
    return f"{float(f'{100 * tolerance:.2g}'):g}%"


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
    heavy = [name for name, own in race.reports.items() if own.infinite_variance]
    unsettled = [
        name
        for name, own in race.reports.items()
        if own.samples is None and own.sobol_samples is None and name not in heavy
    ]
    clauses = (
        (heavy, "infinite variance leaves plain sampling with no error bar for {}"),
        (unsettled, "no number of samples settles {}"),
        (missed, "the quantum job may miss the tolerance of {}"),
    )
    return "".join(f"; {text.format(listing(names, most=4))}" for names, text in clauses if names)
