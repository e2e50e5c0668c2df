"""The MAVLink messages that a planner gets of the vehicle: those that offboard scripts wait for and read."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from gacore import ZERO_VECTOR, Vector, norm, to_euler, to_quaternion
from hil.live.commander import VirtualCommander
from hil.px4.modes import Mode
from hil.px4.wire import Message, mavlink

SATELLITES = 10
"""With a 3-D fix. Both stand for a position that is good, wherever the estimator has it from."""
ACCURACY = 0.3
"""m, which stands for the same."""
_SENSORS = (
    mavlink.MAV_SYS_STATUS_SENSOR_3D_GYRO
    | mavlink.MAV_SYS_STATUS_SENSOR_3D_ACCEL
    | mavlink.MAV_SYS_STATUS_SENSOR_3D_MAG
    | mavlink.MAV_SYS_STATUS_SENSOR_GPS
    | mavlink.MAV_SYS_STATUS_PREARM_CHECK
)
"""MAVSDK's `health` is made of these."""
_UNKNOWN_VOLTAGE = 65535
_UNKNOWN_COVARIANCE = [math.nan] * 21
_EVERY_ESTIMATE = 0b1101111111
_RELEASE = 0x01120000
"""v1.18.0, whose offboard interface this is."""
_IN_THE_AIR = {Mode.TAKEOFF: mavlink.MAV_LANDED_STATE_TAKEOFF, Mode.LAND: mavlink.MAV_LANDED_STATE_LANDING}


class TelemetryStream(NamedTuple):
    """A message, and the usual time (s) between two of it. None comes faster than the states do."""

    make: Callable[[VirtualCommander], Message]
    period: float


def _heartbeat(px4: VirtualCommander) -> Message:
    status = px4.status
    flags = mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | mavlink.MAV_MODE_FLAG_STABILIZE_ENABLED
    flags |= mavlink.MAV_MODE_FLAG_SAFETY_ARMED * status.is_armed
    if status.mode.is_automatic:
        flags |= mavlink.MAV_MODE_FLAG_AUTO_ENABLED | mavlink.MAV_MODE_FLAG_GUIDED_ENABLED
    elif status.mode is not Mode.OFFBOARD:
        flags |= mavlink.MAV_MODE_FLAG_MANUAL_INPUT_ENABLED
    flying = mavlink.MAV_STATE_CRITICAL if status.in_failsafe else mavlink.MAV_STATE_ACTIVE
    return mavlink.MAVLink_heartbeat_message(
        mavlink.MAV_TYPE_QUADROTOR,
        mavlink.MAV_AUTOPILOT_PX4,
        flags,
        status.mode.custom_mode,
        flying if status.is_armed else mavlink.MAV_STATE_STANDBY,
        3,
    )


def _status(px4: VirtualCommander) -> Message:
    healthy = _SENSORS if px4.status.is_healthy else 0
    return mavlink.MAVLink_sys_status_message(
        _SENSORS, _SENSORS, healthy, 0, _UNKNOWN_VOLTAGE, -1, _charge(px4), 0, 0, 0, 0, 0, 0
    )


def _battery(px4: VirtualCommander) -> Message:
    return mavlink.MAVLink_battery_status_message(
        0, 0, 0, 2**15 - 1, [_UNKNOWN_VOLTAGE] * 10, -1, -1, -1, _charge(px4)
    )


def _landed_state(px4: VirtualCommander) -> Message:
    status = px4.status
    flying = _IN_THE_AIR.get(status.mode, mavlink.MAV_LANDED_STATE_IN_AIR)
    return mavlink.MAVLink_extended_sys_state_message(
        0, flying if status.is_airborne else mavlink.MAV_LANDED_STATE_ON_GROUND
    )


def _estimator(px4: VirtualCommander) -> Message:
    return mavlink.MAVLink_estimator_status_message(
        _microseconds(px4), _EVERY_ESTIMATE, *[math.nan] * 6, ACCURACY, ACCURACY
    )


def _local_position(px4: VirtualCommander) -> Message:
    state = px4.view.state
    return mavlink.MAVLink_local_position_ned_message(_milliseconds(px4), *state.position, *state.velocity)


def _local_target(px4: VirtualCommander) -> Message:
    position, velocity, acceleration, *_ = px4.view.reference
    without_heading = (
        mavlink.POSITION_TARGET_TYPEMASK_YAW_IGNORE | mavlink.POSITION_TARGET_TYPEMASK_YAW_RATE_IGNORE
    )
    header = _milliseconds(px4), mavlink.MAV_FRAME_LOCAL_NED, without_heading
    return mavlink.MAVLink_position_target_local_ned_message(
        *header, *position, *velocity, *acceleration, math.nan, math.nan
    )


def _attitude(px4: VirtualCommander) -> Message:
    state = px4.view.state
    return mavlink.MAVLink_attitude_message(_milliseconds(px4), *to_euler(state.attitude), *state.rate)


def _quaternion(px4: VirtualCommander) -> Message:
    state = px4.view.state
    return mavlink.MAVLink_attitude_quaternion_message(
        _milliseconds(px4), *to_quaternion(state.attitude), *state.rate
    )


