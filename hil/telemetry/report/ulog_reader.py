"""Reads a ULog of ours or of PX4's, whole or cut off."""

import contextlib
import io
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyulog import ULog

from hil.errors import InputError
from hil.px4.modes import Mode
from hil.telemetry.flight_log import SIGNAL_TOPIC, SIGNAL_UNIT, TOPIC_NAMES
from hil.telemetry.phase import Phase
from hil.version import require_readable_log

Array = NDArray[np.float64]


class Signal(NamedTuple):
    """Values over time, from a log."""

    time: Array
    values: Array
    """A row for each time."""

    def at(self, time: Array) -> Array:
        """The values interpolated at these times; NaN outside its span."""
        columns = [np.interp(time, self.time, column, left=np.nan, right=np.nan) for column in self.values.T]
        return np.column_stack(columns)

    def nearest(self, time: Array) -> Array:
        """The next samples at these times, for what must not be blended, such as quaternions."""
        return self.values[np.clip(np.searchsorted(self.time, time), 0, len(self.time) - 1)]


class LogReader:
    """A ULog's signals, events and summary.

    Times are seconds from the start of the trajectory, or where there is none, of the log.
    """

    def __init__(self, path: Path, topics: Sequence[str] = TOPIC_NAMES) -> None:
        self.path = path
        try:
            with contextlib.redirect_stdout(io.StringIO()):  # pyulog prints its doubts
                defined = ULog(str(path), parse_header_only=True).message_formats
                own = [name for name in defined if name.startswith(SIGNAL_TOPIC)]
                self._log = ULog(str(path), [*topics, *own])
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror or error}") from None
        except Exception:  # pyulog raises whatever its parser trips over
            raise InputError(f"{path} is not a ULog file, or is damaged near its start") from None
        self.info: dict[str, Any] = self._log.msg_info_dict
        changed = {name: value for _, name, value in self._log.changed_parameters}
        self.parameters: dict[str, float] = self._log.initial_parameters | changed
        """Each one's last value, since a log that starts at the boot also holds the setting up."""
        self.is_ours = "hil_format_version" in self.info
        require_readable_log(path, self.info)
        self._topics = {data.name: data.data for data in self._log.data_list if data.multi_id == 0}
        self.start = 0.0 if self.is_ours else self._log.start_timestamp / 1e6
        """Of the times, on the log's own clock."""
        if (course := self.signal("flight_phase", "course_time")) is not None:
            known = np.flatnonzero(np.isfinite(course.values[:, 0]))
            self.start = float(course.time[known[0]] - course.values[known[0], 0]) if len(known) else 0.0

    def signal(self, topic: str, *fields: str) -> Signal | None:
        """A field written `q[4]` stands for its four parts."""
        data, names = self._topics.get(topic, {}), []
        for field in fields:
            name, _, count = field.rstrip("]").partition("[")
            names += [f"{name}[{index}]" for index in range(int(count))] if count else [name]
        if not all(name in data for name in ("timestamp", *names)):
            return None
        time, values = data["timestamp"] / 1e6 - self.start, np.column_stack([data[name] for name in names])
        ordered = time >= np.maximum.accumulate(time)
        with np.errstate(invalid="ignore"):
            values = np.where(np.isfinite(values), values, np.nan)[ordered].astype(float)
        return Signal(time[ordered], values) if np.isfinite(values).any() else None

    def controller_signals(self) -> Iterator[tuple[str, str, Signal]]:
        """Those that a user's controller logged, each with its name and unit."""
        for topic, data in self._topics.items():
            name, field = (
                topic.removeprefix(SIGNAL_TOPIC),
                "value" if "value" in data else f"value[{len(data) - 1}]",
            )
            if name != topic and (signal := self.signal(topic, field)):
                yield name, self.info.get(SIGNAL_UNIT + name, ""), signal

    def text(self, key: str) -> str:
        """One of the long texts in a log of ours. Raises `LookupError`."""
        return "".join(self._log.msg_info_multiple_dict[key][0])

    def summary(self) -> dict[str, Any] | None:
        """A finished run of ours ends with one."""
        with contextlib.suppress(LookupError, ValueError, TypeError):
            return dict(json.loads(self.text("summary")))
        return None

    def events(self) -> list[tuple[float, int, str]]:
        """Time, syslog level and text."""
        said = [
            (m.timestamp / 1e6 - self.start, m.log_level - ord("0"), m.message.strip())
            for m in self._log.logged_messages
        ]
        gaps = [
            (gap.timestamp / 1e6 - self.start, 4, f"{gap.duration} ms are missing from the log")
            for gap in self._log.dropouts
        ]
        return sorted(
            event for event in [*said, *gaps] if event[1] <= 6 and not event[2].startswith("phase: ")
        )

    def phases(self) -> list[tuple[float, float, str]]:
        """Start, end and name: our phases, or PX4's modes."""
        signal = self.signal("flight_phase", "phase") or self.signal("vehicle_status", "nav_state")
        if signal is None:
            return []
        names = (
            {phase.value: str(phase) for phase in Phase}
            if self.is_ours
            else {mode.nav_state: str(mode) for mode in Mode}
        )
        starts = np.flatnonzero(np.diff(signal.values[:, 0], prepend=-1.0))
        ends = [*signal.time[starts[1:]], signal.time[-1]]
        codes = signal.values[starts, 0].astype(int)
        return [
            (float(start), float(end), names.get(code, f"mode {code}"))
            for start, end, code in zip(signal.time[starts], ends, codes, strict=True)
        ]
