import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import gacore as ga
from gacore import Jet, State, Vector
from gacore.motors import throttle_for
from hil.plant.earth import RADIUS, atmosphere, magnetic_field, to_geodetic
from hil.plant.sensors import STEP, SensorSuite
from hil.scenario.world import Origin, Sensors
from tests.support.bench import scenario, simulated
from tests.support.vehicles import EACH, TILTQUAD

G = ga.STANDARD_GRAVITY


def run(plant, throttles, tilt, seconds):
    return [plant.step(throttles, tilt, index * STEP, STEP) for index in range(round(seconds / STEP))]


def aloft(height=1000.0, **settings):
    plant = simulated(scenario(**settings)).plant
    plant.truth = plant.truth._replace(state=State(Vector(0.0, 0.0, -height)))
    return plant


def servo_response(command, seconds=1.0, step=0.001):
    tilts = [Jet(0.0, 0.0, 0.0)]
    for _ in range(round(seconds / step)):
        tilts.append(ga.step_servo(TILTQUAD.servo, tilts[-1], command, step))
    return np.array(tilts)


def test_thrust_follows_its_curve_with_its_lag():
    thrusts = [truth.thrusts[0] for truth in run(aloft(), EACH * 0.5, 0.0, 0.2)]
    time = STEP * np.arange(1, 51)
    assert_allclose(thrusts, 9.0 * (0.7 * 0.25 + 0.3 * 0.5) * (1 - np.exp(-time / 0.03)), rtol=1e-9)


def test_a_small_servo_step_is_that_of_its_transfer_function():
    _, expected = signal.step(([1600.0], [1.0, 64.0, 1600.0]), T=np.linspace(0, 1, 1001))
    assert_allclose(servo_response(0.05)[:, 0], 0.05 * expected, atol=2e-5)


def test_a_large_servo_step_keeps_to_its_rate_and_travel():
    angles = servo_response(3.0)[:, 0]
    assert np.diff(angles).max() / 0.001 == pytest.approx(3.0)
    assert angles.max() == pytest.approx(math.pi / 3)


def test_a_falling_vehicle_reaches_terminal_speed_and_drifts_with_the_wind():
    velocity = run(aloft(wind__steady_ned=[0, 3, 0]), EACH * 0.0, 0.0, 25.0)[-1].state.velocity
    assert_allclose(velocity, (0.0, 3.0, math.sqrt(1.5 * G / 0.03)), atol=1e-3)


def test_the_accelerometer_reads_the_acceleration_less_gravity_in_a_tilted_tumble():
    truths = run(aloft(wind__steady_ned=[2, 3, 0]), ga.PerRotor(0.6, 0.58, 0.61, 0.57), 0.5, 1.0)
    for before, now, after in zip(truths[50:], truths[51:], truths[52:], strict=False):
        acceleration = (after.state.velocity - before.state.velocity) / (2 * STEP)
        assert_allclose(now.state.attitude.rotate(now.specific_force) + ga.E3 * G, acceleration, atol=0.01)


def test_tilting_forward_accelerates_north():
    hover = EACH * throttle_for(1.5 * G / 36.0, 0.7)
    assert run(aloft(), hover, 0.3, 1.0)[-1].state.velocity.x > 2.0


def test_the_accelerometer_feels_a_landing_and_then_the_ground():
    truths = run(aloft(0.1), EACH * 0.0, 0.0, 1.0)
    felt = np.array([truth.specific_force.z for truth in truths])
    assert abs(felt[:30]).max() < 0.05, "free fall"
    assert felt.min() < -3 * G
    assert felt.mean() == pytest.approx(-G, rel=0.05), "from rest to rest, the impulse is the weight's"
    assert_allclose(truths[-1].specific_force, (0.0, 0.0, -G), atol=1e-6)
    assert truths[-1].on_ground


def readings(count, truth_at, **changes):
    suite = SensorSuite(Sensors(**changes), Origin(), seed=3)
    return [suite.read(truth_at(index * STEP)) for index in range(count)]


def test_noise_and_bias_are_as_stated():
    resting = simulated(scenario()).plant.truth
    samples = readings(20_000, lambda _: resting, accelerometer_bias=0.5)
    forces, rates = (
        np.array([sample.specific_force for sample in samples]),
        np.array([sample.rate for sample in samples]),
    )
    assert_allclose([*forces.std(axis=0), *rates.std(axis=0)], [0.05] * 3 + [0.003] * 3, rtol=0.03)
    assert np.linalg.norm(forces.mean(axis=0) - (0, 0, -G)) > 0.1
    slow, fixes = [s.slow for s in samples if s.slow], [s.fix for s in samples if s.fix]
    assert (len(slow), len(fixes)) == (4000, 800)
    assert_allclose(
        [np.std([s.pressure for s in slow]), np.std([s.field.y for s in slow])], [0.01, 0.001], rtol=0.05
    )
    assert_allclose(
        [np.std([f.altitude for f in fixes]), np.std([f.velocity.x for f in fixes])], [0.01, 0.02], rtol=0.1
    )


@pytest.mark.parametrize("delay", [0.0, 0.05, 0.11])
def test_the_gps_is_late_by_its_delay(delay):
    resting = simulated(scenario()).plant.truth
    last = readings(
        100,
        lambda time: resting._replace(state=State(Vector(0, 0, -time))),
        gps_delay=delay,
        gps_position_noise=0,
    )[-1]
    assert last.fix.altitude - Origin().altitude == pytest.approx(99 * STEP - delay)


@pytest.mark.parametrize(
    ("latitude", "longitude", "nanotesla"),
    [(80.0, 0.0, (6521.6, 145.9, 54791.5)), (-80.0, -120.0, (6117.5, 15751.9, -52022.5))],
)
def test_the_magnetic_field_has_the_models_published_test_values(latitude, longitude, nanotesla):
    field = magnetic_field(Origin(latitude=latitude, longitude=longitude, altitude=0.0, year=2025.0))
    assert_allclose(np.array(field) * 1e5, nanotesla, atol=0.2)


def test_the_atmosphere_is_the_standard_one():
    assert_allclose([atmosphere(0.0), atmosphere(1000.0)], [(1013.25, 15.0), (898.75, 8.5)], atol=0.02)


@pytest.mark.parametrize(("latitude", "longitude"), [(47.4, 8.5), (-33.9, 179.9999)])
def test_the_projection_keeps_distance_and_bearing(latitude, longitude):
    place = to_geodetic(Origin(latitude=latitude, longitude=longitude), Vector(300.0, 400.0, 0.0))
    a, b, turn = np.radians([latitude, place[0], place[1] - longitude])
    haversine = np.sin((b - a) / 2) ** 2 + np.cos(a) * np.cos(b) * np.sin(turn / 2) ** 2
    bearing = np.arctan2(
        np.sin(turn) * np.cos(b), np.cos(a) * np.sin(b) - np.sin(a) * np.cos(b) * np.cos(turn)
    )
    assert_allclose(
        [2 * RADIUS * np.arcsin(np.sqrt(haversine)), bearing], [500.0, np.arctan2(4, 3)], rtol=1e-7
    )
