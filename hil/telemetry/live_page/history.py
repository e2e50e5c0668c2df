"""The whole flight so far, as the live page asks for it."""

import json
import threading
from array import array
from collections import defaultdict, deque
from pathlib import Path

import numpy as np

from hil.processes import Note
from hil.telemetry.live_page.series import Series, best_state, plotted
from hil.telemetry.report.cards import figure_groups
from hil.telemetry.report.page import packed
from hil.telemetry.report.panels import Line, thinned
from hil.telemetry.shake import SAMPLE_RATE, WINDOW, high_passed

_AT_FULL_RATE, _OLDER_POINTS = 1000, 1500
"""Of each line in one answer: its newest samples, and those to which all before them are thinned."""
_MESSAGES_KEPT = 200


class _Track:
    """Numbers over time, in little memory."""

    def __init__(self) -> None:
        self._times, self._values = array("d"), array("f")

    def add(self, time: float, *values: float) -> None:
        self._times.append(time)
        self._values.extend(values)

    def after(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Copies of the later times, and of their rows."""
        first = int(np.searchsorted(self._times, time, "right"))
        width = len(self._values) // max(len(self._times), 1) or 1
        return np.array(self._times[first:]), np.array(self._values[first * width :], float).reshape(
            -1, width
        )


class FlightHistory:
    """What the runner has told of the flight. Any thread may use it. Its times are the log's."""

    def __init__(self, has_hinges: bool) -> None:
        self.ended = threading.Event()
        self._has_hinges = has_hinges
        self._lock = threading.Lock()
        self._lines: dict[Series, _Track] = defaultdict(_Track)
        self._paths: dict[str, _Track] = defaultdict(_Track)
        self._window: deque[Note] = deque(maxlen=round(WINDOW * SAMPLE_RATE))
        self._times = array("d")
        self._messages: deque[tuple[int, Note]] = deque(maxlen=_MESSAGES_KEPT)
        self._message_count = 0
        self._phase = "starting"
        self._start: float | None = None
        self._result: Note = {}

    def take(self, note: Note) -> None:
        with self._lock:
            if "sample" in note:
                self._add(note)
            elif "message" in note:
                self._messages.append((self._message_count, note["message"]))
                self._message_count += 1
            else:
                self._result = note

    def _add(self, note: Note) -> None:
        sample, self._phase = note["sample"], note["phase"]
        self._start = note.get("start") if self._start is None else self._start
        self._times.append(time := sample["timestamp"])
        self._window.append(sample)
        for series, value in plotted(sample, note.get("units", {}), self._has_hinges):
            self._lines[series].add(time, value)
        for name, point in (("flown", best_state(sample)), ("reference", sample.get("reference", {}))):
            if all(axis in point for axis in "xyz"):
                self._paths[name].add(time, point["y"], point["x"], -point["z"])

    def news(self, samples_had: int, messages_had: int) -> Note:
        """What has come since a reader had so many."""
        with self._lock:
            since = self._times[samples_had - 1] if 0 < samples_had <= len(self._times) else -np.inf
            lines = {series: track.after(since) for series, track in self._lines.items()}
            paths = {name: track.after(since)[1] for name, track in self._paths.items()}
            window = list(self._window)
            news = {
                "messages": [message for count, message in self._messages if count >= messages_had],
                "had": {"samples": len(self._times), "messages": self._message_count},
                "phase": self._phase,
                "start": self._start,
            }
        return news | {
            "last": window[-1] if window else None,
            "shake": _shake(window),
            "lines": [series._asdict() | _curve(*samples) for series, samples in lines.items()],
            "paths": {
                name: list(map(packed, points[:: -max(len(points) // _OLDER_POINTS, 1)][::-1].T))
                for name, points in paths.items()
            },
        }

    def ending(self) -> Note:
        """All the news, with the run's result and its report, if it has come to those."""
        news = self.news(0, 0)
        if not self._result:
            return news
        summary, folder = json.loads(self._result["summary"]), self._result["folder"]
        try:
            report = Path(folder, "report.html").read_text(encoding="utf-8")
        except OSError:
            report = None
        result = {
            "outcome": summary["outcome"],
            "reason": summary["reason"],
            "folder": folder,
            "report": report,
        }
        return news | {"result": result | {"groups": figure_groups(summary, self._start or 0.0)}}


def _curve(times: np.ndarray, rows: np.ndarray) -> Note:
    """Thinned, with every peak."""
    older, values = max(len(times) - _AT_FULL_RATE, 0), rows[:, 0]
    parts = [
        thinned(Line("", times[part], values[part], 0, False), _OLDER_POINTS)
        for part in (slice(older), slice(older, None))
    ]
    return {
        key: packed(np.concatenate(pieces))
        for key, pieces in zip("xy", zip(*parts, strict=True), strict=True)
    }


def _shake(samples: list[Note]) -> float | None:
    """The RMS of the quick part of the body rate, on the worst axis."""
    states = list(map(best_state, samples))
    if len(states) < SAMPLE_RATE or not all(axis in state for state in states for axis in "pqr"):
        return None
    period = (samples[-1]["timestamp"] - samples[0]["timestamp"]) / (len(samples) - 1)
    if not period > 0.0:
        return None
    quick = high_passed(np.array([[state[axis] for state in states] for axis in "pqr"]), period)
    return float(np.sqrt(np.mean(quick**2, axis=1)).max())