def _odometry(px4: VirtualCommander) -> Message:
    position, velocity, attitude, rate = px4.view.state
    frame = mavlink.MAV_FRAME_LOCAL_NED
    return mavlink.MAVLink_odometry_message(
        *(_microseconds(px4), frame, frame, *position, to_quaternion(attitude), *velocity, *rate),
        *(_UNKNOWN_COVARIANCE, _UNKNOWN_COVARIANCE, 0, mavlink.MAV_ESTIMATOR_TYPE_AUTOPILOT),
    )


def _global_position(px4: VirtualCommander) -> Message:
    state = px4.view.state
    return mavlink.MAVLink_global_position_int_message(
        _milliseconds(px4),
        *_place(px4, state.position),
        _whole(-state.position.z * 1000.0),
        *(_whole(part * 100.0, 2**15) for part in state.velocity),
        _centidegrees(to_euler(state.attitude).yaw),
    )


def _gps(px4: VirtualCommander) -> Message:
    position, velocity, *_ = px4.view.state
    motion = _whole(norm(velocity[:2]) * 100.0, 2**16), _centidegrees(math.atan2(velocity.y, velocity.x))
    return mavlink.MAVLink_gps_raw_int_message(
        _microseconds(px4), mavlink.GPS_FIX_TYPE_3D_FIX, *_place(px4, position), 100, 100, *motion, SATELLITES
    )


def _altitude(px4: VirtualCommander) -> Message:
    height = -px4.view.state.position.z
    above_sea = px4.site.origin.altitude + height
    return mavlink.MAVLink_altitude_message(
        _microseconds(px4), above_sea, above_sea, height, height, math.nan, math.nan
    )


def _head_up_display(px4: VirtualCommander) -> Message:
    position, velocity, attitude, _ = px4.view.state
    heading = _centidegrees(to_euler(attitude).yaw) // 100
    altitude = px4.site.origin.altitude - position.z
    return mavlink.MAVLink_vfr_hud_message(math.nan, norm(velocity[:2]), heading, 0, altitude, -velocity.z)


def _home(px4: VirtualCommander) -> Message:
    home = px4.navigator.home
    return mavlink.MAVLink_home_position_message(*_place(px4, home), *home, [1, 0, 0, 0], 0, 0, 0)


def _origin(px4: VirtualCommander) -> Message:
    return mavlink.MAVLink_gps_global_origin_message(*_place(px4, ZERO_VECTOR))


def _time(px4: VirtualCommander) -> Message:
    return mavlink.MAVLink_system_time_message(time.time_ns() // 1000, _milliseconds(px4))


def _version(_: VirtualCommander) -> Message:
    capabilities = (
        mavlink.MAV_PROTOCOL_CAPABILITY_MAVLINK2
        | mavlink.MAV_PROTOCOL_CAPABILITY_COMMAND_INT
        | mavlink.MAV_PROTOCOL_CAPABILITY_PARAM_ENCODE_BYTEWISE
        | mavlink.MAV_PROTOCOL_CAPABILITY_SET_ATTITUDE_TARGET
        | mavlink.MAV_PROTOCOL_CAPABILITY_SET_POSITION_TARGET_LOCAL_NED
        | mavlink.MAV_PROTOCOL_CAPABILITY_SET_POSITION_TARGET_GLOBAL_INT
    )
    blank = [0] * 8
    return mavlink.MAVLink_autopilot_version_message(
        capabilities, _RELEASE, 0, 0, 0, list(b"ga-hil\0\0"), blank, blank, 0, 0, 1
    )


def _microseconds(px4: VirtualCommander) -> int:
    return round(px4.view.time * 1e6) % 2**64


def _milliseconds(px4: VirtualCommander) -> int:
    return round(px4.view.time * 1e3) % 2**32


def _charge(px4: VirtualCommander) -> int:
    """In percent, or -1."""
    return -1 if px4.view.battery is None else round(100.0 * px4.view.battery)


def _centidegrees(angle: float) -> int:
    return _whole(math.degrees(angle) * 100.0) % 36000


def _place(px4: VirtualCommander, position: Vector) -> tuple[int, int, int]:
    latitude, longitude, altitude = px4.site.place_of(position)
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
    mavlink.MAVLINK_MSG_ID_ATTITUDE_QUATERNION: TelemetryStream(_quaternion, 0.0),
    mavlink.MAVLINK_MSG_ID_ODOMETRY: TelemetryStream(_odometry, 1.0 / 30.0),
    mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: TelemetryStream(_global_position, 0.04),
    mavlink.MAVLINK_MSG_ID_POSITION_TARGET_LOCAL_NED: TelemetryStream(_local_target, 0.1),
    mavlink.MAVLINK_MSG_ID_ALTITUDE: TelemetryStream(_altitude, 0.1),
    mavlink.MAVLINK_MSG_ID_GPS_RAW_INT: TelemetryStream(_gps, 0.2),
    mavlink.MAVLINK_MSG_ID_VFR_HUD: TelemetryStream(_head_up_display, 0.2),
    mavlink.MAVLINK_MSG_ID_BATTERY_STATUS: TelemetryStream(_battery, 1.0),
    mavlink.MAVLINK_MSG_ID_ESTIMATOR_STATUS: TelemetryStream(_estimator, 1.0),
    mavlink.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN: TelemetryStream(_origin, 1.0),
    mavlink.MAVLINK_MSG_ID_SYSTEM_TIME: TelemetryStream(_time, 1.0),
    mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION: TelemetryStream(_version, math.inf),
}
