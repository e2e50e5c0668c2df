"""Reads SET_POSITION_TARGET_LOCAL_NED as PX4 does: its type mask, and its two frames."""

import math
from collections.abc import Sequence

from hil.px4.wire import Message, mavlink
from hil.setpoints import LiveSetpoint

_FIELDS = ("x", "y", "z", "vx", "vy", "vz", "afx", "afy", "afz", None, "yaw", "yaw_rate")
"""By their bits in the type mask, where a set bit leaves the field out. The tenth makes the af a force."""
_UNKNOWN = [math.nan] * 3


def read_target(message: Message, roll: float, pitch: float, yaw: float) -> LiveSetpoint:
    """The angles are the vehicle's. Raises `ValueError` for what PX4 refuses too."""
    values = [
        getattr(message, name) if name and not message.type_mask >> bit & 1 else math.nan
        for bit, name in enumerate(_FIELDS)
    ]
    position, velocity, acceleration = values[0:3], values[3:6], values[6:9]
    if message.coordinate_frame == mavlink.MAV_FRAME_BODY_NED:
        position = _UNKNOWN
        velocity = _to_world(velocity, 0.0, 0.0, yaw)
        acceleration = _to_world(acceleration, roll, pitch, yaw)
    elif message.coordinate_frame != mavlink.MAV_FRAME_LOCAL_NED:
        raise ValueError(f"its frame is {message.coordinate_frame}, and not LOCAL_NED (1) or BODY_NED (8)")
    is_force = message.type_mask & mavlink.POSITION_TARGET_TYPEMASK_FORCE_SET
    if is_force and not all(map(math.isnan, acceleration)):
        raise ValueError("it asks for a force")
    return LiveSetpoint(position, velocity, acceleration, values[10], values[11])


def _to_world(vector: Sequence[float], roll: float, pitch: float, yaw: float) -> list[float]:
    """A vector in body axes counts only if it is whole."""
    if any(map(math.isnan, vector)):
        return _UNKNOWN
    x, y, z = vector
    y, z = _turned(y, z, roll)
    z, x = _turned(z, x, pitch)
    x, y = _turned(x, y, yaw)
    return [x, y, z]


def _turned(first: float, second: float, angle: float) -> tuple[float, float]:
    cosine = math.cos(angle)
    sine = math.sin(angle)
    return first * cosine - second * sine, first * sine + second * cosine
