"""What the report plots. Height is drawn upward and angles in degrees."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hil.telemetry.report.ulog_reader import Array, LogReader, Signal

_UPWARD = np.array([1.0, 1.0, -1.0])
_WORLD, _BODY = ("north", "east", "up"), ("roll", "pitch", "yaw")


class Line(NamedTuple):
    """One curve of a plot."""

    name: str
    time: Array
    values: Array
    colour: int
    wanted: bool
    """A reference or a command: drawn dashed."""


class Panel(NamedTuple):
    """One plot of the report."""

    key: str
    title: str
    unit: str
    lines: list[Line]


def _lines(
    signal: Signal | None, names: Sequence[str], scale: Array | float = 1.0, wanted: str = "", first: int = 0
) -> list[Line]:
    if signal is None:
        return []
    columns = enumerate(zip(names, (signal.values * scale).T, strict=True), first)
    return [
        Line(f"{name} {wanted}".strip(), signal.time, values, colour, bool(wanted))
        for colour, (name, values) in columns
        if np.isfinite(values).any()
    ]


def real(record: LogReader, topic: str, *fields: str) -> Signal | None:
    """The truth if our plant flew, and otherwise the estimate. PX4's own truth is in another frame."""
    truth = record.signal(f"{topic}_groundtruth", *fields) if record.is_ours else None
    return truth or record.signal(topic, *fields)


def rotated(quaternions: Array, vectors: Array) -> Array:
    scalar, axis = quaternions[:, :1], quaternions[:, 1:]
    return np.asarray(vectors + 2.0 * np.cross(axis, np.cross(axis, vectors) + scalar * vectors))


def thrust_directions(record: LogReader, time: Array) -> Array:
    """Where the force points, in body axes."""
    if force := record.signal("rotor_force", "xyz[3]"):
        values = force.nearest(time)
        return np.asarray(values / np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-9))
    tilt = record.signal("tilt_status", "angle")
    angle = tilt.nearest(time)[:, 0] if tilt else np.zeros_like(time)
    return np.column_stack([np.sin(angle), np.zeros_like(angle), -np.cos(angle)])


def position_error(record: LogReader) -> Signal | None:
    target, position = (
        record.signal("vehicle_local_position_setpoint", *"xyz"),
        real(record, "vehicle_local_position", *"xyz"),
    )
    return Signal(target.time, position.at(target.time) - target.values) if target and position else None


def attitude_error(record: LogReader) -> Signal | None:
    """The angle (rad) from the wanted attitude, where the scenario wants one."""
    wanted, flown = record.signal("wanted_attitude", "q[4]"), real(record, "vehicle_attitude", "q[4]")
    if not (wanted and flown):
        return None
    ours = flown.nearest(wanted.time)
    ours = ours * np.sign(np.sum(ours * wanted.values, axis=1, keepdims=True))
    chord = np.linalg.norm(ours - wanted.values, axis=1, keepdims=True)  # keeps small angles exact
    return Signal(wanted.time, 4.0 * np.arcsin(chord / 2.0))


def _euler(signal: Signal | None) -> Signal | None:
    if signal is None:
        return None
    from scipy.spatial.transform import Rotation

    usable = np.linalg.norm(signal.values, axis=1) > 0.5
    if not usable.any():
        return None
    turned = Rotation.from_quat(signal.values[usable], scalar_first=True)
    with warnings.catch_warnings(action="ignore"):  # of gimbal lock
        return Signal(signal.time[usable], turned.as_euler("ZYX", degrees=True)[:, ::-1])


def panels(record: LogReader) -> list[Panel]:
    """The plots of a log. Those of the paper first. A panel that the log cannot fill is left out."""
    return [panel for panel in (*_paper_panels(record), *_other_panels(record)) if panel.lines]


def _paper_panels(record: LogReader) -> Iterator[Panel]:
    signal = record.signal
    for key, unit, fields in (("position", "m", ("x", "y", "z")), ("velocity", "m/s", ("vx", "vy", "vz"))):
        lines = _lines(real(record, "vehicle_local_position", *fields), _WORLD, _UPWARD)
        lines += _lines(signal("vehicle_local_position_setpoint", *fields), _WORLD, _UPWARD, "reference")
        yield Panel(key, key.capitalize(), unit, lines)
    attitude = real(record, "vehicle_attitude", "q[4]")
    # The setpoint is what the law steers to, and not what the scenario wants.
    goal = _lines(_euler(signal("wanted_attitude", "q[4]")), _BODY, wanted="wanted") or _lines(
        _euler(signal("vehicle_attitude_setpoint", "q_d[4]")), _BODY, wanted="setpoint"
    )
    yield Panel("attitude", "Attitude", "deg", _lines(_euler(attitude), _BODY) + goal)
    if record.is_ours:
        asked = _lines(signal("controller_status", "thrust"), ["thrust"], wanted="asked")
        yield Panel(
            "thrust",
            "Thrust",
            "N",
            _lines(signal("controller_status", "thrust_achieved"), ["thrust"]) + asked,
        )
    else:
        thrust = signal("vehicle_thrust_setpoint", "xyz[3]") or signal(
            "vehicle_attitude_setpoint", "thrust_body[3]"
        )
        yield Panel(
            "thrust",
            "Thrust",
            "share of full",
            _lines(thrust and Signal(thrust.time, -thrust.values[:, 2:]), ["thrust"]),
        )
    if attitude:
        body = thrust_directions(record, attitude.time)
        lines = _lines(Signal(attitude.time, rotated(attitude.values, body)), _WORLD, _UPWARD)
        lines += _lines(
            Signal(attitude.time, body[:, ::2] * [1.0, -1.0]), ["body forward", "body up"], first=3
        )
        yield Panel("thrust-direction", "Thrust direction", "unit vector", lines)
    if record.is_ours:
        asked = _lines(signal("controller_status", "torque[3]"), _BODY, wanted="asked")
        yield Panel(
            "torque",
            "Torque",
            "N m",
            _lines(signal("controller_status", "torque_achieved[3]"), _BODY) + asked,
        )
    else:
        yield Panel(
            "torque", "Torque", "share of full", _lines(signal("vehicle_torque_setpoint", "xyz[3]"), _BODY)
        )


