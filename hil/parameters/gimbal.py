"""The settings of PX4's gimbal module that make it pass a tilt through unchanged."""

from collections.abc import Collection, Mapping

from hil.parameters.output_roles import rests_as_a_tilt_servo
from hil.px4.outputs import GIMBAL_AXES, Output, output_functions
from hil.px4.parameters import Value
from hil.scenario.vehicle import ServoTable

AXIS_NAMES = ("PITCH", "ROLL", "YAW")
"""In the order of `GIMBAL_AXES`."""
MODES: dict[str, Value] = {"MNT_MODE_IN": 4, "MNT_MODE_OUT": 0}
"""Commands from MAVLink's gimbal protocol 2 alone, to PX4's own outputs."""
WIDEST_RANGE = 175.0
"""Degrees. PX4 reads the angles out of a quaternion, which fails at 90 degrees of pitch."""


def pass_through(servo: ServoTable) -> dict[str, Value]:
    """The settings for no stabilisation, offset or lag."""
    offsets = {f"MNT_OFF_{axis}": 0.0 for axis in AXIS_NAMES[: len(servo.calibrations())]}
    return {"MNT_DO_STAB": 0, "MNT_TAU": 0.0, **offsets, "MNT_LND_P_MIN": -90.0, "MNT_LND_P_MAX": 90.0}


def ranges(servo: ServoTable) -> dict[str, Value]:
    """The gimbal's ranges.

    With these the gimbal's pitch is the tilt of a linear servo. A flight takes what it finds.
    """
    span = 2.0 * max(map(abs, servo.travel_deg))
    return {f"MNT_RANGE_{axis}": span for axis in AXIS_NAMES[: len(servo.calibrations())]}


def levels_by_itself(settings: Mapping[str, Value]) -> bool:
    """Whether Land and Return set the gimbal to neutral. That came with v1.15, as this parameter did."""
    return "EKF2_EN" in settings


def firmware_obstacle(settings: Mapping[str, Value], ours: Collection[Output]) -> str | None:
    """Why this autopilot's gimbal cannot serve the tilt. `ours` are the outputs of the tilt servos."""
    if "MNT_MODE_IN" not in settings:
        return "this firmware has no gimbal module"
    if not levels_by_itself(settings):
        return "this firmware does not set the gimbal to neutral on landing; v1.15 and later do"
    others = [
        output
        for output, function in output_functions(settings).items()
        if function in GIMBAL_AXES and output not in ours
    ]
    if not ours:
        others = [output for output in others if not rests_as_a_tilt_servo(output, settings)]
    if others or (settings["MNT_MODE_IN"] >= 0 and settings.get("MNT_MODE_OUT", 0) != 0):
        return "the gimbal is in use, as for a camera"
    return None
