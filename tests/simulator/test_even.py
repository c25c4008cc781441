"""Registers of even bits, against closed forms."""

import numpy as np
import pytest
from scipy.stats import binom, chisquare, qmc

from qopula_runtime.backends.simulators.embedded import Embedded
from qopula_runtime.errors import InputError
from qopula_runtime.jobs import Request
from qopula_runtime.program import Call, Definition
from qopula_runtime.simulator import amplitude, general, sampling, sobol, trace
from qopula_runtime.simulator.planes import unpack
from support.embedded_programs import add_into, multiplexed_ry, program


def with_registers(widths, width, body, measured):
    """A program whose first qubits are even registers of these widths."""
    definitions = {
        bits: Definition(f"prepare_{bits}", bits, tuple(Call("h", (q,)) for q in range(bits)))
        for bits in widths
    }
    ends = np.cumsum(widths).tolist()
    loads = [
        Call(f"prepare_{bits}", tuple(range(end - bits, end)))
        for bits, end in zip(widths, ends, strict=True)
    ]
    return program(width, loads + body, measured, definitions.values())


def turned_by_sum(widths):
    """P(flag = 1) = sin^2 of 0.4 times the sum of the registers, each read as a fraction."""
    angles = np.concatenate([0.8 * 2.0 ** np.arange(-bits, 0) for bits in widths])
    flag = len(angles)
    body = [c for q, angle in enumerate(angles) for c in multiplexed_ry([0, angle], [q], flag)]
    truth = (1 - np.prod((1 + np.exp(1j * angles)) / 2).real) / 2
    return with_registers(widths, flag + 1, body, [flag]), truth


def test_few_even_bits_are_enumerated():
    subject, truth = turned_by_sum([11, 4, 1])
    assert amplitude(subject) == (pytest.approx(truth, rel=1e-12), 0, True)


def test_a_smooth_function_of_wide_registers_needs_few_branches(monkeypatch):
    # Independent draws would need 4e8 branches for this, and so over 1e12 of work.
    monkeypatch.setattr(sampling, "MAX_WORK", 5e9)
    subject, truth = turned_by_sum([50, 20, 7])
    found = amplitude(subject, 1e-4 * truth)
    assert abs(found.value - truth) <= found.error <= 1e-4 * truth


@pytest.mark.parametrize("upper", [False, True])
def test_a_rare_end_of_a_register_is_found(upper, monkeypatch):
    """The flag needs the top 22 bits of one register, and 5 of another, all set or all clear."""
    monkeypatch.setattr(sampling, "MAX_WORK", 2e10)
    tested = [*range(18, 40), *range(47, 52)]
    ladder = [tested[0], *range(60, 86)]
    body = [Call("x", (qubit,)) for qubit in tested if not upper]
    body += [Call("ccx", (ladder[i], tested[i + 1], ladder[i + 1])) for i in range(26)]
    found = amplitude(with_registers([40, 12, 8], 86, body, [85]), 0.01 * 2.0**-27)
    assert abs(found.value - 2.0**-27) <= found.error <= 0.01 * 2.0**-27


def coins(widths):
    """Gates that count the registers' ones, and the qubits of that count."""
    size = sum(widths)
    total, work = (tuple(range(size + k * 8, size + k * 8 + 8)) for k in range(2))
    return [call for q in range(size) for call in add_into((q,), total, work)], total


@pytest.mark.parametrize("widths", [[240], [8] * 30], ids=["one wide", "past the coordinates"])
def test_bits_without_a_coordinate_are_independent(widths, monkeypatch):
    monkeypatch.setattr(sampling, "_EVEN_COORDINATES", 3)
    body, total = coins(widths)
    found = amplitude(with_registers(widths, 256, body, [total[-1]]), 2e-3)
    assert abs(found.value - binom.sf(127, 240, 0.5)) <= found.error <= 2e-3


def test_shots_of_a_wide_superposition_follow_its_law():
    body, total = coins([60])
    subject = with_registers([60], 76, body, total)
    counts = Embedded().run(Request(subject, 20_000), seed=1).counts
    seen = np.zeros(15)
    for outcome, times in counts.items():
        seen[np.clip(int(outcome, 2), 23, 37) - 23] += times
    expected = np.diff([0, *binom.cdf(range(23, 37), 60, 0.5), 1]) * 20_000
    assert chisquare(seen, expected).pvalue > 1e-3
    with pytest.raises(InputError, match="take at most 16,777,216 shots"):
        Embedded().run(Request(subject, 10**9), seed=1)


def test_a_wide_entangled_circuit_is_refused_before_it_is_run(monkeypatch):
    monkeypatch.setattr(general, "_advance", lambda *_: pytest.fail("it was run"))
    turns = [Call("ry", (q,), 0.3 + q / 50) for q in range(40)]
    chain = [Call("cx", (q, q + 1)) for q in range(39)]
    with pytest.raises(InputError, match="spreads 40 entangled qubits"):
        Embedded().run(Request(program(40, turns + chain + turns, range(6)), 500), seed=1)


def test_a_trace_reaches_every_scale_of_a_register():
    followed = trace(with_registers([50, 70], 121, [], [120]), 3000, seed=0)
    values, wide = followed.read(range(50)), followed.read(range(50, 120))
    assert (values[:2].tolist(), wide[:2].tolist()) == ([0, 2**50 - 1], [0, 2**70 - 1])
    for distances in (values, 2**50 - 1 - values):
        assert {int(value).bit_length() for value in distances} == set(range(51))


def test_direction_numbers_are_those_of_scipy():
    numbers = sobol._from_table(200, 12)
    assert np.array_equal(numbers, sobol._from_sequence(200, 12))
    fifth = qmc.Sobol(200, scramble=False).random(8)[5]
    # In Gray-code order, the fifth point has the index 7.
    assert np.array_equal(np.bitwise_xor.reduce(numbers[:, :3], axis=1) / 2**sobol.BITS, fifth)


def test_planes_are_the_digits_of_the_points():
    nets = sobol.Nets(4, copies=3, levels=20, rng=np.random.default_rng(0))
    high, low = nets.points(3, 5 << 10, 1 << 10)
    points, leaders = (
        (high[:, :, None] ^ low[:, None, :]).ravel(),
        nets.leaders(3, 5 << 10, 1 << 10),
    )
    for digit in range(sobol.BITS):
        bits = points >> sobol.BITS - 1 - digit & 1
        assert np.array_equal(unpack(nets.plane(3, digit, leaders)), bits)
