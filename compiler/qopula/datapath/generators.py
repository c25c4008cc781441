"""Datapaths for the marginals that only a circuit defines."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.special import ndtr

from qopula.datapath import fixed, integers
from qopula.datapath.euler import euler_scheme
from qopula.datapath.evaluate import evaluate, tally
from qopula.datapath.fixed import Fixed
from qopula.datapath.nodes import Oracle, Override, Source
from qopula.model.arrays import Floats, Ints
from qopula.model.marginals.base import Marginal
from qopula.model.marginals.sde import Sde
from qopula.model.marginals.user_circuit import UserCircuit
from qopula.model.marginals.zero import ZeroInflated
from qopula_runtime.errors import InputError

_MOST_NOISE_QUBITS = 16
_FEW_STEPS = 8
_VARIANTS = 4
_SCORES = np.linspace(-3.09, 3.09, 200)
"""The normal scores of the quantiles that are checked: 0.1% to 99.9%."""


@dataclass(frozen=True, eq=False)
class Generator:
    """A loss in a register, and that register's exact law, which serves planning alone.

    `error` is the largest gap found between its quantiles and the marginal's, from 0.1% to
    99.9%, as a fraction of the standard deviation. It can exceed the accuracy asked for.
    """

    output: Fixed
    values: Ints
    probabilities: Floats
    error: float = 0.0


def generate(
    name: str,
    marginal: Marginal,
    accuracy: float,
    qubits: int | None = None,
    state_bits: int | None = None,
) -> Generator:
    """A datapath whose quantiles are within `accuracy` standard deviations of the marginal's.

    For an sde, `qubits` pins the width of each step's noise and `state_bits` that of its state.
    """
    if isinstance(marginal, ZeroInflated):
        base = generate(name, marginal.base, accuracy, qubits, state_bits)
        return _with_zero(name, base, marginal.probability, accuracy * marginal.base.sd / 16)
    if isinstance(marginal, UserCircuit):
        return _user_circuit(name, marginal)
    if isinstance(marginal, Sde):
        return _sde(name, marginal, accuracy, qubits, state_bits)
    raise TypeError(f"{name} is not defined by a circuit")


def _user_circuit(name: str, marginal: UserCircuit) -> Generator:
    top = (1 << len(marginal.output)) - 1
    register = Oracle(name, top, marginal.block, marginal.output)
    step = (marginal.high - marginal.low) / top
    terms = [(step, Fixed(register, 1.0, 0.0))]
    output = fixed.linear(f"{name}_loss", terms, marginal.low, abs(step) or 1.0)
    values = evaluate([output.node], {register: np.arange(top + 1)})[output.node]
    return Generator(output, *tally(values, marginal.probabilities))


def _sde(
    name: str, sde: Sde, accuracy: float, qubits: int | None, state_bits: int | None
) -> Generator:
    """Widen the noise until the quantiles agree; then, if they still do not, the words."""
    if qubits is not None and not 1 <= qubits <= _MOST_NOISE_QUBITS:
        raise InputError(
            f"The noise of {name} can have 1 to {_MOST_NOISE_QUBITS} qubits a step, not {qubits}. "
            "Lower `qubits`, or leave it to the planner."
        )
    reference = sde.quantile(_SCORES)
    spread = max(sde.sd, 1e-9 * abs(sde.mean)) or 1.0

    def attempt(widths: list[int], variant: int, resolution: float) -> Generator:
        output, (values, masses) = euler_scheme(name, sde, widths, resolution, state_bits, variant)
        ranks = np.searchsorted(np.cumsum(masses), ndtr(_SCORES))
        gap = np.abs(output.read(values.take(ranks, mode="clip")) - reference).max()
        return Generator(output, values, masses, float(gap / spread))

    # Each step's rounding adds variance, which tells once there are many steps.
    resolution = accuracy / 2 / math.sqrt(max(1.0, sde.step_count * accuracy / 2))
    tried: list[tuple[Generator, list[int], int]] = []
    ladder = [[qubits] * sde.step_count] if qubits else _noise_widths(sde.step_count)
    for widths in ladder:
        # How evenly a few noises fill the tails depends on their spacings: retry a near miss.
        for variant in range(_VARIANTS if sde.step_count <= _FEW_STEPS else 1):
            generator = attempt(widths, variant, resolution)
            if generator.error <= accuracy:
                return generator
            tried.append((generator, widths, variant))
            if generator.error > 4 * accuracy and widths is not ladder[-1]:
                break
    # Noise that gains next to nothing is not worth its qubits.
    least = min(generator.error for generator, _, _ in tried)
    best, widths, variant = next(entry for entry in tried if entry[0].error <= 1.1 * least)
    finer = best if state_bits else attempt(widths, variant, resolution / 4)
    return finer if finer.error < 0.9 * best.error else best


def _noise_widths(steps: int) -> list[list[int]]:
    """Qubits for each step, from few to many, widening half of the steps at a time."""
    widest = max(5, math.ceil(14 / steps) + 1)
    half = steps // 2
    ladder = [[2] * steps]
    for width in range(3, widest + 1):
        if 1 < steps <= 2 * _FEW_STEPS:
            ladder.append([width - 1] * (steps - half) + [width] * half)
        ladder.append([width] * steps)
    return ladder


def _with_zero(name: str, base: Generator, probability: float, slack: float) -> Generator:
    """The base, or exactly 0. Its grid is cut finer, and moved by at most `slack`, to hold zero."""
    loss = base.output
    origin = Fraction(loss.offset / loss.unit)
    near = origin.limit_denominator(64)
    if not fixed.is_whole(float(origin * near.denominator)):
        parts = 1 << math.ceil(math.log2(max(1.0, loss.unit / (2 * slack)))) if slack else 2**20
        near = Fraction(round(origin * parts), parts)
    shift, parts = near.as_integer_ratio()
    unit, zero = loss.unit / parts, max(-shift, 0)
    moved = integers.total(f"{name}_base", [integers.scaled(loss.node, parts)], max(shift, 0))
    coin = Source(f"{name}_zero", 1, np.array([1 - probability, probability]))
    node = Override(f"{name}_loss", max(moved.top, zero), moved, coin, 1, zero)
    values, masses = tally(
        np.append(base.values * parts + max(shift, 0), zero),
        np.append(base.probabilities * (1 - probability), probability),
    )
    return Generator(Fixed(node, unit, -zero * unit), values, masses, base.error)
