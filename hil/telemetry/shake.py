"""How calm a flight is, and how well it holds its heading. docs/margins.md defines the figures."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gacore import (
    E31,
    STANDARD_GRAVITY,
    Bivector,
    Motion,
    Reference,
    Rotor,
    State,
    Vector,
    dot,
)
from gacore.jit import Slots, from_row, jitable, row_of
from hil.telemetry.hunting import Hunting, worst_hunting

Array = NDArray[np.float64]

SAMPLE_RATE = 50.0
"""Hz. About this many samples a second are wanted, and the motors' activity is for this rate."""
CORNER = 2.0
"""Hz. Body rates above this are shake."""
AXES = ("roll", "pitch", "yaw")
WINDOW = 2.0
"""Seconds."""
_FILTER_PERIODS = 3.0
"""The length of the high-pass filter, in periods of its corner."""
_CHUNK, _OVERLAP = 2000, 500
"""Samples that are worked through at once, and that two such chunks share."""
_AT_A_STOP = 0.005
"""A throttle this near to an end of its range is saturated."""


class ShakeRules(NamedTuple):
    """What of a flight counts."""

    score_from: float = 0.0
    """Seconds into the course."""
    excused: tuple[tuple[float, float], ...] = ()
    """Stretches of the course in which the scenario itself knocks the vehicle about."""
    tilting_share: float = 1.0
    """Of the rotors. The whole thrust tilts by about this share of the servo's angle."""
    stride: int = 1
    """One sample in this many is taken, which brings their rate near `SAMPLE_RATE`."""
    rotors: int = 4
    reversible: tuple[bool, ...] = (False,)
    """One for all rotors, or one for each."""


class MotionSample(NamedTuple):
    """What the figures need of one moment."""

    course_time: float
    rate: Bivector
    asked: Bivector
    """The rate that the reference's swing of the thrust needs."""
    off_preferred: Rotor
    """From the reference's preferred attitude to the real one."""
    tilt: float
    """The command."""
    throttles: Slots[float]
    """NaN where they are not known."""


@jitable
def asked_rate(attitude: Rotor, motion: Motion, tilt_rate: float) -> Bivector:
    """The body rate that swings the thrust as the reference needs, while the rotors tilt."""
    thrust = Vector(0.0, 0.0, STANDARD_GRAVITY) - motion.acceleration
    swing: Bivector = (~attitude).rotate(motion.jerk ^ thrust)
    asked: Bivector = swing / (dot(thrust, thrust) + 1e-6) + E31 * tilt_rate
    return asked


@jitable
def motion_sample(
    time: float, state: State, reference: Reference, tilt: float, throttles: Slots[float]
) -> MotionSample:
    asked, off_preferred = (
        asked_rate(state.attitude, reference.motion, 0.0),
        ~reference.preferred.attitude * state.attitude,
    )
    return MotionSample(time, state.rate, asked, off_preferred, tilt, throttles)


_ANY_SAMPLE = motion_sample(0.0, State(), Reference(), 0.0, Slots([0.0]))
SAMPLE_SIZE = len(row_of(_ANY_SAMPLE))
_WITHOUT_THROTTLES = _ANY_SAMPLE[:-1]
_FIRST_THROTTLE = len(row_of(_WITHOUT_THROTTLES)) + 1
"""Their count comes before them."""


def high_passed(signals: Array, period: float) -> Array:
    """Each row without what is slower than `CORNER`, by a windowed sinc filter, which has no delay."""
    low_pass = _low_pass(period)
    half = len(low_pass) // 2
    padded = np.pad(signals, ((0, 0), (half, half)), "reflect", reflect_type="odd")
    slow: Array = np.array([np.convolve(row, low_pass, "valid") for row in padded])
    return signals - slow


@lru_cache(maxsize=16)
def _low_pass(period: float) -> Array:
    half = max(round(_FILTER_PERIODS / CORNER / period / 2.0), 1)
    taps: Array = np.sinc(2.0 * CORNER * period * np.arange(-half, half + 1)) * np.hanning(2 * half + 3)[1:-1]
    taps /= taps.sum()
    return taps


def spectrum(signal: Array, period: float) -> tuple[Array, Array]:
    """Frequencies (Hz) and amplitudes. The signal is padded, so that a peak is placed finely."""
    window, size = np.hanning(len(signal) + 2)[1:-1], 8 * len(signal)
    return np.fft.rfftfreq(size, period).astype(float), np.abs(
        np.fft.rfft(signal * window, size)
    ) * 2.0 / window.sum()


