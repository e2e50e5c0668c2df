"""The gyro's filters against SciPy's, and the correction against the wrench that it gives."""

import math

import numpy as np
import pytest
from scipy import signal

from gacore import Bivector, Tilts, dot, dual
from gacore.control.gyro_loop import GyroFilters, GyroMemory, correction, filter_gyro
from gacore.geometry import load_at
from gacore.jit import Slots
from gacore.net_thrust import net_axis
from hil import load_vehicle


def filtered(filters, samples, step):
    memory, rates = GyroMemory(), []
    for sample in samples:
        memory = filter_gyro(filters, memory, Bivector(sample, 0.0, 0.0), step)
        rates.append(memory.rate.e23)
    return np.array(rates)


@pytest.mark.parametrize(("cutoff", "rate"), [(60.0, 250.0), (40.0, 100.0)])
def test_the_low_pass_is_butterworths(cutoff, rate):
    samples = np.random.default_rng(1).normal(size=200)
    expected = signal.lfilter(*signal.butter(2, cutoff, fs=rate), samples)
    assert filtered(GyroFilters(math.tau * cutoff), samples, 1.0 / rate) == pytest.approx(expected, abs=1e-12)


def test_the_notch_removes_its_tone_and_a_ramp_trails_by_the_lag():
    filters = GyroFilters(math.tau * 60.0, math.tau * 45.0, 0.4)
    times = np.arange(500) * 0.004
    left = filtered(filters, times + np.sin(filters.notch * times), 0.004)
    assert (times - left)[-50:] == pytest.approx(filters.lag(0.004), abs=1e-9)


@pytest.mark.parametrize("name", ["tiltquad", "front-pair", "tricopter", "arm-tilts", "canted-hex"])
def test_the_correction_damps_the_swing_and_leaves_the_thrust_and_the_heading(name):
    airframe = load_vehicle(name).airframe_model()
    geometry, tilts = airframe.geometry, Tilts(0.5)
    axis, excess = net_axis(geometry, tilts), Bivector(0.0, 0.3, 0.0)
    changes = correction(airframe, 80.0, tilts, excess, Slots([0.0] * len(geometry.rotors)))
    force, torque = load_at(geometry, changes, tilts)
    assert torque.e31 == pytest.approx(-80.0 * 0.3 * airframe.body.inertia.e31)
    assert dot(force, axis) == pytest.approx(0.0, abs=1e-9)
    assert geometry.served.twist or dot(torque, dual(axis)) == pytest.approx(0.0, abs=1e-9)
