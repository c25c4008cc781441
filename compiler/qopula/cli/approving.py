"""How the commands ask for a paid run's approval."""

from __future__ import annotations

from collections.abc import Callable

from qopula.cli.streams import Meter


def approval(meter: Meter, yes: bool) -> Callable[[object], bool]:
    """`--yes` answers for the first order alone. Only someone at a terminal can raise it."""
    answers = [yes]
    return lambda order: meter.approve(order, answers.pop() if answers else False)
