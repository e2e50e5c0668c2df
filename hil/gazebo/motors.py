"""A vehicle's rotors, made of Gazebo's motor plug-in and of the speeds that PX4 sends it.

That plug-in's thrust goes with the speed squared, and PX4 sends no speed below zero. So a one-way rotor gets
its curve from an idle speed. A reversible one has two channels, whose speeds go opposite ways from the
middle, and plug-ins that push against one another.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gacore.motors import thrust_share
from hil.parameters.derivation import hover_thrust
from hil.scenario import Vehicle

TOP_SPEED = 1000
"""rad/s: the most that PX4's SIM_GZ_EC_MAX takes."""


class Propeller(NamedTuple):
    """One motor plug-in."""

    channel: int
    """Counted from 0."""
    constant: float
    """N per (rad/s)^2 along the rotor's axis. Negative if it pushes the other way."""
    top_speed: float = TOP_SPEED
    """It turns no faster, whatever it is sent."""


class Motor(NamedTuple):
    """All that stands for one rotor. Its own channel has its index."""

    propellers: tuple[Propeller, ...]
    idle: int
    """The speed on its channel at the least throttle."""
    backward_channel: int | None = None
    """Of a reversible rotor. Its speed falls as the throttle rises."""

    def throttle(self, speed: float) -> float:
        """The throttle for which PX4 sends this speed on the rotor's own channel."""
        share = max(speed - self.idle, 0.0) / (TOP_SPEED - self.idle)
        return share if self.backward_channel is None else 2.0 * share - 1.0


def motors_of(vehicle: Vehicle) -> list[Motor]:
    rotors = vehicle.rotors
    spare = iter(range(len(rotors.positions), 2 * len(rotors.positions)))
    idle = idle_speed(vehicle)
    return [
        _reversible(channel, next(spare), most, rotors.curve)
        if is_reversible
        else Motor((Propeller(channel, most / TOP_SPEED**2),), idle)
        for channel, (most, is_reversible) in enumerate(
            zip(rotors.max_thrusts(), rotors.reversibles(), strict=True)
        )
    ]


def idle_speed(vehicle: Vehicle) -> int:
    """That with which the vehicle hovers at its own throttle. It is above zero, which means disarmed."""
    throttle = hover_thrust(vehicle, 0.0)
    speed = math.sqrt(thrust_share(throttle, vehicle.rotors.curve))
    return max(round(TOP_SPEED * (speed - throttle) / (1.0 - throttle)), 1)


def _reversible(forward: int, backward: int, most_thrust: float, curve: float) -> Motor:
    """It has the curve exactly.

    For a throttle u the speeds are (1 + u)/2 and (1 - u)/2 of the top one, and their squares differ by u.
    Cut off at one half they differ by (2u - u|u|)/4, which is taken off to bend the curve.
    """
    constant = most_thrust / TOP_SPEED**2
    straight, bent = (1.0 + curve) * constant, 4.0 * curve * constant
    propellers = [Propeller(forward, straight), Propeller(backward, -straight)]
    if bent:
        propellers += [Propeller(forward, -bent, TOP_SPEED / 2), Propeller(backward, bent, TOP_SPEED / 2)]
    return Motor(tuple(propellers), 0, backward)


def throttles(motors: Sequence[Motor], speeds: Sequence[float]) -> list[float]:
    """Each rotor's, from the speeds on all channels. Those are all zero while PX4 is disarmed."""
    if not any(speeds):
        return [0.0] * len(motors)
    return [motor.throttle(speed) for motor, speed in zip(motors, speeds, strict=False)]
