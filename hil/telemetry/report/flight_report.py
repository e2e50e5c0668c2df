"""The report of one log, or of several overlaid."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hil.errors import InputError
from hil.scenario import Vehicle
from hil.telemetry.clock import shown
from hil.telemetry.report.cards import FigureGroup, figure_groups, scored_span, span_text
from hil.telemetry.report.names import names_for
from hil.telemetry.report.page import VEHICLE_SCRIPT, packed, write_page
from hil.telemetry.report.panels import panels, position_error, real, rotated, thinned, thrust_directions
from hil.telemetry.report.ulog_reader import LogReader
from hil.telemetry.report.vehicle_shape import vehicle_shape
from hil.telemetry.shake import AXES, WINDOW, spectrum
from hil.telemetry.summary import Outcome

_POINTS = 4000
"""For each line of a single log. With some 75 lines that is 3 MB, beside plotly's 5."""
_PATH_POINTS, _MOST_EVENTS = 3000, 300
_MOST_SPECTRA = 300
_CONTROLLED = ("lead in", "tracking", "lead out", "untilting", "coasting", "descending")


def write_report(records: Sequence[LogReader], path: Path) -> None:
    names = names_for(records)
    flights = [_flight(record, name, len(records)) for record, name in zip(records, names, strict=True)]
    scripts = [VEHICLE_SCRIPT, Path(__file__).with_name("flight.js")]
    write_page(path, ", ".join(names), scripts, {"flights": flights})


def _flight(record: LogReader, name: str, sharing: int) -> dict[str, Any]:
    phases, events, points = record.phases(), record.events(), max(_POINTS // sharing, 100)
    controlled = [phase for phase in phases if phase[2] in _CONTROLLED]
    gravest = sorted(sorted(events, key=lambda event: event[1])[: _MOST_EVENTS // sharing + 1])
    verdict = _verdict(record)
    has_crashed = verdict["outcome"] == Outcome.CRASHED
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
        **verdict,
        "start": record.start,
        "phases": phases[:200],
        "events": gravest,
        "panels": drawn,
        "focus": [controlled[0][0], phases[-1][1] if has_crashed else controlled[-1][1]]
        if controlled
        else None,
        "follows_trajectory": record.signal("flight_phase", "course_time") is not None,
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
        groups = _measured(record)
        if position := real(record, "vehicle_local_position", *"xyz"):
            groups.append(FigureGroup("Log", [("duration", f"{position.time[-1] - position.time[0]:.1f} s")]))
        return {"outcome": verdict[0], "reason": verdict[1], "about": about, "groups": groups}
    summary.setdefault("wants_attitude", _wants_an_attitude(record))  # earlier releases did not say
    groups = figure_groups(summary, record.start)
    # The plots show more than is scored, and after an abort often far worse.
    groups[1:1] = _measured(record)
    return {
        "outcome": summary.get("outcome"),
        "reason": summary.get("reason"),
        "about": about,
        "groups": groups,
        "scored": scored_span(summary, record.start),
    }


def _scenario(record: LogReader) -> dict[str, Any]:
    """PX4's own logs have none, and neither does one that is cut off early."""
    try:
        return tomllib.loads(record.text("scenario"))
    except (LookupError, ValueError):
        return {}


def _wants_an_attitude(record: LogReader) -> bool:
    tilt, attitude = (_scenario(record).get(table, {}).get("mode") for table in ("tilt", "attitude"))
    return tilt == "auto" or attitude not in (None, "free")


def _measured(record: LogReader) -> list[FigureGroup]:
    """The error over all the time for which there is a reference."""
    if not (error := position_error(record)):
        return []
    distances = np.linalg.norm(error.values, axis=1)
    if not len(time := error.time[np.isfinite(distances)]):
        return []
    figures = [
        ("RMS error", f"{np.sqrt(np.nanmean(distances**2)):.3f} m"),
        (
            f"largest error, at {shown(error.time[np.nanargmax(distances)], 1)} s",
            f"{np.nanmax(distances):.3f} m",
        ),
    ]
    return [FigureGroup(f"All that had a reference, {span_text(time[0], time[-1])}", figures)]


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
    try:
        return vehicle_shape(Vehicle.model_validate(_scenario(record)["vehicle"]))
    except (LookupError, ValueError, InputError):
        return []
