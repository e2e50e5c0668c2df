"""Keeps a live flight's reference as a trajectory file, with which the run's folder flies again."""

import math
from pathlib import Path

from gacore import Reference, to_euler, to_quaternion
from hil.errors import WriteError
from hil.files import discard
from hil.telemetry.disk import BackgroundWriter, Chunk, open_stream
from hil.telemetry.feed import Listener, Snapshot
from hil.telemetry.phase import Phase

_HEADER = "time (s),north,east,down,v_north,v_east,v_down,a_north,a_east,a_down,heading (rad),qw,qx,qy,qz\n"
_LEAST_STEP = 0.035
"""Seconds between rows. The governor's output has nothing quicker."""
_ROWS_AT_ONCE = 25


class ReplayWriter(Listener):
    """Writes the reference that the governor made, while the flight tracks it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._writer = BackgroundWriter(open_stream(path))
        self._closed = False
        self._lines = [_HEADER]
        self._rows = 0
        self._written_until = -math.inf
        self._last = Reference()

    def sample(self, snapshot: Snapshot) -> None:
        time = snapshot.course_time
        reference = snapshot.reference
        if snapshot.phase not in (Phase.LEAD_IN, Phase.TRACKING) or reference is None:
            return
        if time is not None and not self._rows:
            self._add(0.0)  # the hover in which the first setpoint came
        self._last = reference
        if time is not None and time >= self._written_until + _LEAST_STEP:
            self._add(time)

    def finish(self) -> None:
        """Close the file. Raises `WriteError` if it is not whole."""
        self.close()
        if self._writer.trouble:
            raise WriteError(f"cannot write {self._path}: {self._writer.trouble}")

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        while self._rows < 2:  # a flight that got no setpoint flies again as a hover
            self._add(float(self._rows))
        self._flush()
        self._writer.close()
        if self._writer.trouble:  # a part of it would fly again as another flight
            discard(self._path)

    def _add(self, time: float) -> None:
        position, velocity, acceleration, *_ = self._last.motion
        attitude = self._last.preferred.attitude
        numbers = time, *position, *velocity, *acceleration, to_euler(attitude).yaw, *to_quaternion(attitude)
        self._lines.append(",".join(f"{number:.6f}" for number in numbers) + "\n")
        self._rows += 1
        self._written_until = time
        if len(self._lines) >= _ROWS_AT_ONCE:
            self._flush()

    def _flush(self) -> None:
        self._writer.offer(Chunk("".join(self._lines).encode(), 0.0, 0.0, essential=True))
        self._lines = []