class ShakeMeter:
    """Gathers the figures from rows of `MotionSample`, in constant memory."""

    def __init__(self, rules: ShakeRules) -> None:
        self._rules = rules
        self._rows: Array = np.empty((_CHUNK, _FIRST_THROTTLE + rules.rotors), order="F")
        self._offered = self._filled = self._counted = 0
        self._worst: tuple[float, str, float] | None = None
        self._hunting: Hunting | None = None
        self._sums = np.zeros(5)
        """Samples with a heading and their squared errors; with motors, and their squared changes; and
        seconds in saturation."""

    def add(self, rows: Array) -> None:
        if (stride := self._rules.stride) > 1:
            rows, self._offered = rows[-self._offered % stride :: stride], self._offered + len(rows)
        rows = rows[:, : self._rows.shape[1]]
        while len(rows):
            taken = min(len(rows), _CHUNK - self._filled)
            self._rows[self._filled : self._filled + taken], rows = rows[:taken], rows[taken:]
            self._filled += taken
            if self._filled == _CHUNK:
                self._work_through()
                self._rows[:_OVERLAP] = self._rows[-_OVERLAP:]
                self._filled = self._counted = _OVERLAP

    def figures(self) -> dict[str, Any]:
        """Under the names that `summary.json` gives them."""
        self._work_through()
        shake, axis, frequency = self._worst or (None, None, None)
        hunting = self._hunting
        headings, squared_heading, motors, squared_change, saturated = self._sums.tolist()
        return {
            "shake_rad_s": shake,
            "shake_axis": axis,
            "shake_hz": frequency,
            "motor_activity": math.sqrt(squared_change / motors) if motors else None,
            "saturated_s": saturated if motors else None,
            "rms_heading_error_deg": math.degrees(math.sqrt(squared_heading / headings))
            if headings
            else None,
            "hunting_deg": hunting and math.degrees(hunting.amplitude),
            "hunting_hz": hunting and round(hunting.frequency, 2),
        }

    def _work_through(self) -> None:
        if self._filled < max(self._counted + 1, 3):
            return
        columns, rules = self._rows[: self._filled].T, self._rules
        sample: Any = MotionSample(*from_row(columns, _WITHOUT_THROTTLES), Slots())
        time, throttles = sample.course_time, columns[_FIRST_THROTTLE:]
        period = float(time[-1] - time[0]) / (len(time) - 1)
        if not period > 0.0:
            return
        scored = time >= rules.score_from - 1e-9
        judged = scored & ~np.any([(start <= time) & (time <= end) for start, end in rules.excused], axis=0)
        tilt = sample.tilt * rules.tilting_share
        if judged.any():
            self._find_worst(sample, tilt, judged, int(np.argmax(scored)), period)

        is_new = np.arange(len(time)) >= self._counted
        twist = _heading_error(sample.off_preferred, tilt)
        found = worst_hunting(twist, np.array(sample.asked), judged, period, CORNER)
        self._hunting = max(filter(None, (self._hunting, found)), default=None)
        heading = twist[judged & is_new]
        changes = np.square(np.diff(throttles)).mean(axis=0) / (period * SAMPLE_RATE) ** 2
        moved = (scored & is_new)[1:] & np.isfinite(changes)
        least = -np.array(rules.reversible, float)[:, None]
        at_a_stop = (np.minimum(throttles - least, 1.0 - throttles) < _AT_A_STOP).any(axis=0)[1:] & moved
        squared_change = changes[moved].sum()
        self._sums += len(heading), heading @ heading, moved.sum(), squared_change, at_a_stop.sum() * period
        self._counted = self._filled

    def _find_worst(self, sample: Any, tilt: Array, judged: Any, first: int, period: float) -> None:
        roll, pitch, yaw = sample.asked
        quick = high_passed(np.array([*sample.rate, roll, pitch + np.gradient(tilt, period), yaw]), period)
        # The powers are subtracted, not the signals, since a vehicle follows its reference a little late.
        power = ((np.square(quick[:3]) - np.square(quick[3:])) * judged)[:, first:]
        length = min(round(WINDOW / period), power.shape[1])
        sums = np.zeros((len(power), power.shape[1] + 1))
        np.cumsum(power, axis=1, out=sums[:, 1:])
        means = (sums[:, length:] - sums[:, :-length]) / length
        axis, start = np.unravel_index(np.argmax(means), means.shape)
        shake = math.sqrt(max(means[axis, start], 0.0))
        if self._worst is None or shake > self._worst[0]:
            frequencies, amplitudes = spectrum(quick[axis, first + start :][:length], period)
            self._worst = shake, AXES[axis], round(float(frequencies[np.argmax(amplitudes)]), 2)


def _heading_error(off_preferred: Any, tilt: Array) -> Array:
    """The twist about the thrust axis (rad) that is left once the swing is taken out."""
    about_axis = off_preferred.e12 * np.cos(tilt) - off_preferred.e23 * np.sin(tilt)
    sign = np.copysign(1.0, off_preferred.scalar)
    return np.asarray(2.0 * np.arctan2(about_axis * sign, off_preferred.scalar * sign))
