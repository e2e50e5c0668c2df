"""Arming and take-off with a local position alone.

PX4's Takeoff mode ends in Hold, which needs a global position. So its position controller takes off in
Offboard, on setpoints of ours.
"""

from gacore import Motion, SmoothMove, Vector, constant, norm, to_euler
from hil.mission.context import FlightContext
from hil.mission.evidence import Evidence
from hil.mission.transitions import NEXT, Cause, Trigger
from hil.mocap.checks import SUSPECT_RATIO, pose_trouble
from hil.px4.configurator import Steps

_SPOOL_UP = 1.5
"""Seconds on the ground after arming, while PX4 runs the motors up."""
_MEAN_CLIMB = 0.4
"""m/s. It is gentle, since the ceiling is near."""
_SHORTEST_CLIMB = 2.0
"""Seconds, so that a low hover is no jump."""
_HOVER_SPEED = 0.15
"""m/s. Slower than this, a vehicle in still air counts as hovering."""
_HOVER_ERROR = 0.15
"""m from the wanted height, within which it has arrived."""
_REPEAT_PERIOD = 0.05
"""Seconds between setpoints while no state comes. PX4 flies on its own."""
_HOVER_TIME = 1.0
"""Seconds of a still hover that end the take-off."""


def stay_on_the_ground(flight: FlightContext) -> None:
    if flight.has_new_state:
        state = flight.navigation.state
        flight.offboard.send_position(flight.now, Motion(state.position), to_euler(state.attitude).yaw)


def takeoff(flight: FlightContext) -> Steps[Cause]:
    client = flight.client
    navigation = flight.navigation
    height = flight.setup.parameters.height
    flight.fix_frame()
    north, east, ground = navigation.state.position
    heading = to_euler(navigation.state.attitude).yaw
    span = max((height + ground) / _MEAN_CLIMB, _SHORTEST_CLIMB)
    still = Evidence()
    climb = SmoothMove(constant(ground), constant(-height), span)
    sent_at = flight.now
    while still.lasted < _HOVER_TIME:
        if reason := pose_trouble(client.estimator, SUSPECT_RATIO):
            return Cause(Trigger.ABORT, reason)
        if not flight.is_heard:
            return Cause(Trigger.ABORT, flight.why_unheard)
        if flight.has_new_state or flight.now - sent_at > _REPEAT_PERIOD:
            sent_at = flight.now
            down, sinking, pull = climb(flight.elapsed - _SPOOL_UP)
            motion = Motion(Vector(north, east, down), Vector(0.0, 0.0, sinking), Vector(0.0, 0.0, pull))
            flight.offboard.send_position(flight.now, motion, heading)
        state = navigation.state
        there = flight.elapsed > _SPOOL_UP + span and abs(state.position.z + height) < _HOVER_ERROR
        ready = there and norm(state.velocity) < _HOVER_SPEED and flight.offboard.tilt_commander.in_command
        still.follow(navigation.time, ready)
        yield
    return NEXT
