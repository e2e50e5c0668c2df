"""The height that `ga` would need to save a vehicle, by which a user's controller is judged.

A recovery stops the tipping, turns the thrust up again, and then brakes the fall. It is taken to fall freely
until the thrust is up, which is on the safe side.
"""

import math
from typing import NamedTuple

from gacore import E3, Motion, Observation, Tuning, Vector, dot, norm
from gacore.airframe_model import AirframeModel
from gacore.control.interface import observed_axis
from gacore.elementary import atan2
from gacore.jit import jitable

_LINK_DELAY = 0.03
"""Seconds, with the supervisor's own."""
_TORQUE_SHARE = 1.5
"""Of the modest torque that a law feeds forward."""
_FASTEST_RIGHTING = 4.0
"""rad/s, on average."""
_USEFUL_LEAN = math.radians(45.0)
_THRUST_SHARE = 0.7
"""Of the file's full thrust: what is left of it on a tired battery, and while steering."""
_WEAKEST_BRAKING = 1.0
"""m/s2."""
_WORSE_THAN_PLANNED = 0.1
"""m. A course may itself dive nearer to the ground than a recovery would allow."""


class Recovery(NamedTuple):
    """What a vehicle can do to save itself."""

    floor: float = -math.inf
    """The height (m) above which a recovery must end. By default nothing is judged."""
    delay: float = 0.0
    """Seconds until the rotors obey."""
    angular_acceleration: float = 1.0
    righting_rate: float = 1.0
    braking: float = 1.0
    """m/s2 upward."""
    reach: float = 0.0
    """rad of lean at which canted rotors still push straight up, with thrust to spare."""


def recovery_for(airframe: AirframeModel, tuning: Tuning) -> Recovery:
    angular_acceleration = _TORQUE_SHARE * tuning.envelope.angular_acceleration
    return Recovery(
        delay=_LINK_DELAY + 2.0 * airframe.geometry.lag,
        angular_acceleration=angular_acceleration,
        righting_rate=min(math.sqrt(angular_acceleration) / 2.0, _FASTEST_RIGHTING),
        braking=max(_THRUST_SHARE * tuning.envelope.thrust_ceiling - airframe.body.gravity, _WEAKEST_BRAKING),
        reach=airframe.geometry.side_reach / 2.0,
    )


@jitable
def height_lacking(recovery: Recovery, gravity: float, seen: Observation, wanted: Motion) -> float:
    """By how much (m) a recovery that began now would end too low. Up to zero it is in time."""
    state = seen.state
    body_axis = observed_axis(seen).value
    axis = state.attitude.rotate(body_axis)
    axis_rate = state.attitude.rotate(body_axis | state.rate)
    lowest = -state.position.z - _drop(recovery, gravity, axis, axis_rate, state.velocity.z)

    demand = E3 * gravity - wanted.acceleration
    size = max(norm(demand), 1.0)
    planned = _drop(recovery, gravity, demand / size, wanted.jerk / -size, wanted.velocity.z)
    return min(recovery.floor, -wanted.position.z - planned - _WORSE_THAN_PLANNED) - lowest


@jitable
def _drop(recovery: Recovery, gravity: float, axis: Vector, axis_rate: Vector, sinking: float) -> float:
    """m, for a thrust axis that moves so in world axes."""
    turning = axis_rate - axis * dot(axis_rate, axis)
    tipping = norm(turning) if turning.z < 0.0 else 0.0
    stopping = tipping / recovery.angular_acceleration
    widest = atan2(norm((axis.x, axis.y)), axis.z) + tipping * (recovery.delay + stopping / 2.0)
    beyond = min(widest, math.pi) - recovery.reach - _USEFUL_LEAN
    falling = recovery.delay + (stopping + beyond / recovery.righting_rate if beyond > 0.0 else 0.0)
    speed = sinking + gravity * falling
    return max((sinking + speed) / 2.0 * falling + max(speed, 0.0) ** 2 / (2.0 * recovery.braking), 0.0)
