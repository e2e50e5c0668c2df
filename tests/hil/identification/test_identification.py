"""What the fit finds, and what it declines to find."""

import tomllib

import numpy as np
import pytest

from hil.errors import InputError
from hil.identification.findings import findings_of
from hil.identification.fit import fit_dynamics
from hil.identification.identification import identify_vehicle
from hil.identification.model import VehicleDynamics
from hil.identification.streams import read_streams
from hil.identification.windows import cut_windows
from hil.scenario import Vehicle
from hil.scenario.loading import load_vehicle

QUAD = load_vehicle("tiltquad")


def assert_never_wrong(found, truth):
    for name, value in truth.items():
        item = found[name]
        assert item.value == item.start if item.advice else item.low <= value <= item.high, item


def with_rotors(**changes):
    return QUAD.model_copy(update={"rotors": QUAD.rotors.model_copy(update=changes)})


def test_a_piloted_flight_gives_the_true_vehicle(piloted, piloted_log):
    result = identify_vehicle([piloted_log], QUAD)
    assert_never_wrong(result.found, piloted.truth)
    written = Vehicle.model_validate(tomllib.loads(result.toml))
    assert written.inertia == pytest.approx(
        [piloted.truth[axis] for axis in ("roll", "pitch", "yaw")], rel=0.05
    )
    assert written.rotors.max_thrust == pytest.approx(piloted.truth["max_thrust"], rel=0.03)
    assert written.rotors.lag == pytest.approx(piloted.truth["lag"], rel=0.1)
    assert written.rotors.positions[0] == pytest.approx((0.168, 0.18, 0.0), abs=0.002)
    assert (written.drag, written.servo) == (QUAD.drag, QUAD.servo)
    assert "tilt.angle_deg" in result.found["servo_gain"].advice
    assert not set(result.fit.held.start) & set(result.fit.fitted.start)


def test_noise_in_the_loop_biases_a_plain_regression_and_not_the_fit(piloted, tmp_path):
    flight = piloted.fly(noise=0.06, seed=2)
    found = identify_vehicle([piloted.write(tmp_path / "noisy.ulg", flight)], QUAD).found
    roll = piloted.truth["roll"]
    assert found["roll"].value == pytest.approx(roll, rel=0.05)
    assert_never_wrong(found, piloted.truth)

    torque = flight["actuator_motors"][:-1, :4] @ [-0.18, 0.18, 0.18, -0.18] * piloted.truth["max_thrust"]
    acceleration = np.diff(flight["sensor_combined"][:, 0]) / np.diff(flight["time"])
    assert abs(1.0 / np.polyfit(torque, acceleration, 1)[0] / roll - 1.0) > 0.5


@pytest.mark.slow
@pytest.mark.parametrize(("sticks", "gusts"), [(0.0, 0.0), (0.0, 0.03), (0.3, 0.02), (1.0, 0.015)])
def test_a_flight_that_the_feedback_drives_gives_no_wrong_number(piloted, tmp_path, sticks, gusts):
    flight = piloted.fly(sticks=sticks, gusts=gusts, seed=3)
    found = identify_vehicle([piloted.write(tmp_path / "hover.ulg", flight)], QUAD).found
    assert_never_wrong(found, piloted.truth)
    assert not found["hover_throttle"].advice
    if not sticks:
        assert all("excite" in found[name].advice for name in ("roll", "pitch", "yaw", "curve"))


def test_six_rotors(piloted, tmp_path):
    bearings = np.radians(np.arange(30, 360, 60))
    positions = 0.25 * np.column_stack([np.cos(bearings), np.sin(bearings), 0.0 * bearings])
    reaction = np.array([0.02, -0.02] * 3)
    log = piloted.write(tmp_path / "six.ulg", piloted.fly(positions=positions, reaction=reaction))
    with pytest.raises(InputError, match="drives 6 motors, and the vehicle has 4 rotors"):
        identify_vehicle([log], QUAD)
    start = with_rotors(positions=positions.tolist(), reaction=reaction.tolist())
    windows = cut_windows([read_streams(log, start)])
    found = findings_of(fit_dynamics(VehicleDynamics(start, windows), windows, lambda _: None))
    assert_never_wrong(found, piloted.truth)
    assert not any(found[name].advice for name in ("roll", "pitch", "yaw", "lag"))


