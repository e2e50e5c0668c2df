"""The servo that turns a hinge."""

import math
from typing import NamedTuple

from gacore._compiler import jitable
from gacore.jets import Jet
from gacore.limits import clamp


class Servo(NamedTuple):
    """A second-order servo. Angles are in radians, positive with the thrust tilted forward."""

    frequency: float
    """rad/s. Infinity for an ideal servo."""
    damping: float
    max_rate: float
    min_angle: float
    max_angle: float
    delay: float = 0.0
    """Dead time, s."""


@jitable
def step_servo(servo: Servo, tilt: Jet[float], command: float, step: float) -> Jet[float]:
    """The tilt after `step` seconds of a held command. The trapezoidal rule is stable at any step."""
    target = clamp(command, servo.min_angle, servo.max_angle)
    if servo.frequency == math.inf:
        rate = (target - tilt.value) / step
        return Jet(target, rate, (rate - tilt.rate) / step)
    stiffness = servo.frequency * servo.frequency
    loss = step * (servo.damping * servo.frequency + stiffness * step / 4.0)
    rate = (tilt.rate * (1.0 - loss) + step * stiffness * (target - tilt.value)) / (1.0 + loss)
    rate = clamp(rate, -servo.max_rate, servo.max_rate)
    angle = tilt.value + (tilt.rate + rate) * step / 2.0
    if not servo.min_angle <= angle <= servo.max_angle:
        return Jet(clamp(angle, servo.min_angle, servo.max_angle), 0.0, 0.0)
    return Jet(angle, rate, (rate - tilt.rate) / step)


@jitable
def servo_lag(servo: Servo) -> float:
    """Seconds by which it trails a command that moves steadily."""
    return 2.0 * servo.damping / servo.frequency + servo.delay
