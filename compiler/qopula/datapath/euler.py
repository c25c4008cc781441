"""The Euler scheme of a stochastic differential equation, stepped by fixed-point arithmetic."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from qopula.datapath import fixed
from qopula.datapath.evaluate import Law, evaluate, source_probabilities, tally
from qopula.datapath.expressions import compute
from qopula.datapath.fixed import Fixed
from qopula.datapath.nodes import Source
from qopula.model import expression
from qopula.model.arrays import Floats, Ints
from qopula.model.expression import Apply, Expression, Number, Variable
from qopula.model.marginals.sde import Sde

_CLAMPED_MASS = 1e-8
"""The probability that a step's clamp may move, on each side."""
_MOST_STATE_BITS = 18
_MOST_SHAPED_BITS = 9
_PAIRS_AT_ONCE = 2**18
_GOLDEN = (math.sqrt(5) - 1) / 2


def noise(name: str, qubits: int, turn: int) -> Fixed:
    """An evenly spaced discrete Gaussian of mean 0 and variance 1.

    The spacing varies with `turn`. Equal spacings would put a sum of noises on a coarse lattice.
    """
    points = 1 << qubits
    if qubits == 1:
        return Fixed(Source(name, 1, np.full(2, 0.5)), 2.0, -1.0)
    # At 2 and 3 qubits, these reaches bring the kurtosis nearest to 3.
    reach = {2: 2.25, 3: 3.6}.get(qubits, min(3.2 + 0.3 * qubits, 6.0))
    reach *= 1 + 0.36 * ((0.5 + turn * _GOLDEN) % 1 - 0.5)
    shaped = min(qubits, _MOST_SHAPED_BITS)
    squares = (np.linspace(-reach, reach, points) ** 2).reshape(1 << shaped, -1).mean(axis=1)

    def masses(precision: float) -> Floats:
        weights = np.exp(-precision * squares / 2)
        return np.asarray(weights / weights.sum())

    precision = brentq(lambda value: float(masses(value) @ squares) - 1, -4.0, 16.0, xtol=1e-14)
    return Fixed(Source(name, points - 1, masses(precision)), 2 * reach / (points - 1), -reach)


def euler_scheme(
    name: str,
    sde: Sde,
    qubits: Sequence[int],
    resolution: float,
    state_bits: int | None,
    variant: int = 0,
) -> tuple[Fixed, Law]:
    """The end value and its exact law, with `qubits[k]` of noise at step k.

    Each state is resolved to `resolution` standard deviations, or else to `state_bits` bits.
    Each `variant` spaces the noises differently.
    """
    interval = sde.horizon / sde.step_count
    drifted = Apply("+", (Variable("x"), Apply("*", (sde.drift, Number(interval)))))
    shock = Apply("*", (sde.volatility, Number(math.sqrt(interval))))
    update = Apply("+", (drifted, Apply("*", (Variable("scale"), Variable("noise")))))
    # Rounded weights err the same way on every path, so sums carry guard bits.
    guard = 4 if state_bits else 2 * math.sqrt(sde.step_count)

    state = fixed.constant(sde.start)
    law: Law = np.zeros(1, dtype=np.int64), np.ones(1)
    for step, width in enumerate(qubits):
        label, time = f"{name}_step_{step + 1}", step * interval
        draw = noise(f"{name}_noise_{step + 1}", width, (1 + variant) * step + variant)
        spread = _next_sd(drifted, shock, state.read(law[0]), law[1], time) or sde.sd or 1.0
        unit = resolution * min(spread, sde.sd or spread)
        if state_bits:
            unit = 16 * spread / 2**state_bits
        unit = max(unit, (state.high - state.low) / 2**_MOST_STATE_BITS)
        inputs = {"x": state, "t": fixed.constant(time), "noise": draw}
        scale_unit = 2 * unit / guard
        scale = compute(f"{name}_volatility_{step + 1}", shock, inputs, scale_unit)
        inputs["scale"] = fixed.coarsen(scale, scale_unit)
        moved = fixed.coarsen(compute(label, update, inputs, unit / guard), unit)
        law = _propagate(moved, state, law, draw)

        state = fixed.clamp(f"{label}_state", moved, *moved.read(_bulk(law)))
        excess = state.node.width - (state_bits or _MOST_STATE_BITS + 2)
        state = fixed.coarsen(state, state.unit * 2.0**excess)
        law = tally(evaluate([state.node], {moved.node: law[0]})[state.node], law[1])
    return state, law


def _next_sd(
    drifted: Expression, shock: Expression, states: Floats, masses: Floats, time: float
) -> float:
    values = {"x": states, "t": np.asarray(time)}
    centre, scale, _ = np.broadcast_arrays(
        expression.evaluate(drifted, values), expression.evaluate(shock, values), states
    )
    defined = np.isfinite(centre) & np.isfinite(scale)
    centre, scale, masses = centre[defined], scale[defined], masses[defined]
    mean = masses @ centre
    variance = float(masses @ ((centre - mean) ** 2 + scale**2))
    return math.sqrt(variance) if variance > 1e-24 * mean**2 else 0.0


def _propagate(moved: Fixed, state: Fixed, law: Law, draw: Fixed) -> Law:
    """The law of the next state, from every pair of a state and one step's noise."""
    assert isinstance(draw.node, Source)
    draws, chances = np.arange(draw.node.top + 1), source_probabilities(draw.node)
    rows = max(1, _PAIRS_AT_ONCE // len(draws))
    parts = []
    for first in range(0, len(law[0]), rows):
        states, masses = (column[first : first + rows] for column in law)
        inputs = {state.node: states.astype(np.int64), draw.node: draws[:, None]}
        parts.append(tally(evaluate([moved.node], inputs)[moved.node], np.outer(chances, masses)))
    return tally(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _bulk(law: Law) -> Ints:
    """The least and the greatest value, but for a negligible mass beyond each."""
    values, masses = law
    below = np.searchsorted(np.cumsum(masses), _CLAMPED_MASS)
    above = np.searchsorted(np.cumsum(masses[::-1]), _CLAMPED_MASS)
    return values[[below, len(values) - 1 - above]]
