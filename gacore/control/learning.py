"""An extended Kalman filter for what a vehicle's file cannot say: the real tilt, thrust, drag and wind.

State, 12 numbers:
    k        the thrust's relative error
    d        the tilt's error (rad)
    g        the servo's relative gain error
    ce, ca   rotor drag across the thrust axis and along it (1/s)
    w        the wind, north and east (m/s)
    b        a steady acceleration, north and east (m/s2)
    u        the gust's acceleration, north, east and down (m/s2)

Process: d changes by g times the servo's modelled travel. g and u are first-order Gauss-Markov processes,
and the others random walks.

Measurement: the mean acceleration over a window, from the change of the velocity v. With the thrust T, the
mass m, the fuselage's drag D and the thrust axis t in world axes,

    dv/dt = gravity - (1 + k) (T / m) t(tilt + d) + D(v - w) / m - ce (v - (v.t) t) - ca (v.t) t + b + u

Its three components are taken in as sequential scalar updates, so no matrix is inverted.

A gust and a wrong tilt push alike. They are told apart because the tilt can go wrong only as the servo is
told to move, and then stays wrong and turns with the vehicle. A CUSUM test on d detects a failed servo.

The tilt is the forward one. Hinges that only push to the right have a second filter, which only watches.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gacore._compiler import jitable, outlined
from gacore.airframe_model import AirframeModel, drag_force
from gacore.algebra import E1, E2, E3, ZERO_VECTOR, Vector, dot, norm
from gacore.geometry import Geometry
from gacore.jets import Jet
from gacore.limits import clamp
from gacore.net_thrust import net_axis, net_tilts
from gacore.rigid_body import State
from gacore.tilts import FORWARD_TILT, RIGHT_TILT, Tilts

__all__ = ["Learnt"]

UPDATE_PERIOD = 0.015
"""Seconds: the least time between two updates. An update for every state would cost more and add nothing."""
TOLERATED_TILT_ERROR = math.radians(12.0)
"""rad, in the whole thrust's direction. PX4 can still hold a vehicle that is this far off."""
_TOLERATED_GAIN_ERROR = 0.12
"""The share of the tilt that is added to it, for a servo whose calibration is rough."""
_CUSUM_THRESHOLD = math.radians(10.0)
"""rad s of error beyond the tolerated one. A servo that is stuck 45 degrees away reaches it within 0.5 s."""

# Where each part of the state begins.
_THRUST = 0
_TILT = 1
_SERVO_GAIN = 2
_EDGEWISE_DRAG = 3
_AXIAL_DRAG = 4
_WIND = 5
_BIAS = 7
_GUST = 9
_STATE_SIZE = 12

_INITIAL_DEVIATION = (0.1, 0.06, 0.3, 0.2, 0.2, 3.0, 3.0, 1.0, 1.0, 0.5, 0.5, 0.5)
"""The standard deviation of each state at the start, in its own unit."""
_RANDOM_WALK = (0.004, 0.002, 0.0, 0.004, 0.004, 0.2, 0.2, 0.08, 0.08, 0.0, 0.0, 0.0)
"""The process noise: how far each state wanders in one second, as a standard deviation."""
_TILT_WALK = 0.05
"""rad that d wanders in a radian of the servo's travel, as backlash and a crooked linkage make it."""
_SERVO_GAIN_WALK = 0.5
"""The same for g. It is large, so that a servo that sticks is seen within one movement."""
_SERVO_GAIN_CORRELATION = 2.0
"""Seconds. It is short because a servo that has worked so far can fail at any time."""
_GUST_DEVIATION = 0.5
"""m/s2."""
_GUST_CORRELATION = 1.5
"""Seconds."""
_VELOCITY_NOISE = 0.1
"""m/s in a second: the measurement noise, from the accelerometer and the estimator's corrections."""
_NUDGE = 1e-7
"""rad, of the forward difference that gives the whole thrust's turn for the servo's."""
_LEAST_AIRSPEED = 1e-3
"""m/s. It keeps the drag's derivative finite at rest."""

# Bounds on the estimate, which keep a diverging filter from asking the impossible.
_MOST_THRUST_ERROR = 0.4
_SERVO_GAIN_RANGE = (-2.2, 1.0)
"""From a little beyond a reversed servo to one that turns twice as far."""
_WIDEST_TILT = 1.5
"""rad."""
_DRAG_RANGE = (-0.2, 2.0)
"""1/s. A little below zero, so that noise around no drag is not rectified."""


