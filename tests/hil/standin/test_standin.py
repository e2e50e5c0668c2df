"""The stand-in's likeness to PX4."""

import math

import pytest

from hil.px4.messages import actuator_message, command_message, mode_message
from hil.px4.modes import Mode
from hil.px4.wire import Decoder, Encoder, mavlink
from hil.telemetry.phase import Phase
from tests.support.bench import Bench, scenario, take

US = Encoder(245, 191)


def answers(bench, *messages):
    take(bench.stand_in.to_link)
    bench.stand_in.from_link(b"".join(map(US, messages)))
    return Decoder(mavlink.mavlink_map).feed(take(bench.stand_in.to_link))


def test_the_stand_in_refuses_as_px4_does():
    bench, arm = Bench(scenario()), mavlink.MAV_CMD_COMPONENT_ARM_DISARM
    assert answers(bench, command_message(1, arm, 1))[0].result == mavlink.MAV_RESULT_TEMPORARILY_REJECTED
    assert answers(bench, mavlink.MAVLink_param_request_read_message(1, 1, b"NO_SUCH", -1)) == []
    assert answers(bench, mavlink.MAVLink_param_set_message(1, 1, b"CA_AIRFRAME", 3.0, 9)) == [], "wrong type"
    assert answers(bench, actuator_message(1, [math.nan, 0.5, *[math.nan] * 4]))[0].result == 0, (
        "unmapped, yet accepted"
    )
    bench.run_to(Phase.TAKEOFF).run_for(2.0)
    assert [
        m.result
        for m in answers(bench, mode_message(1, Mode.OFFBOARD.custom_mode), command_message(1, arm, 0))
    ] == [
        1,
        1,
    ]


def test_the_stand_in_ignores_actuator_controls_falls_to_hold_and_keeps_the_tilt():
    bench = (
        Bench(scenario(tilt__angle_deg=15, vehicle__servo__route="actuator"))
        .run_to(Phase.TRACKING)
        .run_for(1.0)
    )
    controls = mavlink.MAVLink_set_actuator_control_target_message(
        0, 0, 1, 1, [0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0]
    )
    modes = []
    for _ in range(500):
        assert answers(bench, controls) == []
        bench.advance()
        modes.append(bench.stand_in.commander.mode)
    assert modes.index(Mode.HOLD) * 0.004 == pytest.approx(0.3, abs=0.01)
    assert bench.truth.hinges[0].value == pytest.approx(math.radians(15), abs=1e-3)
