"""What a planner meets over MAVLink: its targets, parameters and telemetry, and the process around them."""

import math
import struct
import sys
import threading
import time
from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from gacore import IDENTITY, Vector, from_euler
from hil import InputError
from hil.live.commander import VirtualCommander
from hil.live.mavlink_socket import PlannerSocket
from hil.live.mavlink_targets import read_global_target, read_local_target
from hil.live.planner import PlannerLink
from hil.live.vehicle_view import Site, read_view, view_note
from hil.px4.endpoints import parse_endpoint
from hil.px4.events import Landmark
from hil.scenario.world import Origin
from hil.telemetry.feed import Feed
from tests.support.bench import Notes, hovering
from tests.support.commands import wait_for
from tests.support.planner import Planner, command, free_port, mavlink, target
from tests.support.virtual_flight import VirtualFlight, place_of, planner_setup

HOVERING = hovering()


def global_target(frame, altitude, place=None):
    latitude, longitude = (round(part * 1e7) for part in place or place_of(30, -20))
    return mavlink.MAVLink_set_position_target_global_int_message(
        0, 1, 1, frame, 0x9C0, latitude, longitude, altitude, 1, 2, 3, 0, 0, 0, 0.5, 0
    )


def test_the_type_mask_leaves_out_single_fields():
    message = target((1, 2, 3), (4, 5, 6), (7, 8, 9), mask=0b100110100011, yaw=0.5)
    nan = math.nan
    assert_allclose(
        np.hstack(read_local_target(message, IDENTITY)[:5]), [nan, nan, 3, 4, 5, nan, 7, nan, nan, 0.5, nan]
    )


def test_in_body_axes_a_velocity_turns_with_the_heading_and_an_acceleration_with_the_attitude():
    got = read_local_target(
        target((1, 2, 3), (4, 5, 6), (7, 8, 9), mask=0, frame=8), from_euler(0.1, 0.2, 0.9)
    )
    assert all(map(math.isnan, got.position))
    assert_allclose(got.velocity, Rotation.from_euler("z", 0.9).apply([4, 5, 6]))
    assert_allclose(got.acceleration, Rotation.from_euler("ZYX", [0.9, 0.2, 0.1]).apply([7, 8, 9]))


@pytest.mark.parametrize(("frame", "altitude"), [(5, 495), (6, 7), (11, 7)])
def test_a_global_target_counts_from_the_sea_or_from_the_ground(frame, altitude):
    got = read_global_target(global_target(frame, altitude), Site(planner_setup().origin))
    assert_allclose(np.hstack([*got[:2], got.heading]), [30, -20, -7, 1, 2, 3, 0.5], atol=0.01)


def test_in_a_world_that_is_not_ours_the_autopilots_home_places_the_frame():
    flight = VirtualFlight(origin=None)
    assert flight.heard["GLOBAL_POSITION_INT"].lat == 0
    flight.flags["landmark"] = Landmark((*place_of(30, -20), 490.0), Vector(30.0, -20.0, -2.0))
    told = flight.run(0.1).heard["GLOBAL_POSITION_INT"]
    assert (told.lat, told.lon, told.alt) == pytest.approx((473977420, 85455940, 491000), abs=1)


def test_a_place_anywhere_on_earth_comes_back_from_its_latitude_and_longitude():
    for latitude, longitude, *offset in np.random.default_rng(0).uniform(-1, 1, (50, 5)):
        site, position = Site((85 * latitude, math.copysign(180, longitude), 9)), Vector(*offset) * 5000.0
        assert_allclose(site.position_of(*site.place_of(position)), position, atol=1e-5)


@pytest.mark.parametrize(
    ("message", "said"),
    [
        (target(frame=7), "its frame is 7"),
        (target(mask=1 << 9), "asks for a force"),
        (target(mask=0x1FF), "no position, velocity or acceleration"),
        (global_target(0, 5), "its frame is 0"),
        (global_target(6, 5, (48.3, 8.5)), "100 km from the origin"),
        (mavlink.MAVLink_set_attitude_target_message(0, 1, 1, 7, [0, 0, 0, 0], 0, 0, 0, 1), "unit length"),
        (mavlink.MAVLink_set_attitude_target_message(0, 1, 1, 71, [1, 0, 0, 0], 0, 0, 0, 1), "no thrust"),
        (mavlink.MAVLink_manual_control_message(1, 0, 0, 0, 0, 0), "is not flown"),
        (mavlink.MAVLink_param_set_message(1, 1, b"COM_RCL_EXCEPT", 4, 9), "takes an integer"),
        (mavlink.MAVLink_param_set_message(1, 1, b"MPC_LAND_SPEED", -1, 9), "must be positive"),
        (mavlink.MAVLink_param_request_read_message(1, 1, b"NO_SUCH", -1), "which we lack"),
    ],
)
def test_what_is_not_taken_is_said_to_both_once(message, said):
    flight = VirtualFlight()
    assert flight.say(message).keys() == {"STATUSTEXT"}
    assert not flight.say(message)
    [note] = flight.commander.to_runner
    assert (said in note["warning"], flight.commander.setpoint) == (True, None)


