"""A run's figures as a page shows them: in groups, each of which says what span it covers."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from hil.telemetry.clock import shown

_SCORED = (
    ("RMS error ({scored_against})", "rms_error_m", "{:.3f} m"),
    ("largest error", "max_error_m", "{:.3f} m"),
    ("RMS angle from the wanted attitude", "rms_attitude_error_deg", "{:.1f} deg"),
    ("of which is lean", "rms_lean_deg", "{:.1f} deg"),
    ("shake ({shake_axis}, {shake_hz} Hz)", "shake_rad_s", "{:.2f} rad/s"),
    ("heading's RMS error", "rms_heading_error_deg", "{:.1f} deg"),
    ("heading's hunting ({hunting_hz} Hz)", "hunting_deg", "{:.1f} deg"),
    ("estimator's RMS error", "rms_estimator_error_m", "{:.3f} m"),
    ("motors' change in 20 ms", "motor_activity", "{:.3f}"),
    ("saturated", "saturated_s", "{:.1f} s"),
    ("height lost", "height_lost_m", "{:.2f} m"),
    ("RMS pitch", "rms_pitch_deg", "{:.1f} deg"),
)
_TOUCHDOWN = (
    ("speed", "touchdown_speed_m_s", "{:.1f} m/s"),
    ("lean", "touchdown_lean_deg", "{:.0f} deg"),
    ("spin", "touchdown_spin_rad_s", "{:.1f} rad/s"),
)
_RUN = (
    ("link round trip", "round_trip_ms", "{:.1f} ms"),
    ("speed", "real_time_factor", "{:.1f} \N{MULTIPLICATION SIGN} real time"),
)
_IN_LABELS = ("scored_against", "shake_axis", "shake_hz", "hunting_hz")


class FigureGroup(NamedTuple):
    """Figures that cover the same part of a flight."""

    title: str
    figures: list[tuple[str, str]]
    """Each one's label and value."""


def scored_span(summary: Mapping[str, Any], start: float) -> tuple[float, float] | None:
    """In seconds from `start`, which is the trajectory's on the log's clock."""
    first, last = summary.get("scored_from_us"), summary.get("scored_to_us")
    return None if first is None or last is None else (first / 1e6 - start, last / 1e6 - start)


def span_text(first: float, last: float) -> str:
    return f"from {shown(first, 1)} to {shown(last, 1)} s"


def figure_groups(summary: Mapping[str, Any], start: float) -> list[FigureGroup]:
    """From the content of `summary.json`, of any release. A figure that is absent or zero is left out."""
    if not summary.get("wants_attitude", True):
        summary = {**summary, "rms_attitude_error_deg": None, "rms_lean_deg": None}
    span, words = scored_span(summary, start), {key: summary.get(key) for key in _IN_LABELS}
    tables = {
        f"Scored {span_text(*span)}" if span else "Tracking": _SCORED,
        "Touchdown": _TOUCHDOWN,
        "Run": _RUN,
    }
    groups = []
    for title, table in tables.items():
        known = [
            (label.format(**words), form.format(summary[key]))
            for label, key, form in table
            if summary.get(key)
        ]
        groups += [FigureGroup(title, known)] if known else []
    return groups
