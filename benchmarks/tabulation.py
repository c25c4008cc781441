"""Markdown tables, and the exponents that are fitted to their columns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np


def table(header: Sequence[str], rows: Iterable[Sequence[object]], text: int = 1) -> str:
    """The first `text` columns stand to the left, and the others, the figures, to the right."""
    rule = ["---" if column < text else "---:" for column in range(len(header))]
    return "\n".join(f"| {' | '.join(map(_cell, row))} |" for row in [header, rule, *rows])


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def exponent(sizes: Sequence[float], costs: Sequence[float]) -> str:
    """The least-squares slope of log cost against log size."""
    if len(sizes) < 2:
        return "too few rows"
    return f"{np.polyfit(np.log(sizes), np.log(costs), 1)[0]:.2f}"
