"""A model of what lies between a command and the airframe: delay, the autopilot's rate loop, lag, servo.

State: each rotor's thrust f, and the hinges' tilts with their rates. With the order that is in force, the
body rate W and the gains of the autopilot's rate loop,

    command = ordered thrusts - Kp (W - ordered W) - Kd (dW/dt - ordered dW/dt)
    df/dt   = (command, within the rotors' limits - f) / lag

Each tilt follows its order as a servo of second order does, after a dead time and with a limit on its rate.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gacore._compiled import jitable, outlined, specialised
from gacore._rows import read_row, ring_length, ring_place, row_of, write_row
from gacore._shapes import conform
from gacore.airframe import (
    EACH,
    Airframe,
    PerRotor,
    Rotors,
    Servo,
    Wrench,
    has_no_mounts,
    net_axis,
    rotor_axes,
    rotor_torque,
    rotor_wrench,
    side_force_of,
    step_rotors,
    step_servo,
)
from gacore.algebra import ZERO_BIVECTOR, Bivector, Vector
from gacore.control.learning import Learnt, real_tilt
from gacore.jets import Jet
from gacore.mounts import Tilts
from gacore.per_rotor import filled
from gacore.rigid_body import angular_acceleration

__all__ = ["InnerLoop", "Order"]

_NO_GAIN = (EACH * 0.0, EACH * 0.0, EACH * 0.0)
ORDERS_KEPT = 1024
"""Four seconds of them at 250 Hz, which is as far as the predictor reaches."""
_TILT_SMOOTHING = 0.012
"""Seconds: the time constant of the filter on the servo's acceleration. It spans a command or two."""
_HINGE_SMOOTHING = 0.08
"""The same for `mounts`, whose hinges also follow the gusts. The fuselage is not to jerk at each."""
_smoothing: Callable[[Rotors], float] = specialised(
    lambda rotors: _HINGE_SMOOTHING, lambda rotors: _TILT_SMOOTHING, has_no_mounts
)


class InnerLoop(NamedTuple):
    """How the autopilot goes on adjusting the rotors between our commands. The default does nothing."""

    rate_gain: tuple[PerRotor, PerRotor, PerRotor] = _NO_GAIN
    """N that each rotor loses for each rad/s about x, y and z above the rate that an order assumed."""
    acceleration_gain: tuple[PerRotor, PerRotor, PerRotor] = _NO_GAIN
    """The same for each rad/s2."""
    tilt_delay: float = 0.0
    """How much later than the rest of an order the tilt arrives on average, s."""


class Order(NamedTuple):
    """Rotor thrusts (N) that hold at a body rate and angular acceleration, and the hinges' tilts (rad)."""

    thrusts: PerRotor
    rate: Bivector
    acceleration: Bivector
    tilt: float
    right_tilt: float = 0.0
    twist_tilt: float = 0.0


@jitable
def ordered_tilts(order: Order) -> Tilts:
    return Tilts(order.tilt, order.right_tilt, order.twist_tilt)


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
    """The rotors' thrusts (N) and the hinges' three tilts (rad), as modelled."""

    thrusts: PerRotor
    tilt: Jet[float]
    right_tilt: Jet[float]
    twist_tilt: Jet[float]


class DriveStep(NamedTuple):
    """The actuators after a step, and their mean wrench during it."""

    actuators: Actuators
    wrench: Wrench
    axis: Vector
    side_force: Vector


@jitable
def real_tilts(learnt: Learnt, actuators: Actuators) -> Jet[Tilts]:
    """Where the hinges are estimated to be."""
    forward = real_tilt(learnt, actuators.tilt)
    right = actuators.right_tilt
    twist = actuators.twist_tilt
    return Jet(
        Tilts(forward.value, right.value, twist.value),
        Tilts(forward.rate, right.rate, twist.rate),
        Tilts(forward.acceleration, right.acceleration, twist.acceleration),
    )


def steady_history(order: Order, orders_kept: float = ORDERS_KEPT) -> CommandHistory:
    """A history in which this order has always held."""
    length = ring_length(orders_kept)
    return CommandHistory(
        np.full(length, -np.inf), np.tile(row_of(order), (length, 1)), np.zeros(1, np.int64)
    )


@jitable
def record(history: CommandHistory, time: float, order: Order) -> None:
    index = ring_place(history.times, history.written[0])
    history.times[index] = time
    write_row(history.rows, index, order)
    history.written[0] += 1


@jitable
def order_at(history: CommandHistory, time: float, like: PerRotor) -> Order:
    """The order in force at `time`. `like` has a number for each rotor."""
    newest = history.written[0] - 1
    index = newest
    while index > newest - len(history.times) + 1 and history.times[ring_place(history.times, index)] > time:
        index -= 1
    shape = Order(like, ZERO_BIVECTOR, ZERO_BIVECTOR, 0.0, 0.0, 0.0)
    return read_row(history.rows, ring_place(history.times, index), shape)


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
    rotors = airframe.rotors
    before = real_tilts(learnt, actuators).value
    torque = rotor_torque(rotors, actuators.thrusts, rotor_axes(rotors, before)) + outside_torque
    excess_rate = rate - order.rate
    excess_acceleration = angular_acceleration(airframe.body.inertia, rate, torque) - order.acceleration
    command = order.thrusts
    for axis in range(3):
        command = command - inner.rate_gain[axis] * excess_rate[axis]
        command = command - inner.acceleration_gain[axis] * excess_acceleration[axis]
    thrusts, mean = step_rotors(rotors, actuators.thrusts, command, step)

    servo = airframe.servo
    reaching_servos = order_at(history, middle - inner.tilt_delay - servo.delay, thrusts)
    after = Actuators(
        thrusts,
        step_tilt(rotors, servo, actuators.tilt, reaching_servos.tilt, step),
        _step_other_tilt(rotors, servo, actuators.right_tilt, reaching_servos.right_tilt, step),
        _step_other_tilt(rotors, servo, actuators.twist_tilt, reaching_servos.twist_tilt, step),
    )
    midway = (before + real_tilts(learnt, after).value) * 0.5
    return DriveStep(
        after, rotor_wrench(rotors, mean, midway), net_axis(rotors, midway), side_force_of(rotors, mean)
    )


@jitable
def step_tilt(rotors: Rotors, servo: Servo, before: Jet[float], command: float, step: float) -> Jet[float]:
    tilt = step_servo(servo, before, command, step)
    if servo.frequency == math.inf:
        return tilt
    # Each new command is a small step, whose kick is no motion for the fuselage to follow.
    kept = (before.acceleration - tilt.acceleration) / (1.0 + step / _smoothing(rotors))
    return Jet(tilt.value, tilt.rate, tilt.acceleration + kept)


def step_free_tilt(
    rotors: Rotors, servo: Servo, before: Jet[float], command: float, step: float
) -> Jet[float]:
    """The servo's travel is that of the forward tilt. The other orders have been kept within theirs."""
    free = Servo(servo.frequency, servo.damping, servo.max_rate, -math.inf, math.inf, servo.delay)
    return step_tilt(rotors, free, before, command, step)


_step_other_tilt = specialised(
    step_free_tilt, lambda rotors, servo, before, command, step: before, has_no_mounts
)
