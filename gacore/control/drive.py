"""A model of what lies between a command and the airframe: delay, the autopilot's rate loop, lag, servo.

State: each rotor's thrust f, and each hinge's angle with its rate. With the order that is in force, the
body rate W and the gains of the autopilot's rate loop,

    command = ordered thrusts - Kp (W - ordered W) - Kd (dW/dt - ordered dW/dt)
    df/dt   = (command, within the rotors' limits - f) / lag

Where we command the motors, our `gyro_loop` takes the place of those two terms.

Each hinge follows its order as a servo of second order does, after a dead time and with a limit on its rate.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gacore._compiler import (
    Items,
    Slots,
    conform,
    jitable,
    outlined,
    read_row,
    ring_length,
    ring_place,
    row_of,
    scratch,
    write_row,
)
from gacore.airframe_model import AirframeModel
from gacore.algebra import ZERO_BIVECTOR, Bivector, Vector, dot
from gacore.control.blend import Blend
from gacore.control.gyro_loop import GyroLoop, correction, free_correction, lead
from gacore.control.learning import Learnt, real_tilt
from gacore.control_allocation import Allocation
from gacore.geometry import UNTURNED, Geometry, Wrench, rotor_load, side_force_in, tilts_only_forward, turn_by
from gacore.jets import Jet, constant
from gacore.motors import settling, step_rotor
from gacore.net_thrust import net_axis
from gacore.per_rotor import PerRotor, per_rotor
from gacore.rigid_body import angular_acceleration
from gacore.servo import Servo, step_servo
from gacore.tilts import UPRIGHT, Tilts, forward_part

__all__ = ["InnerLoop", "Order"]

_NO_GAIN = (PerRotor(0.0, 0.0, 0.0, 0.0),) * 3
ORDERS_KEPT = 1024
"""Four seconds of them at 250 Hz, which is as far as the predictor reaches."""
_TILT_SMOOTHING = 0.012
"""Seconds: the time constant of the filter on the servo's acceleration. It spans a command or two."""
_HINGE_SMOOTHING = 0.08
"""The same where hinges also yaw or push right, following each gust. The fuselage is not to jerk at each."""
_STILL = constant(0.0)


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
    angles: Sequence[float] = ()
    """Each hinge's own, where they are free. The tilts are then zero."""


@jitable
def ordered_tilts(order: Order) -> Tilts:
    return Tilts(order.tilt, order.right_tilt, order.twist_tilt)


@jitable
def ordered_angle(geometry: Geometry, order: Order, hinge: int) -> float:
    if len(order.angles) > 0:
        return order.angles[hinge]
    return dot(geometry.hinges[hinge].share, ordered_tilts(order))


class Issued(NamedTuple):
    """A command as an order for the rotors."""

    is_finite: bool
    """If not, the order has not been recorded and must not be sent."""
    blend: Blend
    allocation: Allocation
    order: Order


class RotorGains(NamedTuple):
    """One rotor's part in an `InnerLoop`."""

    rate: Bivector
    acceleration: Bivector


class AutopilotModel(NamedTuple):
    """An `InnerLoop` as compiled code takes it."""

    rotors: Items[RotorGains]
    tilt_delay: float
    gyro: GyroLoop = GyroLoop()
    """Ours, where we command the motors."""


def autopilot_model(inner: InnerLoop | GyroLoop, geometry: Geometry) -> AutopilotModel:
    """Raises `TypeError` unless there is a gain for each rotor. The default ones fit any number."""
    if isinstance(inner, GyroLoop):
        return autopilot_model(InnerLoop(tilt_delay=inner.tilt_delay), geometry)._replace(gyro=inner)
    none = (per_rotor([0.0] * len(geometry.rotors)),) * 3
    gains = (none if gain is _NO_GAIN else gain for gain in inner[:2])
    rate, acceleration, delay = conform((*gains, inner.tilt_delay), InnerLoop(none, none), "inner")
    return AutopilotModel(Items(map(RotorGains, map(Bivector, *rate), map(Bivector, *acceleration))), delay)


