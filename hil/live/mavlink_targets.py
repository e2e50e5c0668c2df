"""Reads MAVLink's three kinds of offboard target as PX4 does: their type masks, and their frames.

Each reader raises `ValueError` for what PX4 refuses too.
"""

import math
from collections.abc import Sequence

from gacore import Rotor, Vector, from_euler, to_euler
from hil.live.attitude_targets import AttitudeTarget
from hil.live.vehicle_view import Site
from hil.px4.wire import Message, mavlink
from hil.setpoints import LiveSetpoint

_DERIVATIVES = ("vx", "vy", "vz", "afx", "afy", "afz", None, "yaw", "yaw_rate")
"""By their bits in the type mask, after the position's three. The tenth bit makes the af a force."""
_UNKNOWN = Vector(math.nan, math.nan, math.nan)
_ABOVE_THE_GROUND = (mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT, mavlink.MAV_FRAME_GLOBAL_TERRAIN_ALT_INT)
_THRUST_BODY_SET = 32


def read_local_target(message: Message, attitude: Rotor) -> LiveSetpoint:
    """The attitude is the vehicle's."""
    values = _masked(message, ("x", "y", "z", *_DERIVATIVES))
    position, velocity, acceleration = (Vector(*values[first : first + 3]) for first in (0, 3, 6))
    if message.coordinate_frame == mavlink.MAV_FRAME_BODY_NED:
        position = _UNKNOWN
        # One NaN spreads to the whole vector, which is then left out as in PX4.
        velocity = from_euler(0.0, 0.0, to_euler(attitude).yaw).rotate(velocity)
        acceleration = attitude.rotate(acceleration)
    elif message.coordinate_frame != mavlink.MAV_FRAME_LOCAL_NED:
        raise ValueError(f"its frame is {message.coordinate_frame}, and not LOCAL_NED (1) or BODY_NED (8)")
    return _checked(message, LiveSetpoint(position, velocity, acceleration, values[10], values[11]))


def read_global_target(message: Message, site: Site) -> LiveSetpoint:
    """The terrain is taken to be level."""
    latitude, longitude, altitude, *values = _masked(message, ("lat_int", "lon_int", "alt", *_DERIVATIVES))
    position = _UNKNOWN
    if not math.isnan(latitude + longitude + altitude):
        if message.coordinate_frame in _ABOVE_THE_GROUND:
            altitude += site.origin.altitude
        elif message.coordinate_frame != mavlink.MAV_FRAME_GLOBAL_INT:
            raise ValueError(f"its frame is {message.coordinate_frame}, and not a global one of 5, 6 and 11")
        position = site.position_of(latitude / 1e7, longitude / 1e7, altitude)
    return _checked(message, LiveSetpoint(position, values[0:3], values[3:6], values[7], values[8]))


def read_attitude_target(message: Message) -> AttitudeTarget:
    mask = message.type_mask
    rates = _masked(message, ("body_roll_rate", "body_pitch_rate", "body_yaw_rate"))
    if mask & mavlink.ATTITUDE_TARGET_TYPEMASK_THROTTLE_IGNORE and not mask & _THRUST_BODY_SET:
        raise ValueError("it has no thrust")
    thrust = message.thrust_body if mask & _THRUST_BODY_SET else (0.0, 0.0, -max(message.thrust, 0.0))
    has_attitude = not mask & mavlink.ATTITUDE_TARGET_TYPEMASK_ATTITUDE_IGNORE
    return AttitudeTarget(thrust, message.q if has_attitude else None, rates)


def _masked(message: Message, fields: Sequence[str | None]) -> list[float]:
    """NaN for each field whose bit is set in the type mask."""
    mask = message.type_mask
    return [
        getattr(message, name) if name and not mask >> bit & 1 else math.nan
        for bit, name in enumerate(fields)
    ]


def _checked(message: Message, setpoint: LiveSetpoint) -> LiveSetpoint:
    is_given = [not all(map(math.isnan, vector or ())) for vector in setpoint[:3]]
    if is_given[2] and message.type_mask & mavlink.POSITION_TARGET_TYPEMASK_FORCE_SET:
        raise ValueError("it asks for a force")
    if not any(is_given):
        raise ValueError("it has no position, velocity or acceleration")
    return setpoint
