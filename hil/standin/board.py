"""The stand-in's outputs, which behave as a Pixhawk 6C's do."""

import contextlib
import math
from collections.abc import Mapping

from hil.errors import AutopilotError
from hil.parameters.servo_curves import DEFAULT_PULSES, Span
from hil.parameters.servo_outputs import find_timer, present_span
from hil.px4.allocator import is_reversible
from hil.px4.outputs import MOTORS, SERVOS, Output, channels_of, output_functions
from hil.px4.parameters import Value
from hil.px4.servo_mix import ServoMix
from hil.scenario.vehicle import ServoTable

CHANNELS = [Output(bank, number) for bank in ("PWM_MAIN", "PWM_AUX") for number in range(1, 9)]
_NEW_MOTORS_RANGE = (1100, 1900)
_NEW_SERVOS_REST, _NEW_SERVOS_RATE = 1500, 50
_FULL_RANGE = Span.between(*DEFAULT_PULSES)
_NO_SERVOS: dict[str, Value] = {"CA_ROTOR_COUNT": 0, "THR_MDL_FAC": 0.0}
_DSHOT_FIRST, _DSHOT_FORWARD, _DSHOT_LAST = 48, 1048, 2047
"""In 3D mode the numbers below the second turn the motor backward."""


class Board:
    """Turns the functions' values into the signals on its pins and its CAN bus, and into a plant's channels.

    A value is a motor's thrust, from 0 to 1 or from -1 if it is reversible, and otherwise from -1 to 1. A
    function that is disarmed or has not been commanded has no value, or NaN.
    """

    def __init__(self, parameters: dict[str, Value]) -> None:
        self._parameters = parameters
        self._channels = [0.0] * len(CHANNELS)
        self._timers = {output: find_timer(ServoTable(), output, parameters) for output in CHANNELS}
        self.dshot = {
            output for output, timer in self._timers.items() if timer and parameters[timer.parameter] < -1
        }
        """PX4 reads its timers only at boot. A servo makes nothing of DShot, and stays where it is."""
        self.in_hitl = bool(parameters["SYS_HITL"])
        """Then the plant gets the simulated outputs, and MAIN is still live. Only AUX's driver is stopped."""
        self.servo_motors = ServoMix(_NO_SERVOS)
        self._in_use = {output for output in CHANNELS if parameters[str(output)]}
        self.read_parameters()

    def read_parameters(self) -> None:
        parameters = self._parameters
        was_in_use, self._in_use = self._in_use, {output for output in CHANNELS if parameters[str(output)]}
        for output in self._in_use - was_in_use:
            self._set_up_by_itself(output, was_in_use)
        # Between two writes the geometry may be one that cannot fly. Arming would refuse that.
        with contextlib.suppress(AutopilotError):
            self.servo_motors = ServoMix(parameters)
        self._outputs = [
            (
                channel,
                int(parameters[str(output)]),
                output,
                None if self.in_hitl else present_span(output, parameters),
            )
            for channel, output in enumerate(channels_of("HIL_ACT") if self.in_hitl else CHANNELS)
            if parameters.get(str(output))
        ]

    def _set_up_by_itself(self, output: Output, was_in_use: set[Output]) -> None:
        """What PX4 does unasked to an output that gets its first function."""
        parameters, timer = self._parameters, self._timers[output]
        if parameters[str(output)] in MOTORS:
            parameters[output.parameter("MIN")], parameters[output.parameter("MAX")] = _NEW_MOTORS_RANGE
        elif parameters[str(output)] in SERVOS:
            parameters[output.parameter("DIS")] = _NEW_SERVOS_REST
            if timer and was_in_use.isdisjoint(timer.outputs):
                parameters[timer.parameter] = _NEW_SERVOS_RATE

    def channels(self, values: Mapping[int, float], terminated: bool) -> list[float]:
        """For a plant: a rotor's throttle, and a servo's pulse with -1 for 1000 us and 1 for 2000 us."""
        for channel, function, output, span in self._outputs:
            value = math.nan if terminated else values.get(function, math.nan)
            if span is None or (function in MOTORS and function not in self.servo_motors.functions):
                at_rest = math.isnan(value)
                self._channels[channel] = (
                    self._resting_throttle(output, span, terminated) if at_rest else value
                )
            elif output not in self.dshot:
                pulse = self._resting_pulse(output, terminated) if math.isnan(value) else span.at(value)
                self._channels[channel] = _FULL_RANGE.value_at(pulse)
        return list(self._channels)

    @property
    def pulses(self) -> list[int]:
        """Those of the last `channels` (us)."""
        return [round(_FULL_RANGE.at(channel)) for channel in self._channels]

    def signals(self, values: Mapping[int, float], terminated: bool) -> dict[Output, float]:
        """What each live output sends: a pulse (us), or the number of DShot or DroneCAN."""
        sent = {}
        for output, function in output_functions(self._parameters).items():
            if function and not (self.in_hitl and output.bank == "PWM_AUX"):
                value = math.nan if terminated else values.get(function, math.nan)
                sent[output] = self._signal(output, function, value, terminated)
        return sent

    def _signal(self, output: Output, function: int, value: float, terminated: bool) -> float:
        parameters = self._parameters
        if math.isnan(value):
            return 0.0 if output in self.dshot else self._resting_pulse(output, terminated)
        both_ways = function not in MOTORS or is_reversible(MOTORS.index(function), parameters)
        value = value if both_ways else 2.0 * value - 1.0
        if output not in self.dshot:
            return present_span(output, parameters).at(value)
        value = -value if present_span(output, parameters).half < 0.0 else value
        if not (both_ways or parameters.get("DSHOT_3D_ENABLE")):
            return Span.between(_DSHOT_FIRST, _DSHOT_LAST).at(value)
        if value == 0.0:
            return 0.0
        return (_DSHOT_FORWARD if value > 0.0 else _DSHOT_FIRST) + abs(value) * (_DSHOT_LAST - _DSHOT_FORWARD)

    def _resting_pulse(self, output: Output, terminated: bool) -> float:
        failsafe = self._parameters[output.parameter("FAIL")]
        if terminated and failsafe >= 0:
            return failsafe
        if terminated and self._parameters[str(output)] in SERVOS:
            return present_span(output, self._parameters).middle
        return self._parameters.get(output.parameter("DIS"), 0)

    def _resting_throttle(self, output: Output, span: Span | None, terminated: bool) -> float:
        """As a speed controller reads it that runs over the output's range, and both ways if PX4's does."""
        if span is None or output in self.dshot:
            return 0.0
        share = (self._resting_pulse(output, terminated) - span.middle) / abs(span.half)
        if is_reversible(MOTORS.index(int(self._parameters[str(output)])), self._parameters):
            return max(-1.0, min(share, 1.0))
        return max(0.0, min((share + 1.0) / 2.0, 1.0))