class CommandHistory(NamedTuple):
    """A ring of the latest orders, each with the time at which it takes effect."""

    times: NDArray[np.float64]
    rows: NDArray[np.float64]
    written: NDArray[np.int64]
    """One number: how many orders have been recorded."""


class Actuators(NamedTuple):
    """Each rotor's thrust (N) and each hinge's angle (rad), as modelled."""

    thrusts: Slots[float]
    hinges: Slots[Jet[float]]


class DriveStep(NamedTuple):
    """What the actuators gave on average during a step."""

    wrench: Wrench
    axis: Vector
    side_force: Vector


def ordered_angles(geometry: Geometry, order: Order) -> list[float]:
    return [ordered_angle(geometry, order, hinge) for hinge in range(len(geometry.hinges))]


def steady_actuators(geometry: Geometry, order: Order) -> Actuators:
    """Those that have long had this order."""
    return Actuators(Slots(order.thrusts), Slots.of(map(constant, ordered_angles(geometry, order)), _STILL))


@jitable
def tilts_of_hinges(geometry: Geometry, hinges: Slots[Jet[float]]) -> Jet[Tilts]:
    """The tilts that come nearest to these angles."""
    value = rate = acceleration = UPRIGHT
    for index in range(len(geometry.hinges)):
        weight = geometry.hinges[index].weight
        angle = hinges[index]
        value = value + weight * angle.value
        rate = rate + weight * angle.rate
        acceleration = acceleration + weight * angle.acceleration
    return Jet(value, rate, acceleration)


@jitable
def real_tilts(learnt: Learnt, modelled: Jet[Tilts]) -> Jet[Tilts]:
    """Where the hinges are estimated to be."""
    forward = real_tilt(learnt, forward_part(modelled))
    value, rate, acceleration = modelled
    return Jet(
        Tilts(forward.value, value.right, value.twist),
        Tilts(forward.rate, rate.right, rate.twist),
        Tilts(forward.acceleration, acceleration.right, acceleration.twist),
    )


def steady_history(order: Order, orders_kept: float = ORDERS_KEPT) -> CommandHistory:
    """A history in which this order has always held."""
    length = ring_length(orders_kept)
    rows = np.tile(row_of(with_slots(order)), (length, 1))
    return CommandHistory(np.full(length, -np.inf), rows, np.zeros(1, np.int64))


def with_slots(order: Order) -> Order:
    """The order as compiled code has it, whatever the number of rotors."""
    thrusts: Any = Slots(order.thrusts)
    return order._replace(thrusts=thrusts, angles=Slots.of(order.angles, 0.0))


@jitable
def record(history: CommandHistory, time: float, order: Order) -> None:
    index = ring_place(history.times, history.written[0])
    history.times[index] = time
    write_row(history.rows, index, order)
    history.written[0] += 1


def amend_newest(history: CommandHistory, order: Order) -> None:
    """Put an order in the place of the one that was recorded last."""
    history.rows[(history.written[0] - 1) % len(history.rows)] = row_of(with_slots(order))


@jitable
def order_at(history: CommandHistory, time: float, like: Any) -> Order:
    """The order in force at `time`, whose thrusts are the history's own. `like` is any `Slots` of floats."""
    newest = history.written[0] - 1
    index = newest
    while index > newest - len(history.times) + 1 and history.times[ring_place(history.times, index)] > time:
        index -= 1
    shape = Order(like, ZERO_BIVECTOR, ZERO_BIVECTOR, 0.0, 0.0, 0.0, like)
    return read_row(history.rows, ring_place(history.times, index), shape)


@outlined
def order_correction(
    airframe: AirframeModel, gain: float, order: Order, excess: Bivector, thrusts: Slots[float]
) -> Slots[float]:
    """The gyro loop's, with the hinges where this order sends them."""
    if len(order.angles) > 0:
        return free_correction(airframe, gain, order.thrusts, order.angles, excess, thrusts)
    return correction(airframe, gain, ordered_tilts(order), excess, thrusts)


