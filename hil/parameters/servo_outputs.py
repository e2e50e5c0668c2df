"""What a board's output needs to carry a tilt servo: its range, its resting pulse and its timer's rate."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

from hil.parameters.servo_curves import DEFAULT_PULSES, OutputScale, Span, level_value, used_span
from hil.px4.allocator import lifting_rotors
from hil.px4.outputs import MOTORS, Output, output_functions
from hil.px4.parameters import Value
from hil.scenario.vehicle import ServoOutput, ServoTable

_NO_CENTRE = -1
# No parameter says which outputs share a timer. These are the groups in PX4's boards/*/timer_config.cpp,
# by the number of outputs, for every board with an IO processor. The others differ too much.
_MAIN_GROUPS: dict[int, tuple[int, ...]] = {8: (2, 2, 4)}
_AUX_GROUPS: dict[int, tuple[int, ...]] = {
    5: (4, 1), 6: (4, 2), 8: (4, 2, 2), 9: (4, 2, 2, 1), 10: (4, 1, 3, 2), 11: (4, 2, 2, 3), 12: (1,) * 12,
}  # fmt: skip

PIXHAWK: dict[str, Value] = {
    name: value
    for bank in ("PWM_MAIN", "PWM_AUX")
    for name, value in (
        *(
            (f"{bank}_{key}{number}", default)
            for key, default in (("FUNC", 0), ("MIN", 1000), ("MAX", 2000), ("DIS", 1000), ("FAIL", -1))
            for number in range(1, 9)
        ),
        *((f"{bank}_TIM{timer}", 400) for timer in range(3)),
        (f"{bank}_REV", 0),
    )
}
"""The outputs of a new Pixhawk 6C. The first eight of each bank are the same on a 6X."""


class Timer(NamedTuple):
    """A board's timer, and the outputs that share its rate."""

    parameter: str
    outputs: list[Output]


def has_range(output: Output, parameters: Mapping[str, Value]) -> bool:
    """Whether an output has a range and a disarmed value. Simulated ones do not."""
    return all(output.parameter(key) in parameters for key in ("MIN", "MAX", "DIS"))


def is_inverted(output: Output, parameters: Mapping[str, Value]) -> bool:
    """Whether the output's range is reversed, so that -1 is at its top."""
    return bool(int(parameters.get(f"{output.bank}_REV", 0)) >> (output.number - 1) & 1)


def present_span(output: Output, parameters: Mapping[str, Value]) -> Span:
    least, most = sorted(parameters[output.parameter(key)] for key in ("MIN", "MAX"))
    return Span.between(least, most, is_inverted(output, parameters))


def calibrated_span(
    servo: ServoTable, scale: OutputScale, output: Output, parameters: Mapping[str, Value]
) -> Span:
    """The range in which the calibration's values are meant. The output's reversal stays as it is."""
    present = present_span(output, parameters)
    if not output.gives_pulses or (servo.pulse_range_us is None and scale is OutputScale.CALIBRATION):
        return present
    return Span.between(*(servo.pulse_range_us or DEFAULT_PULSES), reverse=present.half < 0.0)


def _ends(calibrated: Span, used: Span) -> list[int]:
    """The least and the most that an output gives over the used part of a calibration."""
    return sorted(round(calibrated.at(end)) for end in used.ends)


def range_values(
    servo: ServoTable,
    calibration: ServoOutput,
    scale: OutputScale,
    output: Output,
    parameters: Mapping[str, Value],
) -> dict[str, Value]:
    calibrated = calibrated_span(servo, scale, output, parameters)
    least, most = _ends(calibrated, used_span(servo, calibration, scale))
    values: dict[str, Value] = {output.parameter("MIN"): least, output.parameter("MAX"): most}
    centre = output.parameter("CENT")
    if scale is not OutputScale.CALIBRATION and parameters.get(centre, _NO_CENTRE) > 0:
        values[centre] = round((least + most) / 2)
    return values


def resting_values(
    servo: ServoTable,
    calibration: ServoOutput,
    scale: OutputScale,
    output: Output,
    parameters: Mapping[str, Value],
) -> dict[str, Value]:
    """The disarmed and failsafe pulses that give zero tilt. The first also serves before any command."""
    calibrated = calibrated_span(servo, scale, output, parameters)
    least, most = _ends(calibrated, used_span(servo, calibration, scale))
    # Never quite at an end, where a payload or a motor rests: see `rests_as_a_tilt_servo`.
    level = max(least + 1, min(round(calibrated.at(level_value(calibration))), most - 1))
    names = map(output.parameter, ("DIS", "FAIL"))
    return {name: level for name in names if name in parameters}


def timers_of(bank: str, parameters: Mapping[str, Value]) -> list[str]:
    return [name for timer in range(16) if (name := f"{bank}_TIM{timer}") in parameters]


def find_timer(servo: ServoTable, output: Output, parameters: Mapping[str, Value]) -> Timer | None:
    """The timer behind an output, where the vehicle file states it or the board is of a known kind."""
    bank, timers = output.bank, timers_of(output.bank, parameters)
    for timer, numbers in servo.timers.items():
        if timer in timers and output.number in numbers:
            return Timer(timer, [Output(bank, number) for number in numbers])
    outputs = [other for other in output_functions(parameters) if other.bank == bank]
    known = (
        {"PWM_MAIN": _MAIN_GROUPS, "PWM_AUX": _AUX_GROUPS}.get(bank, {})
        if "PWM_AUX_FUNC1" in parameters
        else {}
    )
    sizes = (len(outputs),) if len(timers) == 1 else known.get(len(outputs), ())
    if len(sizes) != len(timers):
        return None
    groups = (outputs[end - size : end] for size, end in zip(sizes, itertools.accumulate(sizes), strict=True))
    return next((Timer(*pair) for pair in zip(timers, groups, strict=True) if output in pair[1]), None)


def suits(servo: ServoTable, protocol: Value) -> bool:
    """Whether a timer's setting gives pulses that the servo can take. Below zero it is OneShot or DShot."""
    return 0 < protocol <= servo.pulse_rate


def timer_obstacle(servo: ServoTable, output: Output, parameters: Mapping[str, Value]) -> str | None:
    """What the user must do before the output's timer can be set for the servo."""
    if all(suits(servo, parameters[timer]) for timer in timers_of(output.bank, parameters)):
        return None
    timer = find_timer(servo, output, parameters)
    if timer is None:
        return (
            f"we do not know which timer drives {output} on this board. QGroundControl's Actuators page "
            f"shows the groups: state the servo's in the vehicle file, as in "
            f"servo.timers.{output.bank}_TIM1 = [5, 6]"
        )
    rotors = MOTORS[: lifting_rotors(parameters) or None]
    motors = [other for other in timer.outputs if other != output and parameters.get(str(other)) in rotors]
    if motors and not suits(servo, parameters[timer.parameter]):
        return (
            f"{output} shares {timer.parameter} with the motor on {motors[0]}; move the servo to a group "
            "without motors"
        )
    return None


def timer_values(servo: ServoTable, output: Output, parameters: Mapping[str, Value]) -> dict[str, Value]:
    timer = find_timer(servo, output, parameters)
    return {timer.parameter: servo.pulse_rate} if timer else {}
