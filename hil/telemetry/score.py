"""The figures of a flight, gathered sample by sample in constant memory."""

import math
from time import monotonic
from typing import NamedTuple

from gacore import State, Vector, dot
from gacore.jit import jitable
from hil.scenario.model import Limits
from hil.telemetry.feed import Listener, Snapshot
from hil.telemetry.phase import Phase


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


@jitable
def add_sample(statistics: ErrorStatistics, time: float, state: State, error: Vector) -> ErrorStatistics:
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
    )


def figures(statistics: ErrorStatistics) -> dict[str, float | None]:
    """A flight's figures, under the names that `summary.json` gives them."""
    count = statistics.samples
    return {
        "rms_error_m": math.sqrt(statistics.squared_error / count) if count else None,
        "max_error_m": statistics.max_error if count else None,
        "rms_pitch_deg": math.degrees(math.sqrt(statistics.squared_pitch / count)) if count else None,
        "height_lost_m": statistics.height_lost if statistics.least_upright < 0.0 else None,
    }


def missed_limits(limits: Limits, statistics: ErrorStatistics) -> str | None:
    measured = figures(statistics)
    checks = (
        ("the RMS error", measured["rms_error_m"], limits.rms_error),
        ("the largest error", measured["max_error_m"], limits.max_error),
        ("the height lost", measured["height_lost_m"], limits.height_lost),
    )
    missed = [
        f"{name} is {value:.3f} m, over the limit of {limit:g} m"
        for name, value, limit in checks
        if value is not None and limit is not None and not value <= limit
    ]
    return "; ".join(missed) or None


class Score(Listener):
    """Gathers the figures of a flight's tracked part."""

    def __init__(self, score_from: float) -> None:
        self.statistics = ErrorStatistics()
        self._score_from = score_from
        self._squared_estimator_error = self._squared_estimated_error = 0.0
        self._start: tuple[float, float] | None = None
        self._end = (0.0, 0.0)

    def sample(self, snapshot: Snapshot) -> None:
        if snapshot.phase is not Phase.TRACKING or snapshot.course_time is None or snapshot.reference is None:
            return
        self._end = snapshot.time, monotonic()
        self._start = self._start or self._end
        if snapshot.course_time >= self._score_from - 1e-9:
            state, estimate, target = (
                snapshot.best_state(),
                snapshot.present_estimate(),
                snapshot.reference.motion.position,
            )
            self.statistics = add_sample(self.statistics, snapshot.time, state, state.position - target)
            self._squared_estimator_error += math.dist(estimate.position, state.position) ** 2
            self._squared_estimated_error += math.dist(estimate.position, target) ** 2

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