class Learnt(NamedTuple):
    """How the vehicle and its air differ from the airframe's model. The default is not at all."""

    thrust_error: float = 0.0
    """The share by which the thrust per mass is more than modelled."""
    tilt_error: float = 0.0
    """The real tilt less the modelled one (rad), when the latter is `at_tilt`."""
    at_tilt: float = 0.0
    """The servo's modelled angle at the latest update (rad)."""
    motion_error: float = 0.0
    """The share by which the servo turns more than modelled: -1 if it is stuck, -2 if it is reversed."""
    edgewise_drag: float = 0.0
    """Deceleration per velocity across the thrust axis (1/s)."""
    axial_drag: float = 0.0
    """The same along that axis."""
    wind: Vector = ZERO_VECTOR
    """m/s, NED."""
    servo_doubt: float = 0.0
    """The CUSUM of the tilt's error, as a share of its threshold. From 1 on, the servo has failed."""


class KalmanFilter(NamedTuple):
    """The filter's arrays. The last three are scratch space, since compiled code cannot allocate."""

    mean: NDArray[np.float64]
    covariance: NDArray[np.float64]
    predicted_mean: NDArray[np.float64]
    """The mean before this update's first scalar measurement."""
    jacobian: NDArray[np.float64]
    """H: the derivative of one scalar measurement by each state."""
    cross_covariance: NDArray[np.float64]
    """P H'."""


class Window(NamedTuple):
    """The time that the next update will cover."""

    time: float
    """When it began."""
    state: State
    """The vehicle's state then."""
    impulse: float = 0.0
    """Of the modelled thrust since (N s)."""
    side_impulse: Vector = ZERO_VECTOR
    """Likewise of the force across it, in world axes."""


class _WindowMean(NamedTuple):
    """The flight in the middle of a window, in world axes. The measurement is linearised there."""

    velocity: Vector
    thrust: float
    axis: Vector
    """The thrust axis, with the tilt as estimated."""
    force: Vector
    """All of the rotors' (N)."""
    force_by_tilt: Vector
    """How the thrust's direction turns for each radian of the servo."""
    travel: float
    """The servo's modelled travel over the window (rad)."""


def filters_for(geometry: Geometry) -> int:
    """Two where a hinge pushes right, and would not show its failure by a torque."""
    return 1 + any(abs(hinge.share.right) > 2.0 * abs(hinge.share.twist) for hinge in geometry.hinges)


def initial_filters(geometry: Geometry) -> KalmanFilter:
    """Each array has those of all filters, one after another."""
    count = filters_for(geometry)
    vectors = np.zeros((4, count, _STATE_SIZE))
    filters = KalmanFilter(vectors[0], np.zeros((count, _STATE_SIZE, _STATE_SIZE)), *vectors[1:])
    restart_filters(geometry, filters)
    return filters


@jitable
def restart_filters(geometry: Geometry, filters: KalmanFilter) -> None:
    """Make them forget all that they have seen."""
    for index in range(len(filters.mean)):
        for row in range(_STATE_SIZE):
            filters.mean[index, row] = 0.0
            for column in range(_STATE_SIZE):
                filters.covariance[index, row, column] = (
                    _INITIAL_DEVIATION[row] ** 2 if row == column else 0.0
                )
        filters.covariance[index, _TILT, _TILT] *= geometry.served[index]


@jitable
def real_tilt(learnt: Learnt, modelled: Jet[float]) -> Jet[float]:
    """The servo's estimated angle, for the angle that its model gives."""
    error = learnt.tilt_error + learnt.motion_error * (modelled.value - learnt.at_tilt)
    gain = 1.0 + learnt.motion_error
    return Jet(modelled.value + error, modelled.rate * gain, modelled.acceleration * gain)


@jitable
def learnt_push(
    airframe: AirframeModel, learnt: Learnt, axis: Vector, force: Vector, velocity: Vector
) -> Vector:
    """The acceleration that the estimate adds to the model's (m/s2, world axes).

    The model has the rotors' `force` (N), their thrust `axis`, and the drag of still air.
    """
    drag = drag_force(airframe.drag, velocity - learnt.wind) - drag_force(airframe.drag, velocity)
    along = dot(velocity, axis) * (learnt.edgewise_drag - learnt.axial_drag)
    pushed = (drag + force * learnt.thrust_error) / airframe.body.mass
    return pushed + axis * along - velocity * learnt.edgewise_drag


@outlined
def update_filters(
    airframe: AirframeModel,
    filters: KalmanFilter,
    learnt: tuple[Learnt, Learnt],
    window: Window,
    time: float,
    state: State,
    tilts: Tilts,
) -> tuple[Learnt, Learnt]:
    """One prediction and one update of each, over the time since `window` began.

    `tilts` are the hinges' modelled ones now.
    """
    forward, right = learnt
    for index in range(len(filters.mean)):
        kalman = KalmanFilter(
            filters.mean[index],
            filters.covariance[index],
            filters.predicted_mean[index],
            filters.jacobian[index],
            filters.cross_covariance[index],
        )
        is_right = index > 0
        known = Tilts(tilts.forward + (forward.tilt_error if is_right else 0.0), tilts.right, 0.0)
        pattern = RIGHT_TILT if is_right else FORWARD_TILT
        found = _update_filter(
            airframe, kalman, right if is_right else forward, window, time, state, known, pattern
        )
        forward, right = (forward, found) if is_right else (found, right)
    return forward, right


