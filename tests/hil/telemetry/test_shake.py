"""The figures of shake and heading, on made-up motions and on flights."""

import math

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

import gacore as ga
from gacore.jets import normalized
from gacore.jit import Slots, row_of
from hil import RunMode, RunOptions, fly
from hil.campaign.flights import fly_direct
from hil.telemetry.report.ulog_reader import LogReader
from hil.telemetry.shake import ShakeMeter, ShakeRules, asked_rate, motion_sample
from tests.support.bench import scenario
from tests.support.vehicles import random_rotor

TIME = np.arange(0.0, 60.0, 0.02)
HOVER = np.array(row_of(motion_sample(0.0, ga.State(), ga.Reference(), 0.0, Slots([0.5] * 4))))


def rows_with(pitch_rate):
    rows = np.tile(HOVER, (len(TIME), 1))
    rows[:, 0], rows[:, 2] = TIME, pitch_rate
    return rows


def measured(rows, pieces=1, **rules):
    meter = ShakeMeter(ShakeRules(**rules))
    for piece in np.array_split(rows, pieces):
        meter.add(piece)
    return meter.figures()


@pytest.mark.parametrize("seed", range(10))
def test_a_burst_is_found_wherever_it_lies_as_a_butterworth_filter_finds_it(seed):
    random = np.random.default_rng(seed)
    hertz, start, size = random.uniform(3.0, 12.0), random.uniform(2.0, 55.0), random.uniform(0.2, 3.0)
    rate = size * np.sin(math.tau * hertz * TIME) * (np.abs(TIME - start) < 1.5) + 3.0 * np.sin(
        math.tau * 0.4 * TIME
    )
    quick = sosfiltfilt(butter(4, 2.0, "high", fs=50.0, output="sos"), rate)
    figures = measured(rows_with(rate))
    assert figures["shake_rad_s"] == pytest.approx(
        np.convolve(quick**2, np.ones(100) / 100).max() ** 0.5, rel=0.06
    )
    assert (figures["shake_axis"], figures["shake_hz"]) == ("pitch", pytest.approx(hertz, abs=0.1))
    assert measured(rows_with(rate), pieces=int(random.integers(2, 500))) == figures


def test_what_the_reference_asks_for_or_a_knock_forces_is_no_shake():
    rate = 2.0 * np.sin(math.tau * 4.0 * TIME) * (np.abs(TIME - 30.0) < 1.0)
    followed = rows_with(rate)
    followed[:, 5] = np.roll(rate, -1)
    assert measured(followed)["shake_rad_s"] < 0.3 < 1.3 < measured(rows_with(rate))["shake_rad_s"]
    assert measured(rows_with(rate), excused=((28.5, 31.5),))["shake_rad_s"] < 0.01


def with_heading_error(error):
    rows = rows_with(0.0)
    rows[:, 7], rows[:, 10] = np.cos(error / 2.0), np.sin(error / 2.0)
    return rows


@pytest.mark.parametrize("seed", range(6))
def test_hunting_is_the_amplitude_of_a_lasting_swing_on_any_drift(seed):
    random = np.random.default_rng(seed)
    degrees, hertz, start = random.uniform(2.0, 8.0), random.uniform(0.5, 1.8), random.uniform(0.0, 48.0)
    swing = degrees * np.sin(math.tau * hertz * TIME) * ((start < TIME) & (start + 10.0 > TIME))
    figures = measured(with_heading_error(np.radians(swing + 5.0 + 3.0 * np.sin(0.3 * TIME))), pieces=3)
    assert (figures["hunting_deg"], figures["hunting_hz"]) == pytest.approx((degrees, hertz), rel=0.07)


def test_a_slow_drift_or_one_knock_of_the_heading_is_no_hunting():
    drift, knock = 20.0 * np.sin(0.5 * TIME), 8.0 * np.exp(-np.square((TIME - 30.0) / 0.4))
    assert measured(with_heading_error(np.radians(drift)))["hunting_deg"] < 0.5
    assert measured(with_heading_error(np.radians(knock)))["hunting_deg"] < 1.0


def test_the_motors_activity_and_their_time_at_a_stop():
    rows = rows_with(0.0)
    rows[:, -8:-4] += 0.05 * (-1.0) ** np.arange(len(TIME))[:, None]
    assert (measured(rows)["motor_activity"], measured(rows)["saturated_s"]) == pytest.approx((0.1, 0.0))
    rows[1150:1250, -5] = 1.0
    assert measured(rows)["saturated_s"] == pytest.approx(2.0)


@pytest.mark.parametrize("seed", range(5))
def test_the_asked_rate_and_the_heading_are_those_of_the_desired_attitude(seed):
    random = np.random.default_rng(seed)
    acceleration, jerk = (ga.Vector(*random.normal(size=3) * 3.0) for _ in range(2))
    preferred, tilt, twist = (
        ga.Turning(random_rotor(random)),
        random.uniform(-1.0, 1.0),
        random.uniform(0.0, 3.0),
    )
    motion, axis = ga.Motion(acceleration=acceleration, jerk=jerk), ga.thrust_axis(tilt)
    direction = normalized(ga.Jet(ga.E3 * ga.STANDARD_GRAVITY - acceleration, -jerk, ga.ZERO_VECTOR))
    desired = ga.desired_attitude(direction, ga.constant(axis), preferred)
    swing = desired.rate - ga.dual(axis) * ga.dot(desired.rate, ga.dual(axis))
    assert tuple(asked_rate(desired.attitude, motion, 0.0)) == pytest.approx(tuple(swing), abs=1e-6)
    state = ga.State(attitude=desired.attitude * ga.rotation(ga.dual(axis) * twist))
    rows = np.array(
        [
            row_of(motion_sample(t, state, ga.Reference(motion, preferred), tilt, Slots([0.5] * 4)))
            for t in TIME[:9]
        ]
    )
    assert measured(rows)["rms_heading_error_deg"] == pytest.approx(math.degrees(twist))


@pytest.mark.slow
def test_a_shaking_flight_fails_however_slow_its_log(tmp_path):
    shaking = scenario(
        duration=4.0,
        truth__inertia_scale=0.3,
        log__rate=2,
        safety__max_oscillation=50.0,
        direct__sensing="px4",
    )
    summary = fly(shaking, RunOptions(mode=RunMode.DIRECT, out=tmp_path, report=False))
    assert (summary.outcome.exit_status, summary.rms_error_m < 0.1, summary.reason[:9]) == (
        1,
        True,
        "the shake",
    )
    assert summary.shake_rad_s == pytest.approx(fly_direct(shaking)[2]["shake_rad_s"], rel=0.2)
    log = LogReader(tmp_path / "flight.ulg")
    assert (len(log.signal("flight_phase", "phase").time), "margins" in log.events()[0][2]) == (9, True)


@pytest.mark.slow
def test_a_flight_that_does_not_follow_its_heading_fails():
    gains = {"attitude": [218.0, 218.0, 1e-3], "rate": [23.4, 23.4, 1e-3]}
    outcome, reason, _ = fly_direct(
        scenario(heading={"mean_deg": 60.0}, direct__start_attitude_deg=[0, 0, 0], controller__gains=gains)
    )
    assert (outcome, reason[:26]) == ("limits-missed", "the heading's RMS error is")
