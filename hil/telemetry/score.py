"""The figures of a flight, gathered sample by sample in constant memory."""

import math
from collections.abc import Mapping
from time import monotonic
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gacore import Reference, State, dot
from gacore.jit import Kernel, Slots, jitable, write_row
from hil.scenario.model import Limits
from hil.telemetry.feed import Listener, Snapshot
from hil.telemetry.phase import Phase
from hil.telemetry.shake import SAMPLE_SIZE, ShakeMeter, ShakeRules, motion_sample


class ErrorStatistics(NamedTuple):
    """Running sums of the tracking error and the attitude."""

    samples: float = 0.0
    first: float = 0.0
    last: float = 0.0
    squared_error: float = 0.0
    max_error: float = 0.0
    squared_pitch: float = 0.0
    squared_rate: float = 0.0
    least_upright: float = 0.0
    """The lowest cosine of the lean, once it is below zero."""
    inverted_at: float = 0.0
    """How far down the vehicle was then."""
    height_lost: float = 0.0
    squared_lean: float = 0.0
    """Of the body's z from the preferred attitude's."""
    squared_attitude_error: float = 0.0
    """Of the whole turn from the preferred attitude."""


@jitable
def add_sample(
    statistics: ErrorStatistics, time: float, state: State, reference: Reference
) -> ErrorStatistics:
    error = state.position - reference.motion.position
    off = ~reference.preferred.attitude * state.attitude
    lean = 2.0 * math.asin(min(math.hypot(off.e23, off.e31), 1.0))
    attitude_error = 2.0 * math.acos(min(abs(off.scalar), 1.0))
    s, x, y, z = state.attitude
    upright, pitch = 1.0 - 2.0 * (x * x + y * y), math.asin(max(-1.0, min(-2.0 * (s * y + x * z), 1.0)))
    least_upright, inverted_at, height_lost = (
        statistics.least_upright,
        statistics.inverted_at,
        statistics.height_lost,
    )
    if upright < least_upright:
        least_upright, inverted_at, height_lost = upright, state.position.z, 0.0
    elif least_upright < 0.0:
        height_lost = max(height_lost, state.position.z - inverted_at)
    squared = dot(error, error)
    return ErrorStatistics(
        statistics.samples + 1.0,
        statistics.first if statistics.samples else time,
        time,
        statistics.squared_error + squared,
        max(statistics.max_error, math.sqrt(squared)),
        statistics.squared_pitch + pitch * pitch,
        statistics.squared_rate + dot(state.rate, state.rate),
        least_upright,
        inverted_at,
        height_lost,
        statistics.squared_lean + lean * lean,
        statistics.squared_attitude_error + attitude_error * attitude_error,
    )


def figures(statistics: ErrorStatistics) -> dict[str, float | None]:
    """A flight's figures, under the names that `summary.json` gives them."""
    count = statistics.samples

    def in_degrees(squared: float) -> float | None:
        return math.degrees(math.sqrt(squared / count)) if count else None

    return {
        "rms_error_m": math.sqrt(statistics.squared_error / count) if count else None,
        "max_error_m": statistics.max_error if count else None,
        "rms_pitch_deg": in_degrees(statistics.squared_pitch),
        "rms_lean_deg": in_degrees(statistics.squared_lean),
        "rms_attitude_error_deg": in_degrees(statistics.squared_attitude_error),
        "height_lost_m": statistics.height_lost if statistics.least_upright < 0.0 else None,
    }


def missed_limits(limits: Limits, measured: Mapping[str, Any]) -> str | None:
    """`measured` has the figures of the error and of the shake."""
    shake = f"the shake in {measured['shake_axis']}, at {measured['shake_hz'] or 0.0:.1f} Hz,"
    hunting = f"the heading's hunting, at {measured['hunting_hz'] or 0.0:.1f} Hz,"
    checks = (
        (shake, measured["shake_rad_s"], limits.shake, "rad/s", 2),
        ("the RMS error", measured["rms_error_m"], limits.rms_error, "m", 3),
        ("the largest error", measured["max_error_m"], limits.max_error, "m", 3),
        ("the height lost", measured["height_lost_m"], limits.height_lost, "m", 3),
        ("the heading's RMS error", measured["rms_heading_error_deg"], limits.heading_error_deg, "deg", 0),
        (hunting, measured["hunting_deg"], limits.hunting_deg, "deg", 1),
        ("the attitude's RMS error", measured["rms_attitude_error_deg"], limits.attitude_error_deg, "deg", 1),
    )
    missed = [
        f"{name} is {value:.{digits}f} {unit}, over the limit of {limit:g} {unit}"
        for name, value, limit, unit, digits in checks
        if value is not None and limit is not None and not value <= limit
    ]
    return "; ".join(missed) or None


def _scored(
    statistics: ErrorStatistics,
    time: float,
    course_time: float,
    state: State,
    reference: Reference,
    tilt: float,
    throttles: Slots[float],
    row: NDArray[np.float64],
) -> ErrorStatistics:
    """The statistics with this moment in them. Its `MotionSample` is written to the `row`."""
    write_row(row, 0, motion_sample(course_time, state, reference, tilt, throttles))
    return add_sample(statistics, time, state, reference)


_SCORED = Kernel(_scored)


class Score(Listener):
    """Gathers the figures of a flight's tracked part."""

    def __init__(self, rules: ShakeRules) -> None:
        self.statistics = ErrorStatistics()
        self.wants_attitude = False
        self._score_from, self._shake = rules.score_from, ShakeMeter(rules)
        self._no_motors = (math.nan,) * rules.rotors
        self._squared_estimator_error = self._squared_estimated_error = 0.0
        self._start: tuple[float, float] | None = None
        self._end = (0.0, 0.0)
        self._row = np.zeros((1, SAMPLE_SIZE))
        self._scored = _SCORED.bind(
            self.statistics, 0.0, 0.0, State(), Reference(), 0.0, Slots([0.0]), self._row
        )

    def sample(self, snapshot: Snapshot) -> None:
        if snapshot.phase is not Phase.TRACKING or snapshot.course_time is None or snapshot.reference is None:
            return
        self._end = snapshot.time, monotonic()
        self._start = self._start or self._end
        self.wants_attitude = self.wants_attitude or snapshot.wanted_attitude() is not None
        state, motors = snapshot.best_state(), snapshot.motors or self._no_motors
        moment = snapshot.time, snapshot.course_time, state, snapshot.reference, snapshot.tilt_command
        statistics = self._scored(self.statistics, *moment, Slots(motors), self._row)
        self._shake.add(self._row)
        if snapshot.course_time >= self._score_from - 1e-9:
            estimate, target = snapshot.present_estimate(), snapshot.reference.motion.position
            self.statistics = statistics
            self._squared_estimator_error += math.dist(estimate.position, state.position) ** 2
            self._squared_estimated_error += math.dist(estimate.position, target) ** 2

    def figures(self) -> dict[str, Any]:
        return figures(self.statistics) | self._shake.figures()

    def rms_of_estimator(self) -> float | None:
        """The RMS error of the estimate against the truth."""
        return (
            math.sqrt(self._squared_estimator_error / self.statistics.samples)
            if self.statistics.samples
            else None
        )

    def rms_on_estimate(self) -> float | None:
        """The RMS error of the estimate against the reference: what the controller could see."""
        return (
            math.sqrt(self._squared_estimated_error / self.statistics.samples)
            if self.statistics.samples
            else None
        )

    def real_time_factor(self) -> float | None:
        if self._start is None or self._end[1] <= self._start[1]:
            return None
        return (self._end[0] - self._start[0]) / (self._end[1] - self._start[1])
