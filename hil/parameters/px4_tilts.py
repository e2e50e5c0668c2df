"""The tilt servos that PX4 moves by itself, on its airframes "Multirotor with Tilt" and "Tiltrotor VTOL"."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hil.parameters.servo_curves import DEFAULT_PULSES, Span
from hil.parameters.servo_outputs import has_range, present_span
from hil.px4.outputs import FIRST_SERVO, MOTORS, Output, output_functions
from hil.px4.parameters import Value
from hil.scenario.vehicle import ServoOutput

_TILTROTOR_VTOL, _MULTIROTOR_WITH_TILT = 3, 8
WITH_TILT_SERVOS = (_TILTROTOR_VTOL, _MULTIROTOR_WITH_TILT)
"""Values of CA_AIRFRAME."""
FORWARD_AXIS = (0.0, -1.0, 0.0)


class Px4Tilt(NamedTuple):
    """One of those servos."""

    name: str
    """What its parameters begin with, as in CA_SV_TL0_MINA."""
    axis: tuple[float, float, float]
    """A positive angle turns right-handed about it."""
    ends_deg: tuple[float, float]
    """The angles at the outputs -1 and 1."""
    rotors: list[int]
    outputs: list[Output]


class ServoMapping(NamedTuple):
    """How some servos' outputs stand for angles, in a vehicle file's terms."""

    calibrations: list[ServoOutput]
    pulse_range_us: tuple[float, float] | None


def control_surfaces(parameters: Mapping[str, Value]) -> int:
    """How many of the Servo functions come before the tilts'."""
    return int(parameters.get("CA_SV_CS_COUNT", 0)) if parameters.get("CA_AIRFRAME") == _TILTROTOR_VTOL else 0


def px4_tilts(parameters: Mapping[str, Value], rotor_count: int) -> list[Px4Tilt]:
    """Those that carry a rotor, with PX4's defaults for what the parameters leave out."""
    if parameters.get("CA_AIRFRAME") not in WITH_TILT_SERVOS:
        return []
    rotors = range(min(rotor_count, len(MOTORS)))
    carriers = [int(parameters.get(f"CA_ROTOR{rotor}_TILT", 0)) for rotor in rotors]
    # They count from 1, and PX4 ignores one beyond its count.
    numbers = {number for number in carriers if 0 < number <= parameters.get("CA_SV_TL_COUNT", number)}
    return [
        _tilt(parameters, number - 1, [rotor for rotor in rotors if carriers[rotor] == number])
        for number in sorted(numbers)
    ]


def _tilt(parameters: Mapping[str, Value], index: int, rotors: list[int]) -> Px4Tilt:
    """For PX4 a positive angle tips the thrust toward the heading in `_TD`."""
    name = f"CA_SV_TL{index}"
    direction = math.radians(parameters.get(f"{name}_TD", 0))
    axis = round(math.sin(direction), 6), -round(math.cos(direction), 6), 0.0
    first, last = float(parameters.get(f"{name}_MINA", 0.0)), float(parameters.get(f"{name}_MAXA", 90.0))
    if axis == (0.0, 1.0, 0.0):
        axis, first, last = FORWARD_AXIS, 0.0 - first, 0.0 - last
    function = FIRST_SERVO + control_surfaces(parameters) + index
    outputs = [output for output, own in output_functions(parameters).items() if own == function]
    return Px4Tilt(name, axis, (first, last), rotors, outputs)


def mapping_of(tilts: Sequence[Px4Tilt], parameters: Mapping[str, Value]) -> ServoMapping:
    """A calibration for each, within one range of pulses that covers them all. Each must have a travel."""
    outputs = [next((one for one in tilt.outputs if _has_pulses(one, parameters)), None) for tilt in tilts]
    ends = [end for output in outputs if output for end in present_span(output, parameters).ends]
    pulse_range = (min(ends), max(ends)) if ends else None
    calibrations = []
    for actuator, (tilt, output) in enumerate(zip(tilts, outputs, strict=True), 1):
        values = [-1.0, 1.0]
        if output:
            own = present_span(output, parameters)
            common = Span.between(*(pulse_range or DEFAULT_PULSES), reverse=own.half < 0.0)
            values = list(map(common.value_at, _pulses(output, parameters)))
        rows = sorted(zip(np.linspace(*tilt.ends_deg, len(values)).tolist(), values, strict=True))
        angles, rounded = [angle for angle, _ in rows], [round(value, 4) for _, value in rows]
        calibrations.append(ServoOutput(actuator=actuator, angles_deg=angles, values=rounded))
    return ServoMapping(calibrations, pulse_range)


def _has_pulses(output: Output, parameters: Mapping[str, Value]) -> bool:
    return (
        output.gives_pulses and has_range(output, parameters) and present_span(output, parameters).half != 0
    )


def _pulses(output: Output, parameters: Mapping[str, Value]) -> list[float]:
    """At the outputs -1 and 1, and between them at 0 if the centre is trimmed."""
    span, centre = present_span(output, parameters), parameters.get(output.parameter("CENT"), -1)
    is_trimmed = span.ends[0] < centre < span.ends[1] and centre != span.middle
    return [span.at(-1.0), *([centre] if is_trimmed else []), span.at(1.0)]
