"""The report of one log, or of several overlaid."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hil.errors import InputError
from hil.scenario import Vehicle
from hil.telemetry.report.page import VEHICLE_SCRIPT, packed, write_page
from hil.telemetry.report.panels import panels, position_error, real, rotated, thinned, thrust_directions
from hil.telemetry.report.ulog_reader import LogReader
from hil.telemetry.report.vehicle_shape import vehicle_shape
from hil.telemetry.shake import AXES, WINDOW, spectrum

_POINTS = 4000
"""For each line of a single log. With some 75 lines that is 3 MB, beside plotly's 5."""
_PATH_POINTS, _MOST_EVENTS = 3000, 300
_MOST_SPECTRA = 300
_CONTROLLED = ("lead in", "tracking", "lead out", "untilting")


def names_for(records: Sequence[LogReader]) -> list[str]:
    """A short name for each log, different from the others'."""
    paths = [record.path.absolute() for record in records]
    names = [path.parent.name if path.name == "flight.ulg" else path.stem for path in paths]
    return [name if names.count(name) == 1 else f"{name} ({number})" for number, name in enumerate(names, 1)]


def write_report(records: Sequence[LogReader], path: Path) -> None:
    names = names_for(records)
    flights = [_flight(record, name, len(records)) for record, name in zip(records, names, strict=True)]
    scripts = [VEHICLE_SCRIPT, Path(__file__).with_name("flight.js")]
    write_page(path, ", ".join(names), scripts, {"flights": flights})