def _other_panels(record: LogReader) -> Iterator[Panel]:
    signal, degrees = record.signal, float(np.degrees(1.0))
    if error := position_error(record):
        size = Signal(error.time, np.linalg.norm(error.values, axis=1, keepdims=True))
        yield Panel(
            "error",
            "Position error",
            "m",
            _lines(error, _WORLD, _UPWARD) + _lines(size, ["distance"], first=3),
        )
    yield Panel("attitude-error", "Attitude error", "deg", _lines(attitude_error(record), ["angle"], degrees))
    command = _lines(signal("tilt_status", "command"), ["tilt"], degrees, "command")
    command += _lines(signal("tilt_status", "estimated"), ["estimated"], degrees, first=1)
    yield Panel(
        "tilt", "Rotor tilt", "deg", _lines(signal("tilt_status", "angle"), ["tilt"], degrees) + command
    )
    hinges = [f"hinge {number}" for number in range(1, 9)]
    told = _lines(signal("hinge_status", "command[8]"), hinges, degrees, "command")
    yield Panel("hinges", "Hinges", "deg", _lines(signal("hinge_status", "angle[8]"), hinges, degrees) + told)
    wind = _lines(signal("wind", "windspeed_north", "windspeed_east"), _WORLD[:2])
    yield Panel("wind", "Wind", "m/s", wind + _lines(signal("wind", "windspeed_down"), ["up"], -1.0, first=2))
    motors = signal("actuator_motors", "control[8]")
    count = int(np.isfinite(motors.values).any(axis=0).sum()) if motors else 0
    kept = _lines(
        signal("controller_status", "swing_kept", "twist_kept"), ["swing kept", "twist kept"], first=count
    )
    yield Panel(
        "saturation",
        "Motors and saturation",
        "share",
        _lines(
            motors and Signal(motors.time, motors.values[:, :count]), [f"motor {n + 1}" for n in range(count)]
        )
        + kept,
    )
    delays = _lines(signal("link_status", "round_trip", "state_age"), ["round trip", "state age"], 1e3)
    yield Panel(
        "delay",
        "Delay",
        "ms",
        delays
        + _lines(signal("loop_timing", "step_time", "lateness"), ["control step", "lateness"], 1e3, first=2),
    )
    rates = _lines(real(record, "vehicle_angular_velocity", "xyz[3]"), _BODY, degrees)
    yield Panel(
        "rates",
        "Body rates",
        "deg/s",
        rates + _lines(signal("vehicle_rates_setpoint", *_BODY), _BODY, degrees, "setpoint"),
    )
    push = _lines(signal("disturbance_observer", "acceleration[3]"), _WORLD, _UPWARD)
    yield Panel("disturbance", "Observed disturbance", "m/s²", push)
    for name, unit, own in record.controller_signals():
        count = own.values.shape[1]
        parts = [f"{name}[{index}]" for index in range(count)] if count > 1 else [name]
        yield Panel(f"signal-{name}", name, unit, _lines(own, parts))


def thinned(line: Line, most: int) -> tuple[Array, Array]:
    """A line with fewer points.

    At most about `most` points, among them the highest and lowest of each stretch. NaN marks a gap.
    """
    time, values = line.time, line.values
    gaps: Any
    gaps = (
        np.flatnonzero(np.diff(time) > max(20.0 * float(np.median(np.diff(time))), 0.2))[: most // 10]
        if len(time) > 2
        else []
    )
    if len(time) > most:
        width = -(-len(time) // (most // 2))
        rows = np.pad(values, (0, -len(values) % width), constant_values=np.nan).reshape(-1, width)
        highs, lows = (
            np.nan_to_num(rows, nan=-np.inf).argmax(axis=1),
            np.nan_to_num(rows, nan=np.inf).argmin(axis=1),
        )
        starts = np.arange(len(rows)) * width
        kept = np.unique(np.concatenate([starts + highs, starts + lows, [0, len(time) - 1]]))
        gaps, time, values = np.searchsorted(kept, gaps, side="right") - 1, time[kept], values[kept]
    after = np.asarray(gaps, dtype=int) + 1
    return np.insert(time, after, time[after - 1]), np.insert(values, after, np.nan)
