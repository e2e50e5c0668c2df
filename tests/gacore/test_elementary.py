"""The compiled series against the C library."""

import math

import numpy as np
import pytest

from gacore.elementary import atan2, cos, exp, expm1, log, remainder, sin
from gacore.jit import Kernel

ULP = 2.0**-52


def all_of(x, y):
    return sin(x), cos(x), exp(x), expm1(x), log(abs(x)), atan2(y, x), remainder(x, 0.7)


@pytest.fixture(scope="module")
def compiled():
    return Kernel(all_of).bind(1.0, 1.0)


def test_each_agrees_with_math_to_a_few_units_in_the_last_place(compiled):
    random = np.random.default_rng(1)
    points = random.choice([-1.0, 1.0], (20_000, 2)) * 10.0 ** random.uniform(-12.0, 2.8, (20_000, 2))
    for x, y in points.tolist():
        expected = math.sin(x), math.cos(x), math.exp(x), math.expm1(x), math.log(abs(x)), math.atan2(y, x)
        *found, rest = compiled(x, y)
        assert all(abs(a - b) <= 4.0 * ULP * abs(b) for a, b in zip(found, expected, strict=True)), (x, y)
        assert abs(math.remainder(rest - x % 0.7, 0.7)) <= 2.0 * ULP * max(abs(x), 1.0)


def test_sine_and_cosine_hold_for_a_million_radians(compiled):
    for x in np.random.default_rng(2).uniform(-1e6, 1e6, 1000).tolist():
        assert compiled(x, 1.0)[:2] == pytest.approx((math.sin(x), math.cos(x)), abs=2.0 * ULP)


def test_the_ends_are_those_that_the_filters_count_on(compiled):
    assert compiled(0.0, 0.0)[:4] == (0.0, 1.0, 1.0, 0.0)
    assert compiled(-math.inf, 1.0)[2:4] == compiled(-800.0, 1.0)[2:4] == (0.0, -1.0)
    assert compiled(800.0, 1.0)[2:4] == (math.inf, math.inf)
    found = compiled(math.nan, 1.0)
    assert np.isnan([*found[:4], *found[5:]]).all()
    for x in (-1.0, -0.0, 0.0, 1.0):
        for y in (-1.0, -0.0, 0.0, 1.0):
            assert compiled(x, y)[5] == pytest.approx(math.atan2(y, x), abs=4.0 * ULP)