@jitable
def _update_filter(
    airframe: AirframeModel,
    kalman: KalmanFilter,
    learnt: Learnt,
    window: Window,
    time: float,
    state: State,
    tilts: Tilts,
    pattern: Tilts,
) -> Learnt:
    """Of the `tilts` it corrects the one that is 1 in the `pattern`."""
    tilt = dot(tilts, pattern)
    span = time - window.time
    flight = _window_mean(airframe, learnt, window, span, state, tilts, pattern)
    _predict(kalman, span, flight.travel, dot(airframe.geometry.served, pattern) > 0.0)

    measured = (state.velocity - window.state.velocity) / span
    innovation = measured - _expected_acceleration(airframe, kalman, learnt, flight)
    for index in range(_STATE_SIZE):
        kalman.predicted_mean[index] = kalman.mean[index]
    for direction in (E1, E2, E3):
        _fill_jacobian(airframe, kalman, learnt, flight, direction)
        _scalar_update(kalman, dot(innovation, direction), _VELOCITY_NOISE**2 / span)
    _bound_estimate(kalman, tilt)

    mean = kalman.mean
    return Learnt(
        thrust_error=mean[_THRUST],
        tilt_error=mean[_TILT],
        at_tilt=tilt,
        motion_error=mean[_SERVO_GAIN],
        edgewise_drag=mean[_EDGEWISE_DRAG],
        axial_drag=mean[_AXIAL_DRAG],
        wind=Vector(mean[_WIND], mean[_WIND + 1], 0.0),
        servo_doubt=_cusum(airframe, learnt.servo_doubt, pattern, tilt, mean[_TILT], span),
    )


@jitable
def _window_mean(
    airframe: AirframeModel,
    learnt: Learnt,
    window: Window,
    span: float,
    state: State,
    tilts: Tilts,
    pattern: Tilts,
) -> _WindowMean:
    before = window.state
    tilt = dot(tilts, pattern)
    travel = tilt - learnt.at_tilt
    real = tilts + pattern * (real_tilt(learnt, Jet(tilt - travel / 2.0, 0.0, 0.0)).value - tilt)
    axis = net_axis(airframe.geometry, real)
    by_tilt = (axis - net_axis(airframe.geometry, real + pattern * _NUDGE)) / _NUDGE
    world_axis = (before.attitude.rotate(axis) + state.attitude.rotate(axis)) * 0.5
    return _WindowMean(
        velocity=(before.velocity + state.velocity) * 0.5,
        thrust=window.impulse / span,
        axis=world_axis,
        force=(window.side_impulse - world_axis * window.impulse) / span,
        force_by_tilt=(before.attitude.rotate(by_tilt) + state.attitude.rotate(by_tilt)) * 0.5,
        travel=travel,
    )


@jitable
def _predict(kalman: KalmanFilter, span: float, travel: float, has_servo: bool) -> None:
    """The time update: x = F x and P = F P F' + Q, written out for the few entries of F that matter."""
    covariance = kalman.covariance
    kalman.mean[_TILT] += kalman.mean[_SERVO_GAIN] * travel
    for index in range(_STATE_SIZE):
        covariance[index, _TILT] += covariance[index, _SERVO_GAIN] * travel
    for index in range(_STATE_SIZE):
        covariance[_TILT, index] += covariance[_SERVO_GAIN, index] * travel

    for index in range(_STATE_SIZE):
        if has_servo or index != _TILT:
            covariance[index, index] += _RANDOM_WALK[index] ** 2 * span
    covariance[_TILT, _TILT] += _TILT_WALK**2 * abs(travel)
    covariance[_SERVO_GAIN, _SERVO_GAIN] += _SERVO_GAIN_WALK**2 * abs(travel)

    _gauss_markov_step(kalman, _SERVO_GAIN, span / _SERVO_GAIN_CORRELATION, _INITIAL_DEVIATION[_SERVO_GAIN])
    for index in range(_GUST, _STATE_SIZE):
        _gauss_markov_step(kalman, index, span / _GUST_CORRELATION, _GUST_DEVIATION)


@jitable
def _gauss_markov_step(kalman: KalmanFilter, state: int, elapsed: float, deviation: float) -> None:
    """Let a state decay toward zero, and its standard deviation toward `deviation`.

    `elapsed` is in correlation times.
    """
    decay = 1.0 / (1.0 + elapsed)
    kalman.mean[state] *= decay
    for index in range(_STATE_SIZE):
        kalman.covariance[index, state] *= decay
    for index in range(_STATE_SIZE):
        kalman.covariance[state, index] *= decay
    kalman.covariance[state, state] += deviation * deviation * (1.0 - decay * decay)


