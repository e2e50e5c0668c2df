import pytest

from hil.px4.events import parse
from hil.px4.wire import mavlink


@pytest.mark.parametrize(
    ("status", "hitl", "failsafe"),
    [
        (mavlink.MAV_STATE_ACTIVE, False, False),
        (mavlink.MAV_STATE_CRITICAL, False, True),
        (mavlink.MAV_STATE_CRITICAL, True, True),
        (mavlink.MAV_STATE_FLIGHT_TERMINATION, False, True),
        (mavlink.MAV_STATE_FLIGHT_TERMINATION, True, False),  # as v1.13 always says in HITL
    ],
)
def test_a_failsafe_is_read_from_the_heartbeat(status, hitl, failsafe):
    flags = mavlink.MAV_MODE_FLAG_SAFETY_ARMED | mavlink.MAV_MODE_FLAG_HIL_ENABLED * hitl
    message = mavlink.MAVLink_heartbeat_message(2, mavlink.MAV_AUTOPILOT_PX4, flags, 0, status, 3)
    assert parse(message).failsafe is failsafe
