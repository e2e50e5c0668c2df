"""The modes of a planner's PX4, as MAVLink shows them and as the governor flies them."""

import math
import random

import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from scipy.spatial.transform import Rotation

from hil.live.commander import MODES
from hil.px4.modes import Mode
from tests.support.planner import VELOCITY_ONLY, command, mavlink, target
from tests.support.virtual_flight import VirtualFlight, place_of

ARM, SET_MODE = mavlink.MAV_CMD_COMPONENT_ARM_DISARM, mavlink.MAV_CMD_DO_SET_MODE
TAKE_OFF, LAND, RETURN = mavlink.MAV_CMD_NAV_TAKEOFF, mavlink.MAV_CMD_NAV_LAND, 20
ACCEPTED, NOT_NOW, DENIED, UNSUPPORTED = range(4)
NAN, GROUND = math.nan, 488.0
slow = pytest.mark.slow


def moving(*velocity):
    return target(velocity=velocity, mask=VELOCITY_ONLY)


def reposition(north, east, height, speed=-1, heading=NAN):
    latitude, longitude = (round(part * 1e7) for part in place_of(north, east))
    return mavlink.MAVLink_command_int_message(
        1,
        1,
        0,
        mavlink.MAV_CMD_DO_REPOSITION,
        0,
        0,
        speed,
        1,
        0,
        heading,
        latitude,
        longitude,
        GROUND + height,
    )


def attitude(mask, thrust, angles=(0, 0, 0), rates=(0, 0, 0)):
    quaternion = Rotation.from_euler("xyz", angles).as_quat(scalar_first=True)
    return mavlink.MAVLink_set_attitude_target_message(0, 1, 1, mask, quaternion, *rates, thrust)


@pytest.mark.parametrize(
    ("words", "result"),
    [
        ((ARM, 0), NOT_NOW),
        ((ARM, 0, 21196), DENIED),
        ((ARM, 1, 0, 5), DENIED),
        ((SET_MODE, 1, *Mode.OFFBOARD.value), NOT_NOW),
        ((SET_MODE, 1, *Mode.ACRO.value), NOT_NOW),
        ((SET_MODE, 0, *Mode.HOLD.value), NOT_NOW),
        ((SET_MODE, 1, -1e30, math.inf), NOT_NOW),
        ((mavlink.MAV_CMD_DO_REPOSITION, -1, 1, 0, NAN, 12.0, 8.5, 500), DENIED),
        ((mavlink.MAV_CMD_DO_FLIGHTTERMINATION, 1), UNSUPPORTED),
    ],
)
def test_a_refused_command_is_explained_and_changes_nothing(words, result):
    flight = VirtualFlight()
    assert flight.ask(ARM, 1) == ACCEPTED
    answers = flight.say(command(*words))
    assert (answers["COMMAND_ACK"].result, "STATUSTEXT" in answers) == (result, True)
    assert (flight.run(0.1).mode, flight.live.began_at) == (Mode.HOLD, None)


def test_priming_is_not_flown_and_the_ground_means_to_wait():
    flight = VirtualFlight().run(1, target((5, 0, -3)))
    flight.ask(ARM, 1)
    flight.run(0.2, target((0, 0, 0))).run(0.2, target((4, 0, -3)))
    assert (flight.mode, flight.live.began_at) == (Mode.HOLD, None)
    assert flight.offboard(target((0, 0, 0)), 1).position == approx((0, 0, -3))
    assert flight.mode is Mode.OFFBOARD


@slow
def test_a_bare_stream_is_flown_unless_it_is_on_the_ground_and_it_never_lands():
    assert VirtualFlight().run(12, target((0, 0, 0))).live.began_at is None
    assert VirtualFlight().run(0.02, moving(1, 0, 0)).run(0.02, moving(1.1, 0, 0)).mode is Mode.OFFBOARD
    seldom = VirtualFlight()
    assert [seldom.run(1.1).run(0.02, target((2, 0, -3))).mode for _ in range(5)][-1] is Mode.OFFBOARD
    flight = VirtualFlight().run(12, target((2, 0, 50)))
    assert (flight.position, flight.live.has_ended) == (approx((2, 0, -1.3), abs=0.02), False)


def test_what_is_for_another_vehicle_is_neither_answered_nor_flown():
    flight, land, setpoint = VirtualFlight(system=3), command(LAND), moving(1, 0, 0)
    assert flight.say(land).keys() == {"STATUSTEXT"}
    flight.say(setpoint)
    land.target_system, land.target_component = 3, mavlink.MAV_COMP_ID_CAMERA
    assert (flight.say(land), flight.px4.has_had_setpoint, flight.run(0.1).mode) == ({}, False, Mode.HOLD)
    land.target_system = land.target_component = 0
    assert flight.say(land)["HEARTBEAT"].get_srcSystem() == 3
    assert flight.mode is Mode.LAND


