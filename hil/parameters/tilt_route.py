"""The two routes by which a tilt reaches the servos, and the output that each servo needs for a tilt.

On the gimbal output PX4 returns the servos to neutral when it lands or returns. Neutral is the middle of
an output's range, so there the range is centred on the pulse of zero tilt.
"""

from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from hil.px4.outputs import FIRST_ACTUATOR, GIMBAL_AXES, Output
from hil.scenario.vehicle import ServoOutput, ServoTable

DEFAULT_PULSES = (1000.0, 2000.0)
"""PX4's range of an output (us)."""
_LOWEST_PULSE, _HIGHEST_MIN, _LOWEST_MAX, _HIGHEST_PULSE = 800.0, 1400.0, 1600.0, 2200.0
"""PX4's bounds on that range."""


class TiltRoute(StrEnum):
    """How the tilt gets from us to the servos' outputs."""

    GIMBAL = "gimbal"
    ACTUATOR = "actuator"
    """MAV_CMD_DO_SET_ACTUATOR, whose value PX4 holds for ever."""

    @property
    def described(self) -> str:
        return "the gimbal output" if self is TiltRoute.GIMBAL else "DO_SET_ACTUATOR"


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


def used_span(servo: ServoTable, calibration: ServoOutput, route: TiltRoute) -> Span:
    """The part of the calibration's values that the output's range must stand for."""
    level = level_value(calibration)
    if route is TiltRoute.ACTUATOR or abs(level) < 1e-6:
        return Span()
    ends = np.interp(servo.travel_deg, calibration.angles_deg, calibration.values)
    pulses = Span.between(*(servo.pulse_range_us or DEFAULT_PULSES))
    # PX4 wants a range that spans 1400 to 1600 us, whether or not the output is reversed.
    least = max(
        max(pulse - _HIGHEST_MIN, _LOWEST_MAX - pulse) for pulse in (pulses.at(level), pulses.at(-level))
    )
    return Span(level, max(float(np.abs(ends - level).max()), least / pulses.half))


def gimbal_obstacle(servo: ServoTable) -> str | None:
    """Why the gimbal output cannot carry these servos, if it cannot."""
    calibrations = servo.calibrations()
    if len(calibrations) > len(GIMBAL_AXES):
        return f"the gimbal has {len(GIMBAL_AXES)} axes, and the vehicle {len(calibrations)} servos"
    pulses = Span.between(*(servo.pulse_range_us or DEFAULT_PULSES))
    for calibration in calibrations:
        ends = used_span(servo, calibration, TiltRoute.GIMBAL).ends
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


def preferred_route(servo: ServoTable, obstacle: str | None = None) -> tuple[TiltRoute, str | None]:
    """The route to set up, and a notice if that is not the gimbal. `obstacle` is one of the autopilot's."""
    if servo.route == "actuator" or not servo.calibrations():
        return TiltRoute.ACTUATOR, None
    if obstacle := gimbal_obstacle(servo) or obstacle:
        return TiltRoute.ACTUATOR, (
            f"the tilt goes by DO_SET_ACTUATOR, so a dead link will not level the rotors: {obstacle}"
        )
    return TiltRoute.GIMBAL, None


def servo_functions(servo: ServoTable, route: TiltRoute) -> list[int]:
    """The output function of each servo."""
    calibrations = servo.calibrations()
    if route is TiltRoute.GIMBAL:
        return list(GIMBAL_AXES[: len(calibrations)])
    return [FIRST_ACTUATOR + calibration.actuator - 1 for calibration in calibrations]


def find_route(servo: ServoTable, functions: Iterable[int]) -> TiltRoute:
    """The route that an autopilot's output functions show. Beside actuator outputs a gimbal is a camera's."""
    assigned = set(functions)
    by_actuator = assigned & set(servo_functions(servo, TiltRoute.ACTUATOR))
    by_gimbal = assigned & set(servo_functions(servo, TiltRoute.GIMBAL))
    return TiltRoute.GIMBAL if by_gimbal and not by_actuator else TiltRoute.ACTUATOR


def outputs_with(function: int, functions: Mapping[Output, int]) -> list[Output]:
    """The outputs that have a function.

    Several outputs may carry one function, as for two servos that move alike.
    """
    return [output for output, assigned in functions.items() if assigned == function]


class ServoCurves:
    """From a tilt to each servo's output and back, through the vehicle's calibration."""

    def __init__(self, servo: ServoTable, route: TiltRoute | None) -> None:
        """Without a route the outputs are pulses, with -1 for 1000 us and 1 for 2000 us."""
        pulses = Span.between(*(servo.pulse_range_us or DEFAULT_PULSES))
        self._curves = []
        for calibration in servo.calibrations():
            if route is None:
                outputs = [
                    Span.between(*DEFAULT_PULSES).value_at(pulses.at(value)) for value in calibration.values
                ]
            else:
                outputs = list(map(used_span(servo, calibration, route).value_at, calibration.values))
            self._curves.append((np.radians(calibration.angles_deg), np.array(outputs)))

    def __len__(self) -> int:
        return len(self._curves)

    def outputs(self, tilt: float) -> list[float]:
        return [float(np.interp(tilt, angles, outputs)) for angles, outputs in self._curves]

    def tilt(self, outputs: Sequence[float]) -> float:
        """The mean angle that these outputs, one for each servo, ask for."""
        total = 0.0
        for (angles, values), output in zip(self._curves, outputs, strict=False):
            order = 1 if values[-1] > values[0] else -1
            total += float(np.interp(output, values[::order], angles[::order]))
        return total / max(len(self._curves), 1)
