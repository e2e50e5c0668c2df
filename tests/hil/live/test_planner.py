"""What a planner meets: the virtual PX4, and the process around it."""

import math
from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from hil import InputError
from hil.live.planner import PlannerLink, planner_endpoint
from hil.live.position_targets import read_target
from hil.live.virtual_px4 import VirtualPx4
from hil.px4.modes import Mode
from hil.scenario.world import Origin
from hil.telemetry.feed import Feed
from hil.telemetry.json_feed import flight_note
from tests.support.bench import Notes, hovering
from tests.support.commands import wait_for
from tests.support.planner import VELOCITY_ONLY, Planner, command, free_port, mavlink, target

ARM, SET_MODE = mavlink.MAV_CMD_COMPONENT_ARM_DISARM, mavlink.MAV_CMD_DO_SET_MODE
ACCEPTED, NOT_NOW, DENIED, UNSUPPORTED = range(4)
HOVERING = hovering()


class Talk:
    def __init__(self, is_piloted=False, is_followed=True):
        self.px4 = VirtualPx4((47.0, 8.0, 400.0), is_piloted)
        self.px4.from_runner(flight_note(HOVERING) | {"place": (47, 8, 403), "is_followed": is_followed}, 0.0)
        self.codec = mavlink.MAVLink(None, 245, 190)

    def say(self, message, now=0.0):
        self.px4.to_planner.clear()
        self.px4.from_planner(message.pack(self.codec), now)
        return {one.get_type(): one for one in self.codec.parse_buffer(b"".join(self.px4.to_planner)) or []}

    def result(self, *words):
        return self.say(command(*words))["COMMAND_ACK"].result


def test_the_type_mask_leaves_out_single_fields():
    message = target((1, 2, 3), (4, 5, 6), (7, 8, 9), mask=0b100110100011, yaw=0.5)
    nan = math.nan
    assert_allclose(
        np.hstack(read_target(message, 0, 0, 1)[:5]), [nan, nan, 3, 4, 5, nan, 7, nan, nan, 0.5, nan]
    )


def test_in_body_axes_a_velocity_turns_with_the_heading_and_an_acceleration_with_the_attitude():
    got = read_target(target((1, 2, 3), (4, 5, 6), (7, 8, 9), mask=0, frame=8), 0.1, 0.2, 0.9)
    assert np.isnan(got.position).all()
    assert_allclose(got.velocity, Rotation.from_euler("z", 0.9).apply([4, 5, 6]))
    assert_allclose(got.acceleration, Rotation.from_euler("ZYX", [0.9, 0.2, 0.1]).apply([7, 8, 9]))


@pytest.mark.parametrize(
    ("message", "said"),
    [
        (target(frame=7), "its frame is 7"),
        (target(mask=1 << 9), "asks for a force"),
        (mavlink.MAVLink_set_attitude_target_message(0, 1, 1, 0, [1, 0, 0, 0], 0, 0, 0, 1), "is not flown"),
        (mavlink.MAVLink_param_set_message(1, 1, b"MC_ROLL_P", 0, 9), "may not set parameters"),
    ],
)
def test_what_is_not_flown_is_said_to_both_once(message, said):
    talk = Talk()
    assert talk.say(message).keys() == {"STATUSTEXT"}
    assert not talk.say(message, 1.0)
    [note] = talk.px4.to_runner
    assert (said in note["warning"], talk.px4.setpoint) == (True, None)


@pytest.mark.parametrize(
    ("words", "in_simulation", "with_a_pilot"),
    [
        ((ARM, 1), ACCEPTED, ACCEPTED),
        ((ARM, 0), DENIED, DENIED),
        ((ARM, 0, 21196), DENIED, DENIED),
        ((mavlink.MAV_CMD_NAV_TAKEOFF, math.nan), ACCEPTED, ACCEPTED),
        ((SET_MODE, 1, *Mode.OFFBOARD.value), ACCEPTED, ACCEPTED),
        ((SET_MODE, 1, *Mode.ACRO.value), DENIED, DENIED),
        ((SET_MODE, 1, -1e30, math.inf), DENIED, DENIED),
        ((SET_MODE, 1, *Mode.LAND.value), ACCEPTED, DENIED),
        ((mavlink.MAV_CMD_NAV_RETURN_TO_LAUNCH,), ACCEPTED, DENIED),
        ((mavlink.MAV_CMD_DO_FLIGHTTERMINATION, 1), UNSUPPORTED, UNSUPPORTED),
    ],
)
def test_commands_are_answered_and_none_ends_a_real_flight(words, in_simulation, with_a_pilot):
    piloted = Talk(is_piloted=True)
    assert (Talk().result(*words), piloted.result(*words)) == (in_simulation, with_a_pilot)
    assert all(note.keys() == {"warning"} for note in piloted.px4.to_runner)


def test_until_the_pilot_hands_over_a_planner_is_told_to_wait():
    talk = Talk(is_piloted=True, is_followed=False)
    assert [talk.result(ARM, 1), talk.result(SET_MODE, 1, 6)] == [NOT_NOW, NOT_NOW]
    status = talk.say(command(mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_SYS_STATUS))[
        "SYS_STATUS"
    ]
    talk.say(target())
    assert (status.onboard_control_sensors_health, talk.px4.setpoint) == (0, None)


def test_hold_brakes_and_offboard_goes_on():
    talk, moving = Talk(), target(velocity=(1, 0, 0), mask=VELOCITY_ONLY)
    assert talk.say(moving)["HEARTBEAT"].custom_mode == Mode.OFFBOARD.custom_mode
    for mode, speed in ((Mode.HOLD, 0), (Mode.OFFBOARD, 1)):
        assert talk.say(mavlink.MAVLink_set_mode_message(1, 1, mode.custom_mode))["HEARTBEAT"].custom_mode
        talk.say(moving)
        assert talk.px4.setpoint["setpoint"].velocity[0] == speed


def test_the_process_serves_the_first_sender_alone_and_passes_on_little_of_a_flood(stack):
    port, notes = free_port(), Notes()
    endpoint = planner_endpoint(f"udp://127.0.0.1:{port}")
    link = stack.enter_context(closing(PlannerLink(endpoint, Origin(), False, Feed(notes))))
    with pytest.raises(InputError, match=r"cannot open .* already in use"):
        PlannerLink(endpoint, None, False, Feed())
    first, second = (stack.enter_context(closing(Planner(port))) for _ in range(2))
    taken = []

    def step(planner, north):
        link.sample(HOVERING)
        planner.send(target((north, 0, -3)))
        if setpoint := link(None):
            taken.append(setpoint.position[0])

    wait_for(lambda: step(first, 1) or taken)
    link.sample(HOVERING._replace(airborne=False))  # a change brings every message at once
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

    assert first.ask(mavlink.MAV_CMD_NAV_LAND) == ACCEPTED
    with pytest.raises(StopIteration):
        wait_for(lambda: link(None) and False)
