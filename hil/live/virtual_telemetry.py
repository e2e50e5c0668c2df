"""The messages that a planner gets of the vehicle: those that PX4's offboard examples wait for and read."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from hil.processes import Note
from hil.px4.modes import Mode
from hil.px4.wire import Message, mavlink

_SENSORS = (
    mavlink.MAV_SYS_STATUS_SENSOR_3D_GYRO
    | mavlink.MAV_SYS_STATUS_SENSOR_3D_ACCEL
    | mavlink.MAV_SYS_STATUS_SENSOR_3D_MAG
    | mavlink.MAV_SYS_STATUS_SENSOR_GPS
    | mavlink.MAV_SYS_STATUS_PREARM_CHECK
)
"""MAVSDK's `health` is made of these."""
_UNKNOWN_VOLTAGE = 65535
_RELEASE = 0x01100000
"""v1.16.0, whose offboard interface this is."""


class VehicleView(NamedTuple):
    """What the messages are made of."""

    state: Note
    """As `VirtualPx4.from_runner` gets it."""
    mode: Mode
    home: Sequence[float]

    @property
    def milliseconds(self) -> int:
        return int(round(self.state["timestamp"] * 1000.0) % 2**32)

    def estimate(self, names: str) -> list[float]:
        return [self.state["estimate"].get(name, math.nan) for name in names.split()]


class TelemetryStream(NamedTuple):
    """A message, and the least time (s) between two of it. States come at `log.rate`."""

    make: Callable[[VehicleView], Message]
    period: float


def _heartbeat(view: VehicleView) -> Message:
    is_armed = bool(view.state["armed"])
    return mavlink.MAVLink_heartbeat_message(
        mavlink.MAV_TYPE_QUADROTOR,
        mavlink.MAV_AUTOPILOT_PX4,
        mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | mavlink.MAV_MODE_FLAG_SAFETY_ARMED * is_armed,
        view.mode.custom_mode,
        mavlink.MAV_STATE_ACTIVE if is_armed else mavlink.MAV_STATE_STANDBY,
        3,
    )


def _status(view: VehicleView) -> Message:
    """The vehicle counts as healthy while a planner is followed, since scripts wait for that."""
    healthy = _SENSORS if view.state["is_followed"] else 0
    battery = round(100.0 * view.state.get("battery", -0.01))
    return mavlink.MAVLink_sys_status_message(
        _SENSORS, _SENSORS, healthy, 0, _UNKNOWN_VOLTAGE, -1, battery, 0, 0, 0, 0, 0, 0
    )


def _landed_state(view: VehicleView) -> Message:
    landed = mavlink.MAV_LANDED_STATE_IN_AIR if view.state["airborne"] else mavlink.MAV_LANDED_STATE_ON_GROUND
    return mavlink.MAVLink_extended_sys_state_message(0, landed)


def _local_position(view: VehicleView) -> Message:
    return mavlink.MAVLink_local_position_ned_message(view.milliseconds, *view.estimate("x y z vx vy vz"))


def _attitude(view: VehicleView) -> Message:
    return mavlink.MAVLink_attitude_message(view.milliseconds, *view.estimate("roll pitch yaw p q r"))


def _global_position(view: VehicleView) -> Message:
    down, *velocity, yaw = view.estimate("z vx vy vz yaw")
    return mavlink.MAVLink_global_position_int_message(
        view.milliseconds,
        *_place(view.state["place"]),
        _whole(-down * 1000.0),
        *(_whole(part * 100.0, 2**15) for part in velocity),
        _whole(math.degrees(yaw) * 100.0) % 36000,
    )


def _home(view: VehicleView) -> Message:
    return mavlink.MAVLink_home_position_message(*_place(view.home), 0, 0, 0, [1, 0, 0, 0], 0, 0, 0)


def _version(_: VehicleView) -> Message:
    capabilities = (
        mavlink.MAV_PROTOCOL_CAPABILITY_MAVLINK2
        | mavlink.MAV_PROTOCOL_CAPABILITY_SET_POSITION_TARGET_LOCAL_NED
    )
    blank = [0] * 8
    return mavlink.MAVLink_autopilot_version_message(
        capabilities, _RELEASE, 0, 0, 0, list(b"ga-hil\0\0"), blank, blank, 0, 0, 1
    )


def _place(place: Sequence[float]) -> tuple[int, int, int]:
    latitude, longitude, altitude = place
    return _whole(latitude * 1e7), _whole(longitude * 1e7), _whole(altitude * 1e3)


def _whole(value: float, bound: int = 2**31) -> int:
    return round(value) if abs(value) < bound - 1 else 0


STREAMS = {
    mavlink.MAVLINK_MSG_ID_HEARTBEAT: TelemetryStream(_heartbeat, 0.5),
    mavlink.MAVLINK_MSG_ID_SYS_STATUS: TelemetryStream(_status, 0.2),
    mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: TelemetryStream(_landed_state, 0.2),
    mavlink.MAVLINK_MSG_ID_HOME_POSITION: TelemetryStream(_home, 0.5),
    mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED: TelemetryStream(_local_position, 0.0),
    mavlink.MAVLINK_MSG_ID_ATTITUDE: TelemetryStream(_attitude, 0.0),
    mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: TelemetryStream(_global_position, 0.09),
    mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION: TelemetryStream(_version, math.inf),
}