def test_parameters_are_listed_set_and_read_with_integers_as_px4_sends_them():
    flight = VirtualFlight()
    flight.commander.parameters.add_autopilots({"MC_ROLLRATE_P": 0.25, "MIS_TAKEOFF_ALT": 9.0})
    [four] = struct.unpack("<f", struct.pack("<i", 4))
    for name, value, kind in ((b"COM_RCL_EXCEPT", four, 6), (b"EKF2_GPS_DELAY", 50.0, 9)):
        echo = flight.say(mavlink.MAVLink_param_set_message(1, 1, name, value, kind))["PARAM_VALUE"]
        assert (echo.param_id, echo.param_value, echo.param_type) == (name.decode(), value, kind)
    reads = (mavlink.MAVLink_param_request_read_message(1, 1, b"", n) for n in range(echo.param_count))
    read = {one.param_id: one.param_value for one in (flight.say(ask)["PARAM_VALUE"] for ask in reads)}
    assert (read["MC_ROLLRATE_P"], read["MIS_TAKEOFF_ALT"], read["COM_RCL_EXCEPT"]) == (0.25, 2.5, four)
    flight.say(mavlink.MAVLink_param_request_list_message(1, 1))
    del flight.heard["PARAM_VALUE"]
    assert flight.run(0.2).heard["PARAM_VALUE"].param_index == len(read) - 1


def test_a_stream_can_be_stopped_and_a_mission_is_refused():
    flight = VirtualFlight()
    assert flight.heard["GPS_RAW_INT"].fix_type == 3
    assert flight.ask(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, mavlink.MAVLINK_MSG_ID_ATTITUDE, -1) == 0
    flight.heard.clear()
    assert {"ATTITUDE", "ODOMETRY"} & flight.run(0.1).heard.keys() == {"ODOMETRY"}
    assert flight.say(mavlink.MAVLink_mission_request_list_message(1, 1))["MISSION_COUNT"].count == 0
    assert flight.say(mavlink.MAVLink_mission_count_message(1, 1, 2))["MISSION_ACK"].type == 3


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells of a closed port")
def test_a_planner_that_sleeps_is_there_and_one_that_has_closed_its_port_is_gone(stack):
    port, commander = free_port(), VirtualCommander(planner_setup())
    server = PlannerSocket(parse_endpoint(f"udp://127.0.0.1:{port}"), commander)
    stack.callback(server.sockets[0].close)
    planner, onlooker = Planner(port), Planner(port)

    def is_gone():
        for _ in range(3):
            commander.follow(read_view(view_note(hovering(time=time.monotonic()), True)))
            server.tell_state()
            server.serve(time.monotonic() + 1.0)
        return commander.is_planner_gone

    planner.send(command(mavlink.MAV_CMD_NAV_TAKEOFF))
    onlooker.send(command(mavlink.MAV_CMD_REQUEST_MESSAGE, 0))
    onlooker.close()
    assert not is_gone()
    planner.close()
    assert wait_for(is_gone, 5)


@pytest.mark.slow
def test_the_process_serves_the_first_sender_alone_and_passes_on_little_of_a_flood(stack):
    port, notes = free_port(), Notes()
    url, setup = f"udp://127.0.0.1:{port}", planner_setup()
    link = stack.enter_context(closing(PlannerLink(url, setup, Feed(notes))))
    with pytest.raises(InputError, match=r"cannot open .* already in use"):
        PlannerLink(url, setup, Feed())
    first, second = (stack.enter_context(closing(Planner(port))) for _ in range(2))
    taken = []

    def step(planner, north):
        link.sample(HOVERING)
        planner.send(target((north, 0, -3)))
        if setpoint := link(None):
            taken.append(setpoint.position[0])

    wait_for(lambda: step(first, 1) or step(first, 1.5) or taken)
    link.sample(HOVERING._replace(time=10.0))
    place = first.wait_for("GLOBAL_POSITION_INT")
    assert (place.lat / 1e7 - Origin().latitude) * 111_195 == pytest.approx(100, abs=0.1)
    assert (place.relative_alt, place.vx, place.hdg) == (3000, 50, 34281)
    assert first.wait_for("ATTITUDE").pitch == pytest.approx(0.2)

    wait_for(lambda: step(second, 2) or notes.messages)
    assert notes.messages == [f"a second sender, 127.0.0.1:{second.udp.getsockname()[1]}, is ignored"]
    burst = target((3, 0, -3)).pack(mavlink.MAVLink(None)) * 500
    for _ in range(20):
        second.send(target((2, 0, -3)))
        first.udp.sendto(burst, first.address)
        first.udp.sendto(np.random.default_rng(0).bytes(500), first.address)
    before = len(taken)
    wait_for(lambda: step(first, 4) or taken[-1] == 4)
    assert (2 in taken, len(taken) - before < 25) == (False, True)

    assert first.ask(mavlink.MAV_CMD_NAV_LAND) == mavlink.MAV_RESULT_ACCEPTED
    low = HOVERING._replace(estimate=HOVERING.estimate._replace(position=Vector(0.0, 0.0, -1.4)))
    with pytest.raises(StopIteration):
        wait_for(lambda: link.sample(low) or (link(None) and False))

    link.sample(low._replace(armed=False, airborne=False))
    closing_link = threading.Thread(target=link.close)
    closing_link.start()
    time.sleep(1.0)
    assert first.ask(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 0) == mavlink.MAV_RESULT_ACCEPTED
    assert first.wait_for("HEARTBEAT", seconds=5).system_status == mavlink.MAV_STATE_STANDBY
    first.close()
    closing_link.join()
