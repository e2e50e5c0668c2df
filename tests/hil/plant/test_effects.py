"""Each rough effect against a closed form or a conservation law."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import gacore as ga
from gacore import Bivector, State, Vector
from gacore.geometry import with_rotors, with_servos
from gacore.motors import throttle_for
from hil.plant.sensors import STEP, SensorSuite
from hil.scenario.world import Origin, Sensors
from tests.support.bench import scenario, simulated
from tests.support.vehicles import EACH

HOVER = 1.5 * ga.STANDARD_GRAVITY / 4
HOVER_THROTTLES = EACH * throttle_for(HOVER / 9.0, 0.7)
HIGH = Vector(0.0, 0.0, -1000.0)
SPEED = math.tau * math.sqrt(HOVER / (0.11 * 1.2 * 0.254**4))
ALIASING = {"vibration": 2.0, "vibration_averaged": False}


def hovering(state=None, **truth):
    plant = simulated(scenario(vehicle__drag=0.0, truth=truth)).plant
    plant.truth = plant.truth._replace(state=state or State(HIGH), thrusts=EACH * HOVER)
    return plant


def run(plant, seconds, throttles=HOVER_THROTTLES, tilt=0.0):
    return [plant.step(throttles, tilt, index * STEP, STEP) for index in range(round(seconds / STEP))]


def test_with_an_effect_too_small_to_matter_it_is_the_clean_plant():
    clean, rough = (
        run(hovering(**truth), 1.0, HOVER_THROTTLES + ga.PerRotor(0.02, 0, 0, 0.01), 0.5)[-1].state
        for truth in ({}, {"vibration": 1e-9})
    )
    assert_allclose(np.concatenate(rough), np.concatenate(clean), atol=2e-3)


@pytest.mark.parametrize(("key", "axis"), [("rotor_drag", 0), ("rotor_drag", 1), ("inflow", 2)])
def test_air_through_or_across_the_rotors_slows_the_vehicle_exponentially(key, axis):
    velocity = Vector(*(-4.0 * np.eye(3)[axis]))
    after = run(hovering(State(HIGH, velocity), **{key: 0.15}), 2.0)[-1].state
    assert_allclose(after.velocity, velocity * math.exp(-4 * 0.15 / 1.5 * 2.0), atol=5e-3)


@pytest.mark.parametrize(
    ("truth", "moment"), [({"flapping": 0.002}, 0.002), ({"rotor_drag": 0.1, "hub_height": 0.05}, 0.005)]
)
def test_forward_flight_pitches_the_nose_up(truth, moment):
    after = run(hovering(State(HIGH, Vector(5.0, 0.0, 0.0)), **truth), STEP)[-1].state
    assert_allclose(after.rate, [0.0, 4 * moment * 5.0 / 0.02 * STEP, 0.0], rtol=5e-3, atol=1e-9)


@pytest.mark.parametrize("radii", [1.0, 2.0, 4.0])
def test_ground_effect_follows_cheeseman_and_bennett(radii):
    plant = hovering(State(Vector(0.0, 0.0, -0.127 * radii)), ground_effect=True, propeller_inches=10)
    gain = -run(plant, STEP)[-1].specific_force.z / ga.STANDARD_GRAVITY
    assert gain == pytest.approx({1.0: 16 / 15, 2.0: 64 / 63, 4.0: 256 / 255}[radii], rel=1e-4)


@pytest.mark.parametrize(("throttle", "lag"), [(1.0, 0.04), (0.0, 0.08)])
def test_the_lag_is_in_the_speed_and_longer_downward(throttle, lag):
    speed = math.sqrt(run(hovering(spin_up=0.04, spin_down=0.08), lag, EACH * throttle)[-1].thrusts[0])
    start, end = math.sqrt(HOVER), 3.0 * throttle
    assert (speed - end) / (start - end) == pytest.approx(1 / math.e)


def test_motors_differ_and_the_curve_is_off():
    thrusts = run(hovering(motor_spread=0.06, curve_error=0.1), 0.6, EACH * 0.5)[-1].thrusts
    assert_allclose(
        sorted(thrusts), 9.0 * (0.8 / 4 + 0.2 / 2) * np.array([0.94, 0.98, 1.02, 1.06]), rtol=1e-6
    )


def test_the_battery_sags_with_load_and_for_good_with_use():
    plant = hovering(battery_sag=0.15)
    share = run(plant, 2.0, EACH)[-1].thrusts[0] / 9.0
    assert share == pytest.approx(1.0 - 0.15 * share**1.5, rel=1e-4)
    assert run(hovering(battery_drain=0.1), 80.0)[-1].thrusts[0] == pytest.approx(0.9 * HOVER)


def test_rotors_and_fuselage_together_keep_their_angular_momentum():
    """Without air the rotors' places do not matter, so they are put at the centre."""
    plant = hovering(State(HIGH, rate=Bivector(1.0, -0.5, 0.3)), propeller_inches=10, spin_up=0.05)
    airframe = plant.world.airframe
    at_centre = with_rotors(
        airframe.geometry,
        lambda rotor: rotor._replace(position=ga.ZERO_VECTOR, reaction=rotor.reaction * 1e-10),
    )
    plant.world = plant.world._replace(airframe=airframe._replace(geometry=at_centre))

    def momentum(truth):
        spin = -5e-5 * SPEED * np.dot([1, 1, -1, -1], np.sqrt(np.array(truth.thrusts) / HOVER))
        own = np.multiply(tuple(airframe.body.inertia), tuple(truth.state.rate))
        own += spin * np.array(ga.thrust_axis(truth.hinges[0].value))
        return Rotation.from_quat(ga.to_quaternion(truth.state.attitude), scalar_first=True).apply(own)

    before, after = plant.truth, run(plant, 1.0, ga.PerRotor(0.9, 0.9, 0.2, 0.2), 0.6)[-1]
    assert_allclose(momentum(after), momentum(before), atol=5e-4)
    assert math.dist(after.state.rate, before.state.rate) > 1.0


