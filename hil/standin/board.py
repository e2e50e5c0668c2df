"""The stand-in's outputs, which behave as a Pixhawk 6C's do."""

import contextlib
import math
from collections.abc import Mapping

from hil.errors import AutopilotError
from hil.parameters.servo_curves import DEFAULT_PULSES, Span
from hil.parameters.servo_outputs import find_timer, present_span
from hil.px4.outputs import MOTORS, Output
from hil.px4.parameters import Value
from hil.px4.servo_mix import ServoMix
from hil.scenario.vehicle import ServoTable

CHANNELS = [Output(bank, number) for bank in ("PWM_MAIN", "PWM_AUX") for number in range(1, 9)]
_NEW_MOTORS_RANGE = (1100, 1900)
_FULL_RANGE = Span.between(*DEFAULT_PULSES)


class Board:
    """Turns the functions' values into channels: a throttle for a motor, and otherwise a pulse.

    A pulse of 1000 us is -1 and one of 2000 us is 1.
    """

    def __init__(self, parameters: dict[str, Value]) -> None:
        self._parameters = parameters
        self._channels = [0.0] * len(CHANNELS)
        timers = {output: find_timer(ServoTable(), output, parameters) for output in CHANNELS}
        self._digital = {
            output for output, timer in timers.items() if timer and parameters[timer.parameter] < 0
        }
        """PX4 reads its timers only at boot. A servo makes nothing of DShot, and stays where it is."""
        self._in_use = {output for output in CHANNELS if parameters[str(output)]}
        self.read_parameters()

    def read_parameters(self) -> None:
        parameters = self._parameters
        was_in_use, self._in_use = self._in_use, {output for output in CHANNELS if parameters[str(output)]}
        for output in self._in_use - was_in_use:
            if parameters[str(output)] in MOTORS:  # PX4 gives a new motor a range of its own accord
                parameters[output.parameter("MIN")], parameters[output.parameter("MAX")] = _NEW_MOTORS_RANGE
        # Between two writes the geometry may be one that cannot fly. Arming would refuse that.
        with contextlib.suppress(AutopilotError):
            self.servo_motors = ServoMix(parameters)
        self._outputs = [
            (channel, int(parameters[str(output)]), output, present_span(output, parameters))
            for channel, output in enumerate(CHANNELS)
            if parameters[str(output)]
        ]

    def channels(self, values: Mapping[int, float], terminated: bool) -> list[float]:
        """The channels for these values of the functions.

        `values` has no entry, or NaN, for a function that is disarmed or has not been commanded.
        """
        for channel, function, output, span in self._outputs:
            value = math.nan if terminated else values.get(function, math.nan)
            if function in MOTORS and function not in self.servo_motors.functions:
                self._channels[channel] = 0.0 if math.isnan(value) else value
            elif output not in self._digital:
                pulse = self._resting_pulse(output, terminated) if math.isnan(value) else span.at(value)
                self._channels[channel] = _FULL_RANGE.value_at(pulse)
        return list(self._channels)

    @property
    def pulses(self) -> list[int]:
        """Those of the last `channels` (us)."""
        return [round(_FULL_RANGE.at(channel)) for channel in self._channels]

    def _resting_pulse(self, output: Output, terminated: bool) -> float:
        failsafe = self._parameters[output.parameter("FAIL")]
        return failsafe if terminated and failsafe >= 0 else self._parameters[output.parameter("DIS")]
