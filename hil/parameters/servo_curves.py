"""The output that each servo needs for a tilt.

Where PX4 levels the servos by itself, it gives the middle of their outputs' range. So on those routes the
range is centred on the pulse of zero tilt.
"""

import math
from bisect import bisect
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from hil.scenario.vehicle import HingeTable, ServoOutput, ServoTable, Vehicle

DEFAULT_PULSES = (1000.0, 2000.0)
"""PX4's range of an output (us)."""
_LOWEST_PULSE, _HIGHEST_MIN, _LOWEST_MAX, _HIGHEST_PULSE = 800.0, 1400.0, 1600.0, 2200.0
"""PX4's bounds on that range."""


class OutputScale(Enum):
    """What the values -1 and 1 of a servo's output stand for."""

    CALIBRATION = auto()
    """Those of its calibration."""
    CENTRED = auto()
    """The ends of a range whose middle is zero tilt."""
    PULSES = auto()
    """1000 and 2000 us, as a board's pin gives them."""


class Span(NamedTuple):
    """A range, by its middle and its half width. The half width of a reversed one is negative."""

    middle: float = 0.0
    half: float = 1.0

    @classmethod
    def between(cls, least: float, most: float, reverse: bool = False) -> "Span":
        return cls((least + most) / 2.0, (most - least) / (-2.0 if reverse else 2.0))

    @property
    def ends(self) -> tuple[float, float]:
        return self.middle - abs(self.half), self.middle + abs(self.half)

    def at(self, value: float) -> float:
        """The point for a value from -1 to 1."""
        return self.middle + self.half * value

    def value_at(self, point: float) -> float:
        return (point - self.middle) / self.half


def level_value(calibration: ServoOutput) -> float:
    """The calibration's value at zero tilt."""
    return float(np.interp(0.0, calibration.angles_deg, calibration.values))


def used_span(servo: ServoTable, calibration: ServoOutput, scale: OutputScale) -> Span:
    """The part of the calibration's values that the output's range must stand for."""
    level = level_value(calibration)
    # PX4 itself may move a hinge over its whole range, so that must not go beyond the travel.
    if scale is OutputScale.CALIBRATION or (abs(level) < 1e-6 and not isinstance(servo, HingeTable)):
        return Span()
    ends = np.interp(servo.travel_deg, calibration.angles_deg, calibration.values)
    pulses = Span.between(*(servo.pulse_range_us or DEFAULT_PULSES))
    # PX4 wants a range that spans 1400 to 1600 us, whether or not the output is reversed.
    least = max(
        max(pulse - _HIGHEST_MIN, _LOWEST_MAX - pulse) for pulse in (pulses.at(level), pulses.at(-level))
    )
    return Span(level, max(float(np.abs(ends - level).max()), least / pulses.half))


def needs_own_range(servo: ServoTable, calibration: ServoOutput, scale: OutputScale) -> bool:
    """Whether the output's range must be moved or narrowed, which only one with pulses allows."""
    return not np.allclose(used_span(servo, calibration, scale), Span(), atol=1e-6)


def centring_obstacle(servo: ServoTable) -> str | None:
    """Why the servos' ranges cannot be centred on zero tilt, if they cannot."""
    pulses = Span.between(*(servo.pulse_range_us or DEFAULT_PULSES))
    for calibration in servo.calibrations():
        ends = used_span(servo, calibration, OutputScale.CENTRED).ends
        if not all(
            _LOWEST_PULSE - 0.5 <= pulses.at(sign * end) <= _HIGHEST_PULSE + 0.5
            for end in ends
            for sign in (1, -1)
        ):
            return (
                f"actuator {calibration.actuator} has zero tilt so far from its middle that a range centred "
                f"there would leave PX4's {_LOWEST_PULSE:g} to {_HIGHEST_PULSE:g} us"
            )
    return None


def _interpolated(at: float, places: list[float], values: list[float]) -> float:
    """As `np.interp`, which for one number takes as long as our control law."""
    if not places[0] < at < places[-1]:
        return values[0] if at <= places[0] else values[-1] if at >= places[-1] else math.nan
    above = bisect(places, at)
    share = (at - places[above - 1]) / (places[above] - places[above - 1])
    return values[above - 1] + (values[above] - values[above - 1]) * share


class ServoCurves:
    """From a tilt to each servo's output and back, through the vehicle's calibration."""

    def __init__(self, servo: ServoTable, scale: OutputScale) -> None:
        pulses = Span.between(*(servo.pulse_range_us or DEFAULT_PULSES))
        self._curves = []
        for calibration in servo.calibrations():
            if scale is OutputScale.PULSES:
                outputs = [
                    Span.between(*DEFAULT_PULSES).value_at(pulses.at(value)) for value in calibration.values
                ]
            else:
                outputs = list(map(used_span(servo, calibration, scale).value_at, calibration.values))
            self._curves.append((list(map(math.radians, calibration.angles_deg)), outputs))

    def __len__(self) -> int:
        return len(self._curves)

    def outputs(self, tilt: float) -> list[float]:
        return [_interpolated(tilt, angles, outputs) for angles, outputs in self._curves]

    def angle(self, servo: int, output: float) -> float:
        """The angle that an output asks of one servo."""
        angles, values = self._curves[servo]
        order = 1 if values[-1] > values[0] else -1
        return _interpolated(output, values[::order], angles[::order])

    def tilt(self, outputs: Sequence[float]) -> float:
        """The mean angle that these outputs, one for each servo, ask for."""
        return sum(map(self.angle, range(len(self)), outputs)) / max(len(self), 1)


class HingeCurves:
    """The same for all of a vehicle's hinges, whose servos' outputs follow one another."""

    def __init__(self, vehicle: Vehicle, scale: OutputScale) -> None:
        self._hinges = [ServoCurves(table, scale) for table in vehicle.hinge_tables()]

    def outputs(self, angles: Sequence[float]) -> list[float]:
        """For an angle of each hinge."""
        return [
            output
            for curves, angle in zip(self._hinges, angles, strict=True)
            for output in curves.outputs(angle)
        ]

    def angles(self, outputs: Sequence[float]) -> tuple[float, ...]:
        """The inverse. A hinge whose outputs are missing is at zero."""
        angles = []
        for curves in self._hinges:
            angles.append(curves.tilt(outputs))
            outputs = outputs[len(curves) :]
        return tuple(angles)