@outlined
def step_drive(
    airframe: AirframeModel,
    autopilot: AutopilotModel,
    history: CommandHistory,
    actuators: Actuators,
    rate: Bivector,
    outside_torque: Bivector,
    residual_torque: Bivector,
    learnt: Learnt,
    time: float,
    step: float,
) -> DriveStep:
    """Advance the `actuators` in place, by `step` seconds from `time`.

    `residual_torque` is all that the last states have shown beyond the model, and `outside_torque` what of
    that is believed to last.
    """
    middle = time + step / 2.0
    geometry = airframe.geometry
    thrusts, hinges = actuators
    turns = scratch(UNTURNED, len(hinges))

    before = tilts_of_hinges(geometry, hinges)
    real_before = real_tilts(learnt, before).value
    error = real_before.forward - before.value.forward
    angles_before = scratch(0.0, len(hinges))
    for index in range(len(hinges)):
        hinge = geometry.hinges[index]
        angles_before[index] = hinges[index].value
        turns[index] = turn_by(hinges[index].value + hinge.share.forward * error)
        reaching_it = order_at(history, middle - autopilot.tilt_delay - hinge.servo.delay, thrusts)
        command = ordered_angle(geometry, reaching_it, index)
        hinges[index] = step_hinge(geometry, hinge.servo, hinges[index], command, step)

    order = order_at(history, middle, thrusts)
    gyro = autopilot.gyro
    # Our loop's gain times its lag is near 1, so the modelled acceleration alone would feed on itself.
    torque = rotor_load(geometry, thrusts, turns).torque + (
        residual_torque if gyro.gain > 0.0 else outside_torque
    )
    excess_rate = rate - order.rate
    acceleration = angular_acceleration(airframe.body.inertia, rate, torque)
    excess_acceleration = acceleration - order.acceleration
    left = settling(geometry.lag, step)
    mean = scratch(0.0, len(thrusts))
    changes = scratch(0.0, len(thrusts))
    if gyro.gain > 0.0:
        excess = excess_rate - acceleration * gyro.lag + lead(gyro, order.acceleration)
        order_correction(airframe, gyro.gain, order, excess, changes)
    for index in range(len(thrusts)):
        gains = autopilot.rotors[index]
        command = (
            order.thrusts[index] - dot(gains.rate, excess_rate) - dot(gains.acceleration, excess_acceleration)
        )
        if gyro.gain > 0.0:
            command += changes[index]
        thrusts[index], mean[index] = step_rotor(geometry.rotors[index], thrusts[index], command, left)

    after = tilts_of_hinges(geometry, hinges)
    midway = (real_before + real_tilts(learnt, after).value) * 0.5
    error = midway.forward - (before.value.forward + after.value.forward) * 0.5
    for index in range(len(hinges)):
        angle = (angles_before[index] + hinges[index].value) * 0.5
        turns[index] = turn_by(angle + geometry.hinges[index].share.forward * error)
    force, torque = rotor_load(geometry, mean, turns)
    axis = net_axis(geometry, midway)
    return DriveStep(Wrench(-dot(force, axis), torque), axis, side_force_in(geometry, force))


@jitable
def step_hinge(
    geometry: Geometry, servo: Servo, before: Jet[float], command: float, step: float
) -> Jet[float]:
    """`step_servo`, with the acceleration that the fuselage is to follow."""
    angle = step_servo(servo, before, command, step)
    if servo.frequency == math.inf:
        return angle
    # Each new command is a small step, whose kick is no motion for the fuselage to follow.
    smoothing = _TILT_SMOOTHING if tilts_only_forward(geometry) else _HINGE_SMOOTHING
    kept = (before.acceleration - angle.acceleration) / (1.0 + step / smoothing)
    return Jet(angle.value, angle.rate, angle.acceleration + kept)
