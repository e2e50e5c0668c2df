"""How a rotor's thrust follows its throttle: the curve, and the lag."""

import math
from typing import NamedTuple

from gacore._compiler import jitable
from gacore.elementary import expm1
from gacore.geometry import MountedRotor
from gacore.limits import clamp


class Settling(NamedTuple):
    """The shares of a rotor's gap to its command that are left after a step, and on average during it."""

    at_the_end: float
    on_average: float


@jitable
def thrust_share(throttle: float, curve: float) -> float:
    """The share of full thrust that a throttle gives. Both are negative for a reversed rotor."""
    return throttle * abs(throttle) * curve + throttle * (1.0 - curve)


def thrust_slope(throttle: float, curve: float) -> float:
    """The derivative of `thrust_share`."""
    return 1.0 + curve * (2.0 * abs(throttle) - 1.0)


@jitable
def throttle_for(share: float, curve: float) -> float:
    """The inverse of `thrust_share`."""
    if share == 0.0:
        return 0.0
    return 2.0 * share / (1.0 - curve + math.sqrt((1.0 - curve) ** 2 + 4.0 * curve * abs(share)))


@jitable
def thrust_at(rotor: MountedRotor, throttle: float, curve: float) -> float:
    """The steady thrust (N)."""
    return thrust_share(throttle, curve) * rotor.most_thrust


@jitable
def throttle_at(rotor: MountedRotor, thrust: float, curve: float) -> float:
    """The inverse of `thrust_at`."""
    return throttle_for(thrust / rotor.most_thrust, curve)


@jitable
def within_range(rotor: MountedRotor, thrust: float) -> float:
    return clamp(thrust, rotor.least_thrust, rotor.most_thrust)


@jitable
def settling(lag: float, step: float) -> Settling:
    if lag == 0.0:
        return Settling(0.0, 0.0)
    settled = -expm1(-step / lag)
    return Settling(1.0 - settled, settled * lag / step)


@jitable
def step_rotor(rotor: MountedRotor, thrust: float, command: float, left: Settling) -> tuple[float, float]:
    """The thrust (N) after a step of a held command, and its mean over that time."""
    target = within_range(rotor, command)
    gap = target - thrust
    return target - gap * left.at_the_end, target - gap * left.on_average