@jitable
def _expected_acceleration(
    airframe: AirframeModel, kalman: KalmanFilter, learnt: Learnt, flight: _WindowMean
) -> Vector:
    """The measurement model h(x)."""
    mean = kalman.mean
    force = drag_force(airframe.drag, flight.velocity) + flight.force
    modelled = force / airframe.body.mass + E3 * airframe.body.gravity
    correction = learnt_push(airframe, learnt, flight.axis, flight.force, flight.velocity)
    bias_and_gust = Vector(mean[_BIAS] + mean[_GUST], mean[_BIAS + 1] + mean[_GUST + 1], mean[_GUST + 2])
    return modelled + correction + bias_and_gust


@jitable
def _fill_jacobian(
    airframe: AirframeModel, kalman: KalmanFilter, learnt: Learnt, flight: _WindowMean, direction: Vector
) -> None:
    """The derivatives of h(x)'s component along `direction`."""
    jacobian = kalman.jacobian
    lift = flight.thrust / airframe.body.mass
    jacobian[_THRUST] = dot(flight.force, direction) / airframe.body.mass
    jacobian[_TILT] = dot(flight.force_by_tilt, direction) * lift * (1.0 + learnt.thrust_error)
    # d is the error at the window's end, and the measurement is of its middle.
    jacobian[_SERVO_GAIN] = -jacobian[_TILT] * flight.travel / 2.0

    axial_velocity = flight.axis * dot(flight.velocity, flight.axis)
    jacobian[_EDGEWISE_DRAG] = dot(axial_velocity - flight.velocity, direction)
    jacobian[_AXIAL_DRAG] = -dot(axial_velocity, direction)

    air_velocity = flight.velocity - learnt.wind
    airspeed = norm(air_velocity) + _LEAST_AIRSPEED
    by_wind = direction * airspeed + air_velocity * (dot(air_velocity, direction) / airspeed)
    by_wind = by_wind * (airframe.drag / airframe.body.mass)
    for axis in range(2):
        jacobian[_WIND + axis] = by_wind[axis]
        jacobian[_BIAS + axis] = direction[axis]
    for axis in range(3):
        jacobian[_GUST + axis] = direction[axis]


@jitable
def _scalar_update(kalman: KalmanFilter, innovation: float, noise_variance: float) -> None:
    """The measurement update: K = P H' / (H P H' + R), x += K innovation and P -= K H P.

    `innovation` is against the predicted mean, so what earlier components have explained is taken off.
    """
    innovation_variance = noise_variance
    for row in range(_STATE_SIZE):
        total = 0.0
        for column in range(_STATE_SIZE):
            total += kalman.covariance[row, column] * kalman.jacobian[column]
        kalman.cross_covariance[row] = total
        innovation_variance += total * kalman.jacobian[row]
        innovation -= (kalman.mean[row] - kalman.predicted_mean[row]) * kalman.jacobian[row]
    for row in range(_STATE_SIZE):
        gain = kalman.cross_covariance[row] / innovation_variance
        kalman.mean[row] += gain * innovation
        for column in range(_STATE_SIZE):
            kalman.covariance[row, column] -= gain * kalman.cross_covariance[column]


@jitable
def _bound_estimate(kalman: KalmanFilter, tilt: float) -> None:
    mean = kalman.mean
    mean[_THRUST] = clamp(mean[_THRUST], -_MOST_THRUST_ERROR, _MOST_THRUST_ERROR)
    mean[_SERVO_GAIN] = clamp(mean[_SERVO_GAIN], _SERVO_GAIN_RANGE[0], _SERVO_GAIN_RANGE[1])
    mean[_TILT] = clamp(tilt + mean[_TILT], -_WIDEST_TILT, _WIDEST_TILT) - tilt
    for index in (_EDGEWISE_DRAG, _AXIAL_DRAG):
        mean[index] = clamp(mean[index], _DRAG_RANGE[0], _DRAG_RANGE[1])


@jitable
def _cusum(
    airframe: AirframeModel, so_far: float, pattern: Tilts, tilt: float, tilt_error: float, span: float
) -> float:
    """Page's cumulative sum of the thrust's misdirection beyond the tolerated, over its threshold."""
    geometry = airframe.geometry
    misdirection = dot(
        net_tilts(geometry, pattern * (tilt + tilt_error)) - net_tilts(geometry, pattern * tilt), pattern
    )
    excess = abs(misdirection) - TOLERATED_TILT_ERROR - _TOLERATED_GAIN_ERROR * abs(tilt)
    return max(so_far + excess * span / _CUSUM_THRESHOLD, 0.0)
