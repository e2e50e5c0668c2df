"""A model of what lies between a command and the airframe: delay, the autopilot's rate loop, lag, servo.

State: each rotor's thrust f, and the servo's angle and rate. With the order that is in force, the body rate W
and the gains of the autopilot's rate loop,

    command = ordered thrusts - Kp (W - ordered W) - Kd (dW/dt - ordered dW/dt)
    df/dt   = (command, within the rotors' limits - f) / lag

The servo is of second order, with limits on its rate and its travel.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gacore._compiled import jitable, outlined
from gacore._rows import read_row, row_of, write_row
from gacore._shapes import conform
from gacore.airframe import (
    EACH,
    Airframe,
    PerRotor,
    Rotors,
    Wrench,
    rotor_torque,
    rotor_wrench,
    step_rotors,
    step_servo,
    thrust_axis,
)
from gacore.algebra import ZERO_BIVECTOR, Bivector
from gacore.control.learning import Learnt, real_tilt
from gacore.jets import Jet
from gacore.per_rotor import filled
from gacore.rigid_body import angular_acceleration

__all__ = ["InnerLoop", "Order"]

_NO_GAIN = (EACH * 0.0, EACH * 0.0, EACH * 0.0)
_ORDERS_KEPT = 1024
"""Four seconds of them at 250 Hz, which is as far as the predictor reaches."""
_TILT_SMOOTHING = 0.012
"""Seconds: the time constant of the filter on the servo's acceleration. It spans a command or two."""


class InnerLoop(NamedTuple):
    """How the autopilot goes on adjusting the rotors between our commands. The default does nothing."""

    rate_gain: tuple[PerRotor, PerRotor, PerRotor] = _NO_GAIN
    """N that each rotor loses for each rad/s about x, y and z above the rate that an order assumed."""
    acceleration_gain: tuple[PerRotor, PerRotor, PerRotor] = _NO_GAIN
    """The same for each rad/s2."""
    tilt_delay: float = 0.0
    """How much later than the rest of an order the tilt arrives on average, s."""


class Order(NamedTuple):
    """Rotor thrusts (N) that hold at a body rate and angular acceleration, and a tilt (rad)."""

    thrusts: PerRotor
    rate: Bivector
    acceleration: Bivector
    tilt: float


def fitted(inner: InnerLoop, rotors: Rotors) -> InnerLoop:
    """The same inner loop in floats, with the default gains made as long as the rotors are many."""
    none = (filled(rotors.reaction, 0.0),) * 3
    gains = (none if gain is _NO_GAIN else gain for gain in inner[:2])
    return conform((*gains, inner.tilt_delay), InnerLoop(none, none), "inner")


class CommandHistory(NamedTuple):
    """A ring of the latest orders, each with the time at which it takes effect."""

    times: NDArray[np.float64]
    rows: NDArray[np.float64]
    written: NDArray[np.int64]
    """One number: how many orders have been recorded."""


class Actuators(NamedTuple):
    """The rotors' thrusts (N) and the servo's angle (rad), as modelled."""

    thrusts: PerRotor
    tilt: Jet[float]


class DriveStep(NamedTuple):
    """The actuators after a step, and their mean wrench during it."""

    actuators: Actuators
    wrench: Wrench


def steady_history(order: Order) -> CommandHistory:
    """A history in which this order has always held."""
    rows = np.tile(row_of(order), (_ORDERS_KEPT, 1))
    return CommandHistory(np.full(_ORDERS_KEPT, -np.inf), rows, np.zeros(1, np.int64))


@jitable
def record(history: CommandHistory, time: float, order: Order) -> None:
    index = history.written[0] % _ORDERS_KEPT
    history.times[index] = time
    write_row(history.rows, index, order)
    history.written[0] += 1


@jitable
def order_at(history: CommandHistory, time: float, like: PerRotor) -> Order:
    """The order in force at `time`. `like` has a number for each rotor."""
    newest = history.written[0] - 1
    index = newest
    while index > newest - _ORDERS_KEPT + 1 and history.times[index % _ORDERS_KEPT] > time:
        index -= 1
    return read_row(history.rows, index % _ORDERS_KEPT, Order(like, ZERO_BIVECTOR, ZERO_BIVECTOR, 0.0))


@outlined
def step_drive(
    airframe: Airframe,
    inner: InnerLoop,
    history: CommandHistory,
    actuators: Actuators,
    rate: Bivector,
    outside_torque: Bivector,
    learnt: Learnt,
    time: float,
    step: float,
) -> DriveStep:
    """Advance the model by `step` seconds from `time`."""
    middle = time + step / 2.0
    order = order_at(history, middle, actuators.thrusts)
    before = real_tilt(learnt, actuators.tilt).value
    torque = rotor_torque(airframe.rotors, actuators.thrusts, thrust_axis(before)) + outside_torque
    excess_rate = rate - order.rate
    excess_acceleration = angular_acceleration(airframe.body.inertia, rate, torque) - order.acceleration
    command = order.thrusts
    for axis in range(3):
        command = command - inner.rate_gain[axis] * excess_rate[axis]
        command = command - inner.acceleration_gain[axis] * excess_acceleration[axis]
    thrusts, mean = step_rotors(airframe.rotors, actuators.thrusts, command, step)
    tilt = step_servo(
        airframe.servo, actuators.tilt, order_at(history, middle - inner.tilt_delay, thrusts).tilt, step
    )
    if airframe.servo.frequency < math.inf:
        # Each new command is a small step, whose kick is no motion for the fuselage to follow.
        smoothed = tilt.acceleration + (actuators.tilt.acceleration - tilt.acceleration) / (
            1.0 + step / _TILT_SMOOTHING
        )
        tilt = Jet(tilt.value, tilt.rate, smoothed)
    mean_tilt = (before + real_tilt(learnt, tilt).value) / 2.0
    return DriveStep(Actuators(thrusts, tilt), rotor_wrench(airframe.rotors, mean, mean_tilt))
