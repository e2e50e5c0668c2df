"""The signals that a fit needs, from one ULog. The simulation's truth is never read."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hil.errors import InputError
from hil.parameters.servo_curves import HingeCurves, OutputScale, ServoCurves
from hil.px4.allocator import lifting_rotors
from hil.scenario import Vehicle
from hil.telemetry.report.ulog_reader import Array, LogReader, Signal

_TOPICS = (
    "actuator_motors",
    "actuator_outputs",
    "gimbal_controls",
    "hinge_status",
    "hover_thrust_estimate",
    "sensor_combined",
    "tilt_status",
    "vehicle_angular_velocity",
    "vehicle_angular_velocity_groundtruth",
    "vehicle_attitude",
    "vehicle_command",
    "vehicle_land_detected",
    "vehicle_local_position",
)
_DO_SET_ACTUATOR = 187


class LogStreams(NamedTuple):
    """One flight's signals, in SI and PX4's axes. What was not logged is None."""

    name: str
    is_ours: bool
    throttles: Signal | None
    """0 to 1, as the speed controllers get them."""
    rate: Signal | None
    force: Signal | None
    """The accelerometer."""
    attitude: Signal | None
    velocity: Signal | None
    landed: Signal | None
    tilt: Signal | None
    """The command of each hinge."""
    estimated_hover: Signal | None = None
    """PX4's own estimate, as a throttle."""
    throttles_are_asked: bool = False
    """They are what we asked for, without what PX4's rate loop added, as in our log of a real flight."""
    hinges: int = 1
    px4_moves_hinges: bool = False
    """Then what we asked of them lacks its yaw in the same way."""


def sample_rate(signal: Signal | None) -> float:
    if signal is None or len(signal.time) < 10:
        return 0.0
    return 1.0 / max(float(np.median(np.diff(signal.time))), 1e-6)


def read_streams(path: Path, vehicle: Vehicle) -> LogStreams:
    log = LogReader(path, _TOPICS)
    # The raw gyro has passed the same filters as the accelerometer, so one delay serves both.
    rate = log.signal("sensor_combined", "gyro_rad[3]")
    filtered = log.signal("vehicle_angular_velocity", "xyz[3]")
    return LogStreams(
        str(path),
        log.is_ours,
        _throttles(log, vehicle.rotors.reversibles()),
        rate if sample_rate(rate) >= min(sample_rate(filtered), 100.0) else filtered,
        log.signal("sensor_combined", "accelerometer_m_s2[3]"),
        _attitude(log),
        log.signal("vehicle_local_position", "vx", "vy", "vz"),
        log.signal("vehicle_land_detected", "landed"),
        _hinges(log, vehicle) if vehicle.hinges else _tilt(log, vehicle),
        _estimated_hover(log),
        log.is_ours and log.signal("vehicle_angular_velocity_groundtruth", "xyz[3]") is None,
        len(vehicle.hinge_tables()),
        any(share.twist for share in vehicle.hinge_shares()),
    )


def _estimated_hover(log: LogReader) -> Signal | None:
    estimate = log.signal("hover_thrust_estimate", "hover_thrust")
    curve = min(float(log.parameters.get("THR_MDL_FAC", 0.0)), 1.0)
    return estimate and Signal(estimate.time, throttle_for_share(estimate.values.clip(0.0, 1.0), curve))


def _attitude(log: LogReader) -> Signal | None:
    if (attitude := log.signal("vehicle_attitude", "q[4]")) is None:
        return None
    known = np.abs(np.linalg.norm(attitude.values, axis=1) - 1.0) < 0.1
    return Signal(attitude.time[known], attitude.values[known]) if known.any() else None


