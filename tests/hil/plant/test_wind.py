import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from gacore import State, Vector
from gacore.jit import Kernel
from hil.plant.wind import FOOT, PAPER_LENGTH, PAPER_SIGMA, air_for, developed_gusts, low_altitude, step_wind
from hil.scenario.world import Wind

PAPER = air_for(Wind(turbulence="paper"))


def blow(air, gusts, vehicle, noise, step, winds):
    for index in range(len(noise)):
        row = (noise[index, 0], noise[index, 1], noise[index, 2], noise[index, 3], noise[index, 4])
        gusts, (winds[index, 0], winds[index, 1], winds[index, 2]) = step_wind(air, gusts, vehicle, row, step)
    return gusts


BLOW = Kernel(blow)


def record(air, speed, step, count, seed=0, every=1):
    random, vehicle, pieces = (
        np.random.default_rng(seed),
        State(Vector(0.0, 0.0, -50.0), Vector(speed, 0.0, 0.0)),
        [],
    )
    gusts, block = developed_gusts(random), min(count, 500_000)
    for _ in range(count // block):
        arguments = air, gusts, vehicle, random.standard_normal((block, 5)), step, np.empty((block, 3))
        gusts = BLOW.bind(*arguments)(*arguments)
        pieces.append(arguments[-1][::every].copy())
    return np.concatenate(pieces)


@pytest.mark.parametrize("step", [0.004, 0.02, 0.1])
def test_the_standard_deviation_is_sigma_at_any_step(step):
    deviations = record(PAPER, 30.0, step, round(40_000 / step), every=10).std(axis=0)
    print(step, deviations / np.array(PAPER_SIGMA))
    assert_allclose(deviations, PAPER_SIGMA, rtol=0.05)


def test_the_spectra_are_drydens():
    speed, step = 30.0, 0.02
    frequency, power = signal.welch(record(PAPER, speed, step, 3_000_000), 1 / step, nperseg=1 << 15, axis=0)
    reduced = 2 * np.pi * frequency[:, None] * np.array(PAPER_LENGTH) / speed
    shape = np.column_stack(
        [2 / (1 + reduced[:, 0] ** 2), (1 + 3 * reduced[:, 1:] ** 2) / (1 + reduced[:, 1:] ** 2) ** 2]
    )
    expected = 2 * np.array(PAPER_SIGMA) ** 2 * np.array(PAPER_LENGTH) / speed * shape
    for low in (0.005, 0.02, 0.08, 0.32, 1.28):
        band = (low <= frequency) & (frequency < 4 * low)
        assert_allclose((power[band] / expected[band]).mean(axis=0), 1.0, atol=0.08)


def test_a_hover_in_still_air_has_gusts_of_full_strength_that_change():
    winds = np.array([record(PAPER, 0.0, 0.004, 1000, seed) for seed in range(1500)])
    assert_allclose([winds[:, 0].std(axis=0), winds[:, -1].std(axis=0)], [PAPER_SIGMA] * 2, rtol=0.05)
    assert (winds[:, -1] - winds[:, 0]).std() > 0.1


def test_a_seed_gives_one_wind():
    first, again, other = (record(PAPER, 5.0, 0.004, 100, seed) for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).all()


def test_low_altitude_figures_meet_the_standard_and_the_paper():
    sigma, length = low_altitude(7.7, 1000 * FOOT)
    assert_allclose([*sigma, *length], [0.77] * 3 + [1000 * FOOT] * 3)  # isotropic there
    sigma, length = low_altitude(7.0, 50.0)
    assert_allclose([*sigma, *length], [*PAPER_SIGMA, *PAPER_LENGTH], rtol=0.06)


def test_low_altitude_gusts_lie_along_the_steady_wind():
    air = air_for(Wind(steady_ned=(0, 4, 0), turbulence="custom", sigma=(2, 0, 0)))
    winds = record(air, 30.0, 0.1, 100_000)
    assert_allclose([*winds.mean(axis=0), *winds.std(axis=0)], [0, 4, 0, 0, 2, 0], atol=0.15)