def test_the_fuselage_turns_against_the_mounts():
    after = run(hovering(mount_inertia=0.001), 1.5, tilt=0.1)[-1]
    assert ga.to_euler(after.state.attitude).pitch == pytest.approx(0.1 * 0.001 / 0.02, rel=0.02)


def test_averaged_vibration_is_the_mean_of_each_tone_over_the_step():
    sampled, averaged = (
        np.std(
            [truth.rough.shake for truth in run(hovering(vibration=2.0, vibration_averaged=on), 2.0)], axis=0
        )
        for on in (False, None)
    )
    within = np.linspace(0.0, SPEED * STEP, 1000)
    left = [abs(np.exp(1j * tone * within).mean()) for tone in (1, 1, 2)]
    assert_allclose(averaged / sampled, left, rtol=0.02)


def test_vibration_has_its_size_and_appears_at_the_alias_of_the_rotors_speed():
    plant, quiet = hovering(**ALIASING, gyro_vibration=0.1, propeller_inches=6), Sensors(gyro_bias=0.0)
    sensors = SensorSuite(quiet, Origin(), 1)
    readings = [sensors.read(truth) for truth in run(plant, 2.0)]
    force, rate = (np.array([reading[index] for reading in readings]) for index in (0, 1))
    turns = SPEED * (10 / 6) ** 2 / math.tau
    peak = np.fft.rfftfreq(len(force), STEP)[np.abs(np.fft.rfft(force[:, 0] - force[:, 0].mean())).argmax()]
    assert (turns > 125.0, peak) == (True, pytest.approx(250.0 - turns, abs=0.6))
    assert force[:, 0].std() / rate[:, 1].std() == pytest.approx(20.0, rel=0.05)

    unequal = run(hovering(**ALIASING, motor_spread=0.05), 4.0)
    assert_allclose(np.std([truth.rough.shake for truth in unequal], axis=0), 2.0, rtol=0.1)


def test_the_servo_has_gain_offset_backlash_and_pulses():
    plant = hovering(servo_gain_error=0.1, servo_offset_deg=2, servo_backlash_deg=2, vibration=1)
    airframe = plant.world.airframe
    damped = with_servos(airframe.geometry, lambda servo: servo._replace(damping=1.2))
    plant.world = plant.world._replace(airframe=airframe._replace(geometry=damped))
    angles = [math.degrees(run(plant, 1.0, tilt=math.radians(to))[-1].hinges[0].value) for to in (30, 40, 30)]
    assert angles == pytest.approx([34.0, 45.0, 36.0], abs=0.01)

    pulsed = hovering(servo_pulse_rate=50)
    held = {
        pulsed.step(EACH, index * 1e-3, index * STEP, STEP).rough.linkages[0].held for index in range(250)
    }
    assert len(held) == 50


def test_plain_gps_wanders_about_a_metre_and_slowly():
    def errors(seed):
        sensors, truth = SensorSuite(Sensors(gps="plain"), Origin(), seed), hovering().truth
        fixes = [reading.fix for reading in (sensors.read(truth) for _ in range(50)) if reading.fix]
        return [(fix.altitude - 1488.0, (fix.latitude - Origin().latitude) * 111_195) for fix in fixes]

    first, second = np.array([errors(seed) for seed in range(60)]).transpose(1, 0, 2)
    assert_allclose(first.std(axis=0), [1.0, 0.707], rtol=0.25)
    assert np.abs(second - first).max() < 0.25


def test_the_rough_set_lies_in_the_upper_half_of_the_ranges_and_keys_override_it():
    flown = scenario("rose-rough", truth__vibration=0)
    on = flown.truth.effects(flown.vehicle)
    assert "vibration" not in on
    for value, least, most in [
        (on["inflow"], 0.05, 0.2),
        (on["rotor_drag"], 0.05, 0.2),
        (on["hub_height"], 0, 0.06),
        (on["spin_up"], 0.025, 0.07),
        (on["spin_down"], 0.025, 0.07),
        (on["motor_spread"], 0, 0.07),
        (on["propeller_inches"], 8, 12),
        (on["battery_sag"] + on["battery_drain"], 0, 0.2),
        (on["servo_slowness"], 0, 1 / 3),
    ]:
        assert (least + most) / 2 <= value <= most