def _throttles(log: LogReader, reversible: tuple[bool, ...]) -> Signal | None:
    count = len(reversible)
    motors = log.signal("actuator_motors", "control[12]") or log.signal("actuator_motors", "control[8]")
    if motors is None:
        return _pulses(log, count)
    rotors = np.delete(motors.values, _servo_motors(log), axis=1)
    driven = int(np.nan_to_num(rotors).any(axis=0).sum())
    if driven not in (0, count):
        raise InputError(f"{log.path} drives {driven} motors, and the vehicle has {count} rotors")
    shares = np.clip(motors.values[:, :count], -np.array(reversible, float), 1.0)
    # PX4 logs the motors before it applies its thrust curve, and we log them after.
    curve = 0.0 if log.is_ours else min(float(log.parameters.get("THR_MDL_FAC", 0.0)), 1.0)
    return Signal(motors.time, throttle_for_share(shares, curve))


def _servo_motors(log: LogReader) -> list[int]:
    """The columns of PX4's `actuator_motors` that are tilt servos."""
    count = 0 if log.is_ours else int(log.parameters.get("CA_ROTOR_COUNT", 0))
    return list(range(lifting_rotors(log.parameters), count))


def throttle_for_share(shares: Array, curve: float) -> Array:
    if curve <= 0.0:
        return shares
    sizes = (np.sqrt((1.0 - curve) ** 2 + 4.0 * curve * np.abs(shares)) - (1.0 - curve)) / (2.0 * curve)
    throttles: Array = np.sign(shares) * sizes
    return throttles


def _pulses(log: LogReader, count: int) -> Signal | None:
    """Before PX4 had an allocator, the motors were the first main outputs."""
    outputs, settings = log.signal("actuator_outputs", f"output[{count}]"), log.parameters
    least, most = (settings.get(f"PWM_MAIN_{end}", settings.get(f"PWM_{end}")) for end in ("MIN", "MAX"))
    if outputs is None or least is None or most is None or most <= least or settings.get("DSHOT_CONFIG", 0):
        return None
    return Signal(outputs.time, np.clip((outputs.values - least) / (most - least), 0.0, 1.0))


def _hinges(log: LogReader, vehicle: Vehicle) -> Signal | None:
    if log.is_ours:
        return log.signal("hinge_status", f"command[{len(vehicle.hinges)}]")
    servos = _servo_motors(log)
    motors = log.signal("actuator_motors", "control[12]")
    if motors is None or len(servos) < len(vehicle.servos()):
        return None
    curve = min(float(log.parameters.get("THR_MDL_FAC", 0.0)), 1.0)
    outputs = throttle_for_share(np.nan_to_num(motors.values[:, servos]), curve)
    curves = HingeCurves(vehicle, OutputScale.CENTRED)
    return Signal(motors.time, np.array([curves.angles(row) for row in outputs.tolist()]))


def _tilt(log: LogReader, vehicle: Vehicle) -> Signal | None:
    calibrations = vehicle.servo.calibrations()
    if log.is_ours or not calibrations:
        return log.signal("tilt_status", "command")
    pitch = log.signal("gimbal_controls", "control[2]")
    scale, outputs = OutputScale.CENTRED, pitch and Signal(pitch.time, pitch.values[:, 1:])
    actuator = calibrations[0].actuator
    if (commands := log.signal("vehicle_command", "command", f"param{actuator}")) is not None:
        sent = (commands.values[:, 0] == _DO_SET_ACTUATOR) & np.isfinite(commands.values[:, 1])
        if sent.any():
            scale, outputs = OutputScale.CALIBRATION, Signal(commands.time[sent], commands.values[sent, 1:])
    if (servos := _servo_motors(log)) and (
        motors := log.signal("actuator_motors", f"control[{servos[0] + 1}]")
    ):
        asked, curve = motors.values[:, -1:], min(float(log.parameters.get("THR_MDL_FAC", 0.0)), 1.0)
        scale = OutputScale.CENTRED
        outputs = Signal(motors.time, throttle_for_share(asked, curve))
    if outputs is None:
        return None
    curves = ServoCurves(vehicle.servo, scale)
    angles = [curves.angle(0, value) if math.isfinite(value) else 0.0 for [value] in outputs.values]
    return Signal(outputs.time, np.array(angles)[:, None])
