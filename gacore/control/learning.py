"""Learns what a vehicle's file cannot say: the real tilt, the thrust's gain, rotor drag and the wind.

An extended Kalman filter compares the change of the velocity with what thrust and air should have given.
A gust and a wrong tilt push alike. They are told apart in that the tilt can go wrong only as the servo is
told to move, and then stays wrong and turns with the vehicle.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gacore._compiled import jitable, outlined
from gacore.airframe import Airframe, drag_force, net_tilt, net_tilt_jet, thrust_axis
from gacore.algebra import E1, E2, E3, ZERO_VECTOR, Vector, dot, norm
from gacore.jets import Jet
from gacore.limits import clamp
from gacore.rigid_body import State

__all__ = ["Learnt"]

PERIOD = 0.015
"""The least time (s) between two lessons."""
TOLERATED_TILT_ERROR = math.radians(12.0)
"""Of the whole thrust's direction."""
_TOLERATED_GAIN_ERROR = 0.12
_PROOF = math.radians(10.0)
"""The integral (rad s) of the error beyond the tolerated one that convicts a servo."""

# The filter's states, and with each its first standard deviation and that of a second's random walk.
_THRUST, _TILT, _MOTION, _EDGEWISE, _AXIAL, _WIND, _STEADY, _GUST, _STATES = 0, 1, 2, 3, 4, 5, 7, 9, 12
_FIRST = (0.1, 0.06, 0.3, 0.2, 0.2, 3.0, 3.0, 1.0, 1.0, 0.5, 0.5, 0.5)
_WALK = (0.004, 0.002, 0.0, 0.004, 0.004, 0.2, 0.2, 0.08, 0.08, 0.0, 0.0, 0.0)
_GUST_SIZE, _GUST_TIME = 0.5, 1.5
_TILT_WALK, _MOTION_WALK = 0.05, 0.5
"""The same for a radian of the servo's commanded travel."""
_MOTION_MEMORY = 2.0
_VELOCITY_NOISE = 0.1
"""m/s in a second, from the accelerometer's noise and the estimator's corrections."""
_MEAN, _BEFORE, _SLOPES, _SPREAD = range(_STATES, _STATES + 4)

Belief = NDArray[np.float64]
"""The covariance, then a row for the mean, then three to work in."""


class Learnt(NamedTuple):
    """How the vehicle and its air differ from the airframe's model. The default is not at all."""

    thrust_error: float = 0.0
    """The share by which the thrust per mass is more than modelled."""
    tilt_error: float = 0.0
    """The real tilt less the modelled one (rad), when the latter is `at_tilt`."""
    at_tilt: float = 0.0
    motion_error: float = 0.0
    """The share by which the servo turns more than modelled: -1 if it is stuck, -2 if it is reversed."""
    edgewise_drag: float = 0.0
    axial_drag: float = 0.0
    """These two are accelerations per velocity (1/s), across the thrust axis and along it."""
    wind: Vector = ZERO_VECTOR
    servo_doubt: float = 0.0
    """How long and how far the tilt has been wrong. From 1 on, the servo has failed."""


class Window(NamedTuple):
    """The start of the time that the next lesson covers, and the modelled thrust's impulse (N s) since."""

    time: float
    state: State
    impulse: float = 0.0


def first_belief(airframe: Airframe) -> Belief:
    belief = np.zeros((_SPREAD + 1, _STATES))
    belief[:_STATES] = np.diag(np.square(_FIRST))
    if airframe.servo.min_angle == airframe.servo.max_angle:
        belief[_TILT, _TILT] = 0.0
    return belief


@jitable
def real_tilt(learnt: Learnt, modelled: Jet[float]) -> Jet[float]:
    error = learnt.tilt_error + learnt.motion_error * (modelled.value - learnt.at_tilt)
    gain = 1.0 + learnt.motion_error
    return Jet(modelled.value + error, modelled.rate * gain, modelled.acceleration * gain)


@jitable
def learnt_push(airframe: Airframe, learnt: Learnt, axis: Vector, thrust: float, velocity: Vector) -> Vector:
    """What is learnt on top of a thrust (N) against `axis` and still-air drag: m/s2, world axes."""
    drag = drag_force(airframe.drag, velocity - learnt.wind) - drag_force(airframe.drag, velocity)
    along = dot(velocity, axis) * (learnt.edgewise_drag - learnt.axial_drag)
    pushed = (drag - axis * (thrust * learnt.thrust_error)) / airframe.body.mass
    return pushed + axis * along - velocity * learnt.edgewise_drag


