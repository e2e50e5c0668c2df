"""Progress on the terminal: one live line, or plain lines where the output is a file or a pipe."""

import contextlib
import math
import sys
import threading
from collections import deque
from time import monotonic

from rich.console import Console
from rich.live import Live
from rich.text import Text

from gacore import norm
from hil.options import RunMode
from hil.telemetry.clock import shown, trajectory_start
from hil.telemetry.feed import Level, Listener, Snapshot
from hil.telemetry.phase import Phase
from hil.telemetry.summary import Outcome, Summary, Touchdown

_REFRESH = 0.1
_PLAIN_EVERY = 5.0
"""Seconds of flight between plain status lines."""
_STYLES = {Level.ERROR: "bold red", Level.WARNING: "yellow", Level.INFO: ""}


class Terminal(Listener):
    """Shows a flight's progress.

    Times count from the trajectory's start, as in the report. Until that is known they are the log's, and
    stand in brackets. It draws from a thread, since a terminal or a pipe that is not read blocks its writer.
    """

    def __init__(self, duration: float, console: Console | None = None) -> None:
        self._duration = duration
        self._console = console or Console(file=sys.stderr, highlight=False, soft_wrap=True)
        self._interactive = self._console.is_terminal and not self._console.is_dumb_terminal
        self._lines: deque[Text | Snapshot] = deque(maxlen=1000)
        self._latest: Snapshot | None = None
        self._start: float | None = None
        self._next_plain = 0.0
        self._speed, self._speed_from = math.nan, (0.0, monotonic())
        self._closing, self._wakeup, self._woken_at = False, threading.Event(), 0.0
        self._thread = threading.Thread(target=self._draw, name="terminal", daemon=True)
        self._thread.start()

    def sample(self, snapshot: Snapshot) -> None:
        self._latest = snapshot
        if self._start is None and (start := trajectory_start(snapshot)) is not None:
            self._start = start
            news = f"times now count from the trajectory's start, at {shown(start)} s of the log"
            self.message(snapshot.time, Level.INFO, news)
        now, (then, wall_then) = monotonic(), self._speed_from
        if now - wall_then > 0.3 or (math.isnan(self._speed) and snapshot.time - then > 1.0):
            self._speed, self._speed_from = (snapshot.time - then) / (now - wall_then), (snapshot.time, now)
        if not self._interactive and snapshot.phase is Phase.TRACKING and snapshot.time >= self._next_plain:
            self._next_plain = snapshot.time + max(_PLAIN_EVERY, self._duration / 50)
            self._lines.append(snapshot)
        if now - self._woken_at > _REFRESH:  # the control loop can best spare the interpreter after a sample
            self._woken_at = now
            self._wakeup.set()

    def message(self, time: float, level: Level, text: str) -> None:
        if level is not Level.DEBUG:
            self._lines.append(Text(f"{self._clock(time)}  {text}", style=_STYLES[level]))

    def close(self) -> None:
        self._closing = True
        self._wakeup.set()
        self._thread.join(2.0)

    def _clock(self, time: float) -> str:
        return f"{f'({time:.2f} s)' if self._start is None else f'{shown(time - self._start)} s ':>10}"

    def _draw(self) -> None:
        live = Live(
            console=self._console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        with (
            contextlib.suppress(OSError, SystemExit),
            live if self._interactive else contextlib.nullcontext(),
        ):
            closing = False
            while not closing:
                self._wakeup.wait(2.0 * _REFRESH)
                self._wakeup.clear()
                closing = self._closing
                while self._lines:
                    line = self._lines.popleft()
                    self._console.print(line if isinstance(line, Text) else self._status(line))
                if self._interactive and self._latest is not None:
                    live.update(self._status(self._latest), refresh=True)

    def _status(self, snapshot: Snapshot) -> Text:
        done = min(max((snapshot.course_time or 0.0) / self._duration, 0.0), 1.0)
        error, link = snapshot.error(), snapshot.link
        tilt = snapshot.truth.tilt if snapshot.truth else snapshot.tilt_command
        parts = [
            self._clock(snapshot.time),
            f"{snapshot.phase!s} {done:.0%}",
            f"error {norm(error):.3f} m" if error else f"height {-snapshot.best_state().position.z:.1f} m",
            f"tilt {round(math.degrees(tilt))} deg",
            f"link {link.round_trip * 1e3:.0f} ms, {link.loss:.0%} lost",
        ]
        if not math.isnan(self._speed):
            parts.append(f"{self._speed:.1f}x")
        return Text("  ".join(parts), no_wrap=True, overflow="ellipsis")


def result_text(summary: Summary) -> str:
    where = summary.autopilot_version or (
        "no autopilot" if summary.autopilot == "none" else summary.autopilot
    )
    where = "the stand-in (not PX4)" if summary.autopilot == "stand-in" else where
    lines = [
        f"{summary.outcome}: {summary.scenario} with {summary.controller} on {where}, seed {summary.seed}"
    ]
    if summary.reason and summary.outcome is not Outcome.COMPLETED:
        lines.append(f"  why:     {summary.reason}")
    if summary.rms_error_m is not None:
        lines.append(
            f"  error:   {summary.rms_error_m:.3f} m RMS, {summary.max_error_m:.3f} m at most, "
            f"against the {summary.scored_against}"
        )
    if summary.rms_heading_error_deg is not None:
        swing = f", hunting by {summary.hunting_deg:.1f} deg" if (summary.hunting_deg or 0.0) >= 0.05 else ""
        lines.append(f"  heading: {summary.rms_heading_error_deg:.1f} deg RMS{swing}")
    lean, whole = summary.rms_lean_deg, summary.rms_attitude_error_deg
    if summary.wants_attitude and lean is not None and whole is not None:
        lines.append(f"  from the wanted attitude: {whole:.1f} deg RMS, of which {lean:.1f} deg is lean")
    if summary.shake_rad_s is not None:
        lines.append(
            f"  shake:   {summary.shake_rad_s:.2f} rad/s, {summary.shake_axis} at {summary.shake_hz:.1f} Hz"
        )
    if summary.motor_activity is not None:
        lines.append(
            f"  motors:  change by {summary.motor_activity:.3f} RMS in 20 ms; "
            f"saturated for {summary.saturated_s:.1f} s"
        )
    if summary.height_lost_m is not None:
        lines.append(f"  lost:    {summary.height_lost_m:.2f} m of height from the inverted moment")
    speed, steep, spin = summary.touchdown_speed_m_s, summary.touchdown_lean_deg, summary.touchdown_spin_rad_s
    if speed is not None and steep is not None and spin is not None:
        lines.append(f"  touchdown: {Touchdown(speed, steep, spin)}")
    elif summary.landed is False and summary.outcome is not Outcome.CRASHED:
        lines.append("  touchdown: not seen, so no landing is judged")
    if summary.real_time_factor is not None:
        lines.append(f"  speed:   {summary.real_time_factor:.1f} times real time")
    for name in ("jitter", "latency") if RunMode(summary.mode).traits.real_time else ():
        if f"{name}_p99" in summary.timing_ms:
            usual, worst = summary.timing_ms[f"{name}_p99"], summary.timing_ms[f"{name}_max"]
            lines.append(f"  {name + ':':9}{usual:.2f} ms at the 99th percentile, {worst:.2f} ms at most")
    if summary.round_trip_ms or summary.link_loss:
        lines.append(
            f"  link:    {summary.round_trip_ms:.1f} ms round trip, {summary.link_loss:.1%} of them lost"
        )
    if summary.log_lost_s:
        lines.append(f"  log:     {summary.log_lost_s:.1f} s could not be written")
    return "\n".join([*lines, f"  files:   {summary.folder}"])