def test_before_arming_offboard_needs_no_stream_but_arming_in_it_does():
    flight = VirtualFlight()
    assert [flight.switch(Mode.OFFBOARD), flight.ask(ARM, 1)] == [ACCEPTED, NOT_NOW]
    assert flight.run(0.1, target()).ask(ARM, 1) == ACCEPTED


def test_until_the_pilot_hands_over_a_planner_is_told_to_wait():
    flight = VirtualFlight(is_followed=False, is_piloted=True)
    flight.flags["nav_state"] = Mode.POSITION.nav_state
    flight.run(0.1, target())
    assert {flight.ask(ARM, 1), *map(flight.switch, MODES)} == {NOT_NOW}
    assert (flight.heard["SYS_STATUS"].onboard_control_sensors_health, flight.mode) == (0, Mode.POSITION)
    assert (flight.commander.setpoint, list(flight.commander.to_runner)) == (None, [])


@slow
@pytest.mark.parametrize(
    ("altitude", "is_piloted", "height"),
    [
        (GROUND + 5.5, False, 5.5),
        (GROUND + 1.8, False, 1.8),
        (NAN, False, 2.0),
        (NAN, True, 3.0),
        (5.0, False, 3.0),
    ],
)
def test_the_first_take_off_counts_from_the_ground_and_the_next_from_there(altitude, is_piloted, height):
    flight = VirtualFlight(is_piloted=is_piloted)
    flight.say(mavlink.MAVLink_param_set_message(1, 1, b"MIS_TAKEOFF_ALT", 2.0, 9))
    flight.ask(TAKE_OFF, *[NAN] * 6, altitude)
    flight.run(0.1).ask(TAKE_OFF, *[NAN] * 6, altitude)  # as a script does until it sees the mode
    assert (flight.run(1).mode, flight.heard["EXTENDED_SYS_STATE"].landed_state) == (Mode.TAKEOFF, 3)
    assert (flight.run(7).mode, flight.position) == (Mode.HOLD, approx((0, 0, -height), abs=0.02))
    flight.switch(Mode.TAKEOFF)
    assert flight.run(7).position.z == approx(-height - 2, abs=0.02)


@slow
def test_a_reposition_keeps_its_speed_and_its_hold_lasts_while_the_planner_does():
    flight = VirtualFlight()
    assert flight.say(reposition(-6, 8, 5, speed=1.5))["COMMAND_ACK"].result == ACCEPTED
    assert (flight.run(30).position, flight.live.has_ended) == (approx((-6, 8, -5), abs=0.03), False)
    assert np.linalg.norm(np.diff(flight.track, axis=0)[:, :2], axis=1).max() / 0.02 == approx(1.5, abs=0.08)
    assert flight.heading == approx(math.atan2(8, -6), abs=0.01)
    flight.say(reposition(-6, 0, 5, heading=0.3))
    flight.commander.is_planner_gone = True
    assert (flight.run(15).position, flight.live.has_ended) == (approx((-6, 0, -5), abs=0.1), True)
    assert flight.heading == approx(0.3, abs=0.05)


@slow
def test_return_climbs_goes_home_and_lands_even_from_beyond_the_fence():
    flight = VirtualFlight()
    flight.say(mavlink.MAVLink_param_set_message(1, 1, b"RTL_RETURN_ALT", 8.0, 9))
    flight.offboard(target((0, 90, -3)), 12).ask(RETURN)
    flight.run(60, target((0, 90, -3)))
    track = np.array(flight.track)
    assert (flight.live.has_ended, flight.live.is_at_floor, flight.mode) == (True, True, Mode.RETURN)
    assert (track[-1, :2], track[:, 2].min()) == (approx((0, 0), abs=0.05), approx(-8, abs=0.05))
    assert 29 < track[:, 1].max() < 30


@slow
@pytest.mark.parametrize("is_piloted", [False, True])
def test_land_stops_the_setpoints_can_be_broken_off_and_ends_at_the_floor(is_piloted):
    flight = VirtualFlight(is_piloted=is_piloted).offboard(moving(1, 0, -1), 2)
    assert flight.ask(LAND) == ACCEPTED
    assert flight.run(3, moving(1, 0, -1)).state.velocity == approx((0, 0, 0.7), abs=0.05)
    assert flight.offboard(moving(0, 1, 0), 3).state.velocity == approx((0, 1, 0), abs=0.05)
    flight.ask(LAND)
    assert (flight.run(9, moving(0, 1, 0)).live.has_ended, flight.position.z) == (
        True,
        approx(-1.6, abs=0.05),
    )
    assert [flight.switch(Mode.OFFBOARD), flight.ask(LAND), flight.ask(ARM, 0)] == [
        NOT_NOW,
        ACCEPTED,
        NOT_NOW,
    ]
    flight.flags["airborne"] = False
    assert flight.run(0.02).ask(ARM, 0) == (NOT_NOW if is_piloted else ACCEPTED)
    assert bool(flight.heard["HEARTBEAT"].base_mode & 128) == is_piloted
    assert flight.mode is (Mode.LAND if is_piloted else Mode.OFFBOARD)


