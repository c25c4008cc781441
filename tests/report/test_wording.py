import math
from decimal import Decimal

import numpy as np
import pytest

from qopula.report.wording import count, duration, estimate, number, percent, printable, rounded


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (number(123456.7), "123,457"),
        (number(1234567.8), "1.235e6"),
        (number(-0.0123456), "-0.01235"),
        (number(2.5e-7), "2.5e-7"),
        (number(math.inf), "infinite"),
        (count(999_999_999), "999,999,999"),
        (rounded(12_345_678), "1.23e7"),
        (rounded(3 * 10**400), "3e400"),
        (percent(0.995), "99.5%"),
        (percent(0.07), "7%"),
        (duration(0.0042), "4.2 ms"),
        (duration(86400), "1 day"),
        (duration(3 * 365.25 * 86400), "3 years"),
    ],
)
def test_numbers(written, expected):
    assert written == expected


def test_an_estimate_stops_at_the_second_digit_of_its_radius():
    assert estimate(333.94, (331.27, 336.41)) == ("333.9", "331.2 to 336.5")
    assert estimate(1234567.0, (1222222.0, 1246000.0)) == ("1,235,000", "1,222,000 to 1,246,000")
    assert estimate(2.004e-7, (1.98e-7, 2.02e-7)) == ("2.004e-7", "1.980e-7 to 2.020e-7")
    assert estimate(5.284e8, (5.021e8, 5.499e8)) == ("528e6", "502e6 to 550e6")
    assert estimate(12.0, (12.0, 12.0)) == ("12", "12 to 12")
    assert estimate(-1e-9, (-0.011, 0.011)) == ("0.000", "-0.011 to 0.011")


def test_a_printed_interval_holds_the_computed_one_at_any_scale():
    random = np.random.default_rng(1)
    for _ in range(2000):
        value = random.normal() * 10.0 ** random.integers(-30, 30)
        radius = abs(value) * 10 ** random.uniform(-7, 2)
        middle, ends = estimate(value, (value - radius, value + radius))
        low, high = (float(Decimal(end.replace(",", ""))) for end in ends.split(" to "))
        assert -1e-5 <= (value - radius - low) / radius < 0.11
        assert -1e-5 <= (high - value - radius) / radius < 0.11
        assert abs(float(middle.replace(",", "")) - value) < 0.06 * radius


def test_control_characters_go_and_other_scripts_stay():
    assert printable("a\x1b[2Jb\u202ec\x9b") == "a [2Jb c "
    assert printable("火災 \u0645\u200c\u062e") == "火災 \u0645\u200c\u062e"