def _flight(record: LogReader, name: str, sharing: int) -> dict[str, Any]:
    phases, events, points = record.phases(), record.events(), max(_POINTS // sharing, 100)
    controlled = [phase for phase in phases if phase[2] in _CONTROLLED]
    gravest = sorted(sorted(events, key=lambda event: event[1])[: _MOST_EVENTS // sharing + 1])
    drawn = []
    for panel in panels(record):
        lines = [
            {
                "name": line.name,
                "colour": line.colour,
                "wanted": line.wanted,
                **dict(zip("xy", map(packed, thinned(line, points)), strict=True)),
            }
            for line in panel.lines
        ]
        drawn.append({"key": panel.key, "title": panel.title, "unit": panel.unit, "lines": lines})
    return {
        "name": name,
        **_verdict(record),
        "phases": phases[:200],
        "events": gravest,
        "panels": drawn,
        "focus": [controlled[0][0], controlled[-1][1]] if controlled else None,
        "spectrum": _spectrum(record, controlled),
        "path": _path(record, max(_PATH_POINTS // sharing, 100)),
    }


def _spectrum(record: LogReader, controlled: Sequence[tuple[float, float, str]]) -> dict[str, Any] | None:
    """Of the body rates while we fly: at each frequency, the largest amplitude of any 2 s."""
    rates = real(record, "vehicle_angular_velocity", "xyz[3]")
    if (
        rates is None
        or len(rates.time) < 2
        or not (period := max(float(np.median(np.diff(rates.time))), 0.004)) < 0.2
    ):
        return None
    start, end = (controlled[0][0], controlled[-1][1]) if controlled else (rates.time[0], rates.time[-1])
    window = np.arange(0.0, WINDOW, period)
    if end - start < WINDOW:
        return None
    stretches = (
        np.nan_to_num(rates.at(at + window)).T
        for at in np.linspace(start, end - WINDOW, min(int(end - start), _MOST_SPECTRA))
    )
    peaks = np.max(
        [[spectrum(axis - axis.mean(), period)[1] for axis in stretch] for stretch in stretches], axis=0
    )
    return {"hertz": packed(spectrum(window, period)[0]), **dict(zip(AXES, map(packed, peaks), strict=True))}


def _verdict(record: LogReader) -> dict[str, Any]:
    summary, info = record.summary(), record.info
    if record.is_ours:
        autopilot = {"none": "no autopilot", "stand-in": "the stand-in, not PX4"}.get(
            info.get("ver_sw", ""), info.get("ver_sw")
        )
        what, controller, mode, seed = (
            info.get(f"hil_{key}") for key in ("scenario", "controller", "mode", "seed")
        )
        about = f"{what} with {controller} on {autopilot or 'no autopilot'}; mode {mode}, seed {seed}"
    else:
        about = ", ".join(str(info[key])[:20] for key in ("sys_name", "ver_hw", "ver_sw") if key in info)
    if summary is None:
        verdict = ("cut off", "The log ends before the run did.") if record.is_ours else ("not judged", None)
        return {"outcome": verdict[0], "reason": verdict[1], "about": about, "figures": _measured(record)}
    figures = (
        (f"shake ({summary.get('shake_axis')}, {summary.get('shake_hz')} Hz)", "shake_rad_s", "{:.2f} rad/s"),
        (f"RMS error ({summary.get('scored_against')})", "rms_error_m", "{:.3f} m"),
        ("largest error", "max_error_m", "{:.3f} m"),
        ("estimator's RMS error", "rms_estimator_error_m", "{:.3f} m"),
        ("heading's RMS error", "rms_heading_error_deg", "{:.1f} deg"),
        (f"heading's hunting ({summary.get('hunting_hz')} Hz)", "hunting_deg", "{:.1f} deg"),
        ("motors' change in 20 ms", "motor_activity", "{:.3f}"),
        ("saturated", "saturated_s", "{:.1f} s"),
        ("height lost", "height_lost_m", "{:.2f} m"),
        ("RMS lean from the wanted attitude", "rms_lean_deg", "{:.1f} deg"),
        ("RMS angle from the wanted attitude", "rms_attitude_error_deg", "{:.1f} deg"),
        ("RMS pitch", "rms_pitch_deg", "{:.1f} deg"),
        ("touchdown's speed", "touchdown_speed_m_s", "{:.1f} m/s"),
        ("touchdown's lean", "touchdown_lean_deg", "{:.0f} deg"),
        ("touchdown's spin", "touchdown_spin_rad_s", "{:.1f} rad/s"),
        ("link round trip", "round_trip_ms", "{:.1f} ms"),
        ("speed", "real_time_factor", "{:.1f} \N{MULTIPLICATION SIGN} real time"),
    )
    shown = [(label, form.format(summary[key])) for label, key, form in figures if summary.get(key)]
    return {
        "outcome": summary.get("outcome"),
        "reason": summary.get("reason"),
        "about": about,
        "figures": shown,
    }


def _measured(record: LogReader) -> list[tuple[str, str]]:
    """The figures of a log. For a log without a summary: over all the time for which there is a reference."""
    figures, position, error = [], real(record, "vehicle_local_position", *"xyz"), position_error(record)
    if error and np.isfinite(distances := np.linalg.norm(error.values, axis=1)).any():
        figures += [
            ("RMS error, whole log", f"{np.sqrt(np.nanmean(distances**2)):.3f} m"),
            ("largest error", f"{np.nanmax(distances):.3f} m"),
        ]
    if position:
        figures.append(("duration", f"{position.time[-1] - position.time[0]:.1f} s"))
    return figures


def _path(record: LogReader, most: int) -> dict[str, Any] | None:
    """The vehicle, its hinges' angles, and as east, north and up its positions, body axes and thrust."""
    position, attitude = (
        real(record, "vehicle_local_position", *"xyz"),
        real(record, "vehicle_attitude", "q[4]"),
    )
    if position is None or attitude is None:
        return None
    time = position.time[:: -(-len(position.time) // most)]
    quaternions, target = attitude.nearest(time), record.signal("vehicle_local_position_setpoint", *"xyz")
    vectors = {
        "position": position.nearest(time),
        "reference": target.at(time) if target else np.full((len(time), 3), np.nan),
        **{
            name: rotated(quaternions, axis)
            for name, axis in zip(("forward", "right", "down"), np.eye(3), strict=True)
        },
        "thrust": rotated(quaternions, thrust_directions(record, time)),
    }
    turned = {
        name: [packed(ned[:, 1]), packed(ned[:, 0]), packed(-ned[:, 2])] for name, ned in vectors.items()
    }
    hinges = (
        record.signal("hinge_status", "angle[8]")
        or record.signal("hinge_status", "command[8]")
        or record.signal("tilt_status", "angle")
    )
    angles = [packed(angle) for angle in hinges.nearest(time).T if np.isfinite(angle).any()] if hinges else []
    return {"time": packed(time), "shape": _shape(record), "angles": angles, **turned}


def _shape(record: LogReader) -> list[dict[str, Any]]:
    """PX4's own logs describe no vehicle, and neither does one that is cut off early."""
    try:
        return vehicle_shape(Vehicle.model_validate(tomllib.loads(record.text("scenario"))["vehicle"]))
    except (LookupError, ValueError, InputError):
        return []