@outlined
def learn(
    airframe: Airframe, belief: Belief, learnt: Learnt, window: Window, time: float, state: State, tilt: float
) -> Learnt:
    """Take in the time since `window` began. `tilt` is the servo's modelled angle now."""
    span, travel, mean, mass = time - window.time, tilt - learnt.at_tilt, belief[_MEAN], airframe.body.mass
    _predict(belief, span, travel, airframe.servo.min_angle < airframe.servo.max_angle)

    before, thrust = window.state, window.impulse / span
    midway = real_tilt(learnt, Jet(tilt - travel / 2.0, 0.0, 0.0)).value
    net = net_tilt_jet(airframe.rotors, Jet(midway, 1.0, 0.0))
    own = thrust_axis(net.value)
    ahead = Vector(own.z, 0.0, -own.x) * net.rate
    axis = (before.attitude.rotate(own) + state.attitude.rotate(own)) * 0.5
    ahead = (before.attitude.rotate(ahead) + state.attitude.rotate(ahead)) * 0.5
    velocity = (before.velocity + state.velocity) * 0.5
    expected = (drag_force(airframe.drag, velocity) - axis * thrust) / mass + E3 * airframe.body.gravity
    expected = expected + learnt_push(airframe, learnt, axis, thrust, velocity)
    expected = expected + Vector(
        mean[_STEADY] + mean[_GUST], mean[_STEADY + 1] + mean[_GUST + 1], mean[_GUST + 2]
    )
    surprise = (state.velocity - before.velocity) / span - expected

    air, along, lift = velocity - learnt.wind, axis * dot(velocity, axis), thrust / mass
    airspeed, slopes = norm(air) + 1e-3, belief[_SLOPES]
    for index in range(_STATES):
        belief[_BEFORE, index] = mean[index]
    for row, unit in enumerate((E1, E2, E3)):
        by_wind = (unit * airspeed + air * (air[row] / airspeed)) * (airframe.drag / mass)
        slopes[_THRUST], slopes[_TILT] = -axis[row] * lift, ahead[row] * lift * (1.0 + learnt.thrust_error)
        slopes[_MOTION] = -slopes[_TILT] * travel / 2.0
        slopes[_EDGEWISE], slopes[_AXIAL] = along[row] - velocity[row], -along[row]
        slopes[_WIND], slopes[_WIND + 1] = by_wind.x, by_wind.y
        slopes[_STEADY], slopes[_STEADY + 1] = unit.x, unit.y
        slopes[_GUST], slopes[_GUST + 1], slopes[_GUST + 2] = unit
        _correct(belief, surprise[row], _VELOCITY_NOISE**2 / span)

    mean[_THRUST], mean[_MOTION] = clamp(mean[_THRUST], -0.4, 0.4), clamp(mean[_MOTION], -2.2, 1.0)
    mean[_TILT] = clamp(tilt + mean[_TILT], -1.5, 1.5) - tilt
    mean[_EDGEWISE], mean[_AXIAL] = clamp(mean[_EDGEWISE], -0.2, 2.0), clamp(mean[_AXIAL], -0.2, 2.0)
    astray = net_tilt(airframe.rotors, tilt + mean[_TILT]) - net_tilt(airframe.rotors, tilt)
    excess = abs(astray) - TOLERATED_TILT_ERROR - _TOLERATED_GAIN_ERROR * abs(tilt)
    doubt = max(learnt.servo_doubt + excess * span / _PROOF, 0.0)
    wind = Vector(mean[_WIND], mean[_WIND + 1], 0.0)
    return Learnt(mean[_THRUST], mean[_TILT], tilt, mean[_MOTION], mean[_EDGEWISE], mean[_AXIAL], wind, doubt)


@jitable
def _predict(belief: Belief, span: float, travel: float, has_servo: bool) -> None:
    for index in range(_STATES + 1):  # the mean's row too
        belief[index, _TILT] += belief[index, _MOTION] * travel
    for index in range(_STATES):
        belief[_TILT, index] += belief[_MOTION, index] * travel
    for index in range(_STATES):
        belief[index, index] += _WALK[index] ** 2 * span * (has_servo or index != _TILT)
    belief[_TILT, _TILT] += _TILT_WALK**2 * abs(travel)
    belief[_MOTION, _MOTION] += _MOTION_WALK**2 * abs(travel)
    # A servo that has worked so far can fail at any time.
    _forget(belief, _MOTION, span / _MOTION_MEMORY, _FIRST[_MOTION])
    for index in range(_GUST, _STATES):
        _forget(belief, index, span / _GUST_TIME, _GUST_SIZE)


@jitable
def _forget(belief: Belief, state: int, share: float, size: float) -> None:
    """Let a state decay toward zero, and its standard deviation toward `size`."""
    kept = 1.0 / (1.0 + share)
    for index in range(_STATES + 1):
        belief[index, state] *= kept
    for index in range(_STATES):
        belief[state, index] *= kept
    belief[state, state] += size * size * (1.0 - kept * kept)


@jitable
def _correct(belief: Belief, surprise: float, noise: float) -> None:
    """One scalar measurement. `surprise` is against the mean as it was before this lesson."""
    variance = noise
    for row in range(_STATES):
        total = 0.0
        for column in range(_STATES):
            total += belief[row, column] * belief[_SLOPES, column]
        belief[_SPREAD, row] = total
        variance += total * belief[_SLOPES, row]
        surprise -= (belief[_MEAN, row] - belief[_BEFORE, row]) * belief[_SLOPES, row]
    for row in range(_STATES):
        gain = belief[_SPREAD, row] / variance
        belief[_MEAN, row] += gain * surprise
        for column in range(_STATES):
            belief[row, column] -= gain * belief[_SPREAD, column]
