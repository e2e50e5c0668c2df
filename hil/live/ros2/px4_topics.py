"""What is in the samples of PX4's topics: the vehicle in /fmu/out, and targets in /fmu/in."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gacore import to_euler, to_quaternion
from hil.live.attitude_targets import AttitudeTarget
from hil.live.commander import COMPONENT, MODES, VirtualCommander
from hil.live.ros2.px4_messages import Fields
from hil.live.virtual_telemetry import ACCURACY
from hil.px4.modes import Mode
from hil.px4.wire import mavlink
from hil.setpoints import LiveSetpoint
from hil.xrce.layouts import CONTROL_MODE

_DISARMED, _ARMED = 1, 2
_NED = 1
_ROTARY_WING = 1
_OVER_DDS = 2
_UNKNOWN = (math.nan,) * 3


class OutTopic(NamedTuple):
    """What a topic holds, and the least time (s) between two samples. A change of status does not wait."""

    fields: Callable[[VirtualCommander], Fields]
    period: float


def _true(names: str) -> Fields:
    return dict.fromkeys(names.split(), True)


def _status(px4: VirtualCommander) -> Fields:
    status = px4.status
    modes = sum(1 << mode.nav_state for mode in MODES)
    return _true("safety_off power_input_valid") | {
        "arming_state": _ARMED if status.is_armed else _DISARMED,
        "nav_state": status.mode.nav_state,
        "nav_state_display": status.mode.nav_state,
        "nav_state_user_intention": status.intended_mode.nav_state,
        "accepts_offboard_setpoints": status.mode is Mode.OFFBOARD,
        "valid_nav_states_mask": modes,
        "can_set_nav_states_mask": modes,
        "failsafe": status.in_failsafe,
        "vehicle_type": _ROTARY_WING,
        "system_type": mavlink.MAV_TYPE_QUADROTOR,
        "system_id": px4.setup.system,
        "component_id": COMPONENT,
        "pre_flight_checks_pass": status.is_healthy,
    }


def _control_mode(px4: VirtualCommander) -> Fields:
    status = px4.status
    loops = "position velocity altitude climb_rate acceleration attitude rates allocation"
    return {f"flag_control_{loop}_enabled": True for loop in loops.split()} | {
        "flag_armed": status.is_armed,
        "flag_multicopter_position_control_enabled": True,
        "flag_control_offboard_enabled": status.mode is Mode.OFFBOARD,
        "flag_control_auto_enabled": status.mode.is_automatic,
    }


def _local_position(px4: VirtualCommander) -> Fields:
    position, velocity, attitude, _ = px4.view.state
    origin = px4.site.origin
    motion = *position, *velocity, velocity.z, *px4.view.reference.acceleration
    return (
        _true("xy_valid z_valid v_xy_valid v_z_valid heading_good_for_control xy_global z_global")
        | dict(zip(("x", "y", "z", "vx", "vy", "vz", "z_deriv", "ax", "ay", "az"), motion, strict=True))
        | {"heading": to_euler(attitude).yaw, "eph": ACCURACY, "epv": ACCURACY}
        | {"ref_lat": origin.latitude, "ref_lon": origin.longitude, "ref_alt": origin.altitude}
    )


def _odometry(px4: VirtualCommander) -> Fields:
    position, velocity, attitude, rate = px4.view.state
    return {
        "pose_frame": _NED,
        "velocity_frame": _NED,
        "position": position,
        "q": to_quaternion(attitude),
        "velocity": velocity,
        "angular_velocity": rate,
    } | {f"{part}_variance": _UNKNOWN for part in ("position", "orientation", "velocity")}


def _attitude(px4: VirtualCommander) -> Fields:
    return {"q": to_quaternion(px4.view.state.attitude)}


def _global_position(px4: VirtualCommander) -> Fields:
    latitude, longitude, altitude = px4.site.place_of(px4.view.state.position)
    place = {"lat": latitude, "lon": longitude, "alt": altitude, "alt_ellipsoid": altitude}
    return place | _true("lat_lon_valid alt_valid") | {"eph": ACCURACY, "epv": ACCURACY}


def _home(px4: VirtualCommander) -> Fields:
    home = px4.navigator.home
    place = zip(("lat", "lon", "alt", "x", "y", "z"), (*px4.site.place_of(home), *home), strict=True)
    return dict(place) | _true("valid_alt valid_hpos valid_lpos")


def _land_detected(px4: VirtualCommander) -> Fields:
    return {} if px4.view.is_airborne else _true("ground_contact maybe_landed landed at_rest")


def _battery(px4: VirtualCommander) -> Fields:
    charge = px4.view.battery
    return {
        "connected": charge is not None,
        "remaining": -1.0 if charge is None else charge,
        "current_a": -1.0,
    }


OUT_TOPICS = {
    "vehicle_status": OutTopic(_status, 0.2),
    CONTROL_MODE: OutTopic(_control_mode, 0.5),
    "vehicle_local_position": OutTopic(_local_position, 0.0),
    "vehicle_odometry": OutTopic(_odometry, 0.0),
    "vehicle_attitude": OutTopic(_attitude, 0.0),
    "vehicle_global_position": OutTopic(_global_position, 0.0),
    "vehicle_land_detected": OutTopic(_land_detected, 0.2),
    "home_position": OutTopic(_home, 1.0),
    "battery_status": OutTopic(_battery, 1.0),
    "timesync_status": OutTopic(lambda _: {"source_protocol": _OVER_DDS}, 0.1),
}


def _trajectory(sample: Fields) -> LiveSetpoint:
    """Beside a position, zeros are mostly what a node has left unset. PX4 does not fly the jerk either."""
    position, velocity, acceleration = sample["position"], sample["velocity"], sample["acceleration"]
    if not any(map(math.isnan, position)) and _is_blank(acceleration):
        acceleration = None
        velocity = None if _is_blank(velocity) else velocity
    return LiveSetpoint(position, velocity, acceleration, sample["yaw"], sample["yawspeed"])


def _is_blank(vector: Sequence[float]) -> bool:
    return not any(vector)


def _goto(sample: Fields) -> LiveSetpoint:
    return LiveSetpoint(
        sample["position"],
        heading=sample["heading"] if sample["flag_control_heading"] else None,
        max_speed=sample["max_horizontal_speed"] if sample["flag_set_max_horizontal_speed"] else None,
        max_climb_rate=sample["max_vertical_speed"] if sample["flag_set_max_vertical_speed"] else None,
    )


def _attitude_target(sample: Fields) -> AttitudeTarget:
    return AttitudeTarget(sample["thrust_body"], sample["q_d"], (0.0, 0.0, sample["yaw_sp_move_rate"]))


def _rates_target(sample: Fields) -> AttitudeTarget:
    return AttitudeTarget(sample["thrust_body"], None, (sample["roll"], sample["pitch"], sample["yaw"]))


class TargetTopic(NamedTuple):
    """How a topic's samples are read, and the flags of OffboardControlMode under which they count."""

    read: Callable[[Fields], LiveSetpoint | AttitudeTarget]
    levels: tuple[str, ...]


TARGET_TOPICS = {
    "trajectory_setpoint": TargetTopic(_trajectory, ("position", "velocity", "acceleration")),
    "goto_setpoint": TargetTopic(_goto, ("position",)),
    "vehicle_attitude_setpoint": TargetTopic(_attitude_target, ("attitude",)),
    "vehicle_rates_setpoint": TargetTopic(_rates_target, ("body_rate",)),
}
