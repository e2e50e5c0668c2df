"""Names the settings of PX4 that change its loop in a way that the margins leave out."""

import math
from collections.abc import Iterator, Mapping

from hil.plant.sensors import STEP
from hil.px4.parameters import Value
from hil.safety.checks import Check, Grade

_RINGING = 4.0
"""Hz, about where roll and pitch have their least margin."""
_WIDEST_SWING = 0.5
"""Of a motor's range, to each side."""
_MOST_BATTERY_SCALE = 1.3
"""PX4's bound on the charged voltage over the present one."""


def coverage_checks(parameters: Mapping[str, Value], grade: Grade = Grade.WARNING) -> Iterator[Check]:
    """One for each such setting. `grade` is for one with which we cannot know our own thrust."""
    yield from _slew(parameters)
    if 0 < (rate := parameters.get("IMU_GYRO_RATEMAX", 0)) < 1.0 / STEP:
        found = f"PX4's rate loop runs at {rate:g} Hz, and the margins hold for {1.0 / STEP:g} Hz or more"
        yield Check("loop rate", Grade.WARNING, found, "set IMU_GYRO_RATEMAX to 400, and reboot")
    if parameters.get("MC_BAT_SCALE_EN"):
        found = (
            "as the battery drains, PX4 scales thrust and torque by a factor that we cannot see. The margins "
            f"are for a factor of 1, and it may take {20.0 * math.log10(_MOST_BATTERY_SCALE):.1f} dB of them"
        )
        yield Check("battery scaling", grade, found, "set MC_BAT_SCALE_EN to 0, which --flight needs")


def _slew(parameters: Mapping[str, Value]) -> Iterator[Check]:
    """Each limit is the least time (s) from one end of a motor's range to the other."""
    names = [f"CA_R{motor}_SLEW" for motor in range(int(parameters.get("CA_ROTOR_COUNT", 0)))]
    # Such a limit first bites on a sine whose amplitude is 1 / (time * frequency).
    swings = {
        name: 1.0 / (time * math.tau * _RINGING)
        for name in (*names, "MOT_SLEW_MAX")
        if (time := parameters.get(name, 0.0)) > 0.0
    }
    if limiting := [name for name, swing in swings.items() if swing < _WIDEST_SWING]:
        slowest = min(limiting, key=swings.__getitem__)
        found = (
            f"{slowest} is {parameters[slowest]:g} s, and the margins do not cover that. At {_RINGING:g} Hz "
            f"they hold only while that motor swings by under {100.0 * swings[slowest]:.2g} % of its range. "
            "A gust that asks for more can start an oscillation"
        )
        yield Check("slew limit", Grade.WARNING, found, f"set {', '.join(limiting)} to 0")