@slow
@pytest.mark.parametrize("down", [moving(0, 0, 0.3), target((1, 0, 0)), attitude(7, 0.3)])
def test_offboard_lands_where_px4_would_reach_the_ground(down):
    flight = VirtualFlight().offboard(target((0, 0, -0.8)), 6)
    assert not flight.run(0.5, down).run(1, target((0, 0, -0.8))).live.has_ended
    assert (flight.run(3, down).live.has_ended, flight.mode) == (True, Mode.OFFBOARD)


@slow
def test_a_lost_stream_shows_as_a_failsafe_until_it_is_back():
    flight = VirtualFlight().offboard(moving(2, 0, 0), 2).run(4)
    assert (flight.mode, flight.heard["HEARTBEAT"].system_status) == (Mode.HOLD, mavlink.MAV_STATE_CRITICAL)
    assert flight.state.velocity.x == approx(0, abs=0.02)
    assert (flight.run(2, moving(1, 0, 0)).mode, flight.state.velocity.x > 0.9) == (Mode.OFFBOARD, True)


@slow
def test_an_attitude_and_its_thrust_give_the_acceleration_that_they_would():
    flight = VirtualFlight(hover_thrust=0.4)
    angles = 0.1, -0.05, 0.5
    flight.offboard(attitude(7, 0.42, angles), 1.5)
    wanted = Rotation.from_euler("xyz", angles).apply([0, 0, -9.80665 * 1.05]) + np.array([0, 0, 9.80665])
    assert flight.commander.view.reference.acceleration == approx(wanted, abs=0.01)
    assert flight.run(2, attitude(7, 0.4, (0, 0, 0.5))).heading == approx(0.5, abs=0.03)


@slow
@pytest.mark.parametrize("heading", [0.0, 2.0])
def test_body_rates_turn_the_vehicle_about_its_own_axes_and_do_not_wind_up(heading):
    flight = VirtualFlight(hover_thrust=0.4).offboard(target((0, 0, -9), mask=0x9F8, yaw=heading), 8)
    flight.run(0.5, attitude(128, 0.4, rates=(0.2, -0.1, 0))).run(0.3, attitude(128, 0.4))
    told = flight.heard["ATTITUDE"]
    assert (told.roll, told.pitch) == approx((0.1, -0.05), abs=0.01)
    flight.run(4, attitude(128, 0.4, rates=(3, 0, 0))).run(1.5, attitude(128, 0.4, rates=(-0.4, 0, 0)))
    assert flight.heard["ATTITUDE"].roll < -0.15


@slow
@pytest.mark.parametrize("seed", range(4))
def test_nothing_that_a_planner_sends_breaks_its_px4_or_leaves_the_fence(seed):
    choose = random.Random(seed).choice
    numbers = [0, 0, 1, 1, 4, 6, 3, -7.5, 40, 495, 47.3978, 8.5456, NAN, math.inf, -1e38]
    commands = [ARM, SET_MODE, SET_MODE, TAKE_OFF, RETURN, 178, 186, 192, 511, 512]

    def some(count):
        return [choose(numbers) for _ in range(count)]

    def anything():
        mask, whole = choose([0, 7, 128, 0xDF8, 0xDC7, 0xC3F]), choose([0, 473977420, 2**31 - 1, -(2**31)])
        count = choose([1, 2, 7])
        return choose(
            [
                command(choose(commands), *some(count)),
                command(SET_MODE, 1, 6),
                mavlink.MAVLink_command_int_message(
                    1, 1, 0, choose(commands), 0, 0, *some(4), whole, whole, 495
                ),
                mavlink.MAVLink_set_position_target_local_ned_message(
                    0, 1, 1, choose([1, 8]), mask, *some(11)
                ),
                mavlink.MAVLink_set_position_target_global_int_message(
                    0, 1, 1, 6, mask, whole, whole, *some(9)
                ),
                mavlink.MAVLink_set_attitude_target_message(0, 1, 1, mask & 255, some(4), *some(4)),
                mavlink.MAVLink_param_set_message(
                    1, 1, choose([b"MPC_LAND_SPEED", b"a b", b"X"]), *some(1), 9
                ),
            ]
        )

    track = np.array(VirtualFlight().run(25, anything).track)
    assert np.hypot(*track[:, :2].T).max() < 30
    assert 1 < -track[:, 2].max() < -track[:, 2].min() < 30