def test_rotors_in_the_wrong_order_give_no_inertia(piloted_log):
    start = with_rotors(positions=tuple(QUAD.rotors.positions[index] for index in (1, 0, 3, 2)))
    result = identify_vehicle([piloted_log], start)
    assert [result.found[axis].value for axis in ("roll", "pitch")] == [0.02, 0.02]
    assert any("order of the rotors" in note for note in result.notes)


def test_a_wrong_reaction_is_named_and_gives_no_impossible_body(piloted_log):
    result = identify_vehicle([piloted_log], with_rotors(reaction=(0.06, 0.06, -0.06, -0.06)))
    assert "rotors.reaction" in result.found["yaw"].advice
    roll, pitch, yaw = tomllib.loads(result.toml)["inertia"]
    assert yaw <= roll + pitch


def test_gaps_knocks_and_a_cut_off_end_are_left_out(piloted, tmp_path):
    flight = {name: values.copy() for name, values in piloted.flight.items()}
    flight["sensor_combined"][2000:2100] = np.nan
    flight["sensor_combined"][4000:4030, :3] += 3.0
    log = piloted.write(tmp_path / "damaged.ulg", flight, vehicle_attitude=0, vehicle_local_position=0)
    log.write_bytes(log.read_bytes()[:-1001])
    found = identify_vehicle([log], QUAD).found
    assert_never_wrong(found, piloted.truth)
    assert not found["roll"].advice


@pytest.mark.parametrize(
    ("every", "words"),
    [
        ({"actuator_motors": 25}, "actuator_motors is at 10 Hz and needs 40. Set SDLOG_PROFILE"),
        ({"sensor_combined": 0}, "sensor_combined is missing. Set SDLOG_PROFILE"),
    ],
)
def test_a_poor_log_gives_the_thrust_and_the_profile_to_set(piloted, tmp_path, every, words):
    hover = piloted.fly(seconds=15.0, sticks=0.1)
    result = identify_vehicle([piloted.write(tmp_path / "poor.ulg", hover, **every)], with_rotors(curve=0.5))
    assert words in " ".join(result.notes)
    assert {name for name, item in result.found.items() if not item.advice} == {
        "hover_throttle",
        "max_thrust",
    }
    assert_never_wrong(result.found, piloted.truth)
    assert tomllib.loads(result.toml)["rotors"]["max_thrust"] == pytest.approx(10.5, rel=0.02)


def test_a_poor_log_beside_a_good_one_is_named_and_the_margins_get_the_intervals(
    piloted, piloted_log, tmp_path
):
    poor = piloted.write(tmp_path / "poor.ulg", piloted.flight, actuator_motors=25)
    result = identify_vehicle([poor, piloted_log], QUAD)
    assert f"Left out: {poor}" in " ".join(result.notes)
    vehicle, roll = Vehicle.model_validate(tomllib.loads(result.toml)), result.found["roll"]
    shares = vehicle.uncertainty.least_inertia[0], vehicle.uncertainty.most_inertia[0]
    assert np.multiply(shares, vehicle.inertia[0]) == pytest.approx([roll.low, roll.high], rel=0.01)


def test_what_we_only_asked_of_the_motors_gives_no_inertia(piloted_log):
    windows = cut_windows([read_streams(piloted_log, QUAD)]).take(np.arange(8))
    found = findings_of(fit_dynamics(VehicleDynamics(QUAD, windows), windows, lambda _: None), True)
    assert ("add PX4's own" in found["roll"].advice, found["hover_throttle"].advice) == (True, None)


def test_a_hop_is_too_short(piloted, tmp_path):
    with pytest.raises(InputError, match="a fit needs 14 s"):
        identify_vehicle([piloted.write(tmp_path / "hop.ulg", piloted.fly(seconds=5.0))], QUAD)


def test_only_the_rotors_that_tilt_push_forward(piloted_log):
    windows = cut_windows([read_streams(piloted_log, QUAD)])
    still = np.zeros_like(windows.rate)
    windows = windows._replace(
        throttles=np.full_like(windows.throttles, 0.6), tilt=windows.tilt + 0.5, rate=still, velocity=still
    )
    model = VehicleDynamics(with_rotors(tilting=(True, False, True, False)), windows)
    values = {name: unknown.start for name, unknown in model.unknowns().items()} | {"backlash": 0.0}
    forward, _, down, _, pitch, _ = model.predict(values, windows)[0, :, 0]
    half = 9.80665 / 2.0
    assert (forward, down) == pytest.approx((half * np.sin(0.5), -half * (1.0 + np.cos(0.5))))
    assert pitch == pytest.approx(half * 1.5 * 0.18 * (np.cos(0.5) - 1.0) / 0.02)
