"""Arming and take-off with a local position alone.

PX4's Takeoff mode ends in Hold, which needs a global position. So its position controller takes off in
Offboard, on setpoints of ours.
"""

import math

from gacore import Motion, SmoothMove, Vector, constant, norm, to_euler
from hil.mission.context import FlightContext
from hil.mission.transitions import Trigger
from hil.mocap.checks import SUSPECT_RATIO, pose_trouble
from hil.px4.modes import Mode
from hil.px4.setup import Steps

_SPOOL_UP, _MEAN_CLIMB, _SHORTEST_CLIMB = 1.5, 0.4, 2.0
_HOVER_SPEED, _HOVER_ERROR, _HOVER_TIME, _PATIENCE = 0.15, 0.15, 1.0, 20.0


def stay_on_the_ground(flight: FlightContext) -> None:
    if flight.has_new_state:
        state = flight.navigation.state
        flight.offboard.send_position(flight.now, Motion(state.position), to_euler(state.attitude).yaw)


def takeoff(flight: FlightContext) -> Steps[Trigger]:
    client, navigation, height = flight.client, flight.navigation, flight.setup.parameters.height
    flight.fix_frame()
    (north, east, ground), heading = navigation.state.position, to_euler(navigation.state.attitude).yaw
    span, still_since = max((height + ground) / _MEAN_CLIMB, _SHORTEST_CLIMB), math.inf
    climb = SmoothMove(constant(ground), constant(-height), span)
    while flight.now - still_since < _HOVER_TIME:
        armed, mode, state = client.heartbeat.armed, client.heartbeat.mode, navigation.state
        if not armed or mode is not Mode.OFFBOARD:
            flight.abort(
                f"PX4 changed to {mode} during take-off" if armed else "PX4 disarmed without taking off"
            )
            return Trigger.TAKEN
        if reason := pose_trouble(client.estimator, SUSPECT_RATIO):
            flight.abort(reason)
        if flight.elapsed > span + _PATIENCE:
            flight.abort("PX4 did not come to a steady hover")
        if flight.has_new_state:
            flight.takeoff_rates.add(navigation.time, state.rate)
            down, sinking, pull = climb(flight.elapsed - _SPOOL_UP)
            motion = Motion(Vector(north, east, down), Vector(0.0, 0.0, sinking), Vector(0.0, 0.0, pull))
            flight.offboard.send_position(flight.now, motion, heading)
        there = flight.elapsed > _SPOOL_UP + span and abs(state.position.z + height) < _HOVER_ERROR
        still = there and norm(state.velocity) < _HOVER_SPEED and flight.offboard.tilt_commander.in_command
        still_since = min(still_since, flight.now) if still else math.inf
        yield
    return Trigger.NEXT
