"""Observers for the force and torque that the model misses, and prediction across the link's delay.

Both work from the modelled rotor thrusts, after saturation and lag, never from the wrench that was
asked for. So neither winds up when the rotors cannot obey.
"""

import math
from typing import NamedTuple

from gacore._compiled import jitable
from gacore.airframe import (
    Airframe,
    drag_force,
    net_tilt,
    net_tilt_jet,
    rotor_wrench,
    scale_twist,
    thrust_axis,
    thrust_axis_jet,
)
from gacore.algebra import ZERO_BIVECTOR, ZERO_VECTOR, Bivector, Vector, norm
from gacore.allocation import side_force
from gacore.control.drive import Actuators, CommandHistory, InnerLoop, step_drive
from gacore.control.interface import Observation
from gacore.control.learning import (
    PERIOD,
    TOLERATED_TILT_ERROR,
    Belief,
    Learnt,
    Window,
    learn,
    learnt_push,
    real_tilt,
)
from gacore.jets import Jet
from gacore.limits import cap, clamp
from gacore.rigid_body import State, momentum, step_body, torque_for

__all__ = ["Observers"]

_MOST_DRIFT = 1.0
"""m/s. More than this is a jump."""
_COARSEST_POSITION = 0.02
"""m. A position that comes in steps this small is no jump: cutting them off would bias the drift."""
_MOMENT = 0.01
_LONGEST_STEP = 0.004
_LONGEST_SPAN = 0.12
"""Seconds. A longer gap between states teaches nothing: the orders may have been lost with the states."""
_LONGEST_TREND = 0.35
"""Seconds for which a gust is expected to go on growing."""
_LONGEST_PREDICTION = 4.0
"""Seconds. The history of orders reaches no further back."""


class Observers(NamedTuple):
    """The observers' bandwidths and bounds."""

    force_bandwidth: float = 0.0
    """rad/s. Zero turns the observer off; infinity takes each measurement as it is."""
    torque_bandwidth: float = 0.0
    max_push: float = math.inf
    """m/s2. A knock larger than this is not believed to last."""
    max_torque: float = math.inf
    """N m, likewise."""
    drift_bandwidth: float = 0.0
    """rad/s. An estimator's position does not move quite as its velocity says; this learns the difference."""
    predict: bool = False
    """Give the controller the state at the time when its command will act."""
    learn: bool = False
    """Learn the thrust's gain, rotor drag, the wind and the real tilt, and tell the controller of them."""
    watch_servo: bool = False
    """Without `learn`: estimate the tilt all the same, and tell the controller only of a gross error."""
    smoothing: float = math.inf
    """rad/s. A low-pass filter before both observers, which keeps vibration away from the motors."""
    twist_share: float = 1.0
    """The share of `torque_bandwidth` that holds about the thrust axis."""
    vertical_share: float = 1.0
    """The share of `force_bandwidth` that holds in the vertical."""


class ObserverModel(NamedTuple):
    """All that the observers need besides their state."""

    airframe: Airframe
    inner: InnerLoop
    observers: Observers


class Unexplained(NamedTuple):
    """The acceleration and the torque that the model misses, after the smoothing."""

    push: Vector = ZERO_VECTOR
    torque: Bivector = ZERO_BIVECTOR


class ObserverState(NamedTuple):
    """The last measured state, and what the model and the observers add to it."""

    time: float
    state: State
    actuators: Actuators
    push: Vector
    """What is left after all that is learnt."""
    push_rate: Vector
    torque: Bivector
    drift: Vector
    learnt: Learnt
    window: Window
    seen: Unexplained


class Memory(NamedTuple):
    """The arrays that the observers keep."""

    orders: CommandHistory
    belief: Belief


def first_observer(time: float, state: State, actuators: Actuators) -> ObserverState:
    learnt, zero = Learnt(at_tilt=actuators.tilt.value), ZERO_VECTOR
    return ObserverState(
        time, state, actuators, zero, zero, ZERO_BIVECTOR, zero, learnt, Window(time, state), Unexplained()
    )


@jitable
def update(
    model: ObserverModel, memory: Memory, observer: ObserverState, time: float, state: State, airborne: bool
) -> ObserverState:
    """Take in a measured state. On the ground the observers are cleared: its reaction is no wind."""
    span = min(time - observer.time, _LONGEST_PREDICTION)
    if span < 1e-6:
        return observer
    airframe, observers, before = model.airframe, model.observers, observer.state
    steps, learnt, told = _steps_for(span), observer.learnt, _told(observers, observer.learnt)
    if observers.drift_bandwidth > 0.0:
        state = _at_centre_of_percussion(airframe, state, real_tilt(told, observer.actuators.tilt).value)
    actuators, thrust, axis, torque = observer.actuators, 0.0, ZERO_VECTOR, ZERO_BIVECTOR
    for index in range(steps):
        rate = before.rate + (state.rate - before.rate) * (index / steps)
        start, tilt = time - span * (1.0 - index / steps), real_tilt(told, actuators.tilt).value
        actuators, wrench = step_drive(
            airframe, model.inner, memory.orders, actuators, rate, observer.torque, told, start, span / steps
        )
        axis = (
            axis
            + thrust_axis(net_tilt(airframe.rotors, (tilt + real_tilt(told, actuators.tilt).value) / 2.0))
            / steps
        )
        thrust, torque = thrust + wrench.thrust / steps, torque + wrench.torque / steps
    zero, afresh = ZERO_VECTOR, Window(time, state, 0.0)
    if not airborne:
        return ObserverState(
            time,
            state,
            actuators,
            zero,
            zero,
            ZERO_BIVECTOR,
            zero,
            learnt,
            afresh,
            Unexplained(zero, ZERO_BIVECTOR),
        )
    if span > _LONGEST_SPAN:
        push, torque, drift = observer.push, observer.torque, observer.drift
        return ObserverState(time, state, actuators, push, zero, torque, drift, learnt, afresh, observer.seen)

    body, mean_velocity = airframe.body, (before.velocity + state.velocity) * 0.5
    axis = (before.attitude.rotate(axis) + state.attitude.rotate(axis)) * 0.5
    force = drag_force(airframe.drag, mean_velocity) - axis * thrust
    seen_push = (state.velocity - before.velocity) / span - force / body.mass - Vector(0.0, 0.0, body.gravity)
    seen_push = seen_push - learnt_push(airframe, told, axis, thrust, mean_velocity)
    fresh = -math.expm1(-observers.smoothing * span)
    seen_push = observer.seen.push + (seen_push - observer.seen.push) * fresh
    push, push_rate = _follow_push(observers, observer, seen_push, span)

    window = Window(observer.window.time, observer.window.state, observer.window.impulse + thrust * span)
    if (observers.learn or observers.watch_servo) and time - window.time >= PERIOD:
        learnt = learn(airframe, memory.belief, learnt, window, time, state, actuators.tilt.value)
        # What is newly explained is no longer left over, or it would be cancelled twice.
        gained = _explained(airframe, _told(observers, learnt), state, actuators.tilt, thrust)
        gained = gained - _explained(airframe, told, state, actuators.tilt, thrust)
        push, seen_push, window = push - gained, seen_push - gained, afresh

    mean_rate, acceleration = (before.rate + state.rate) * 0.5, (state.rate - before.rate) / span
    seen_torque = torque_for(body.inertia, mean_rate, acceleration) - torque
    seen_torque = observer.seen.torque + (seen_torque - observer.seen.torque) * fresh
    own_axis = _axis(airframe, told, actuators.tilt)
    gap = scale_twist(seen_torque - observer.torque, own_axis, observers.twist_share)
    torque = observer.torque - gap * math.expm1(-observers.torque_bandwidth * span)

    slip = state.position - before.position - mean_velocity * span
    seen_drift = cap(slip, max(_MOST_DRIFT * span, _COARSEST_POSITION)) / span
    drift = observer.drift - (seen_drift - observer.drift) * math.expm1(-observers.drift_bandwidth * span)
    torque = cap(torque, observers.max_torque)
    return ObserverState(
        time,
        state,
        actuators,
        push,
        push_rate,
        torque,
        drift,
        learnt,
        window,
        Unexplained(seen_push, seen_torque),
    )


@jitable
def _at_centre_of_percussion(airframe: Airframe, state: State, tilt: float) -> State:
    """The state with the velocity of the point that a torque of the rotors does not push.

    If only some rotors tilt, the torque that leans the vehicle one way first pushes it the other. Taken
    for a gust, that push would call for more of the same torque. The drift observer then puts back
    what is slow of the difference, so that it is still the centre of gravity that follows the path.
    """
    impulse = side_force(airframe.rotors, momentum(airframe.body.inertia, state.rate), tilt)
    velocity = state.velocity - state.attitude.rotate(impulse) / airframe.body.mass
    return State(state.position, velocity, state.attitude, state.rate)


@jitable
def _told(observers: Observers, learnt: Learnt) -> Learnt:
    """What the controller flies on, of all that is learnt."""
    if observers.learn:
        return learnt
    gross = learnt.tilt_error * clamp(abs(learnt.tilt_error) / TOLERATED_TILT_ERROR - 1.0, 0.0, 1.0)
    return Learnt(0.0, gross, 0.0, 0.0, 0.0, 0.0, ZERO_VECTOR, 0.0)


@jitable
def _axis(airframe: Airframe, learnt: Learnt, modelled: Jet[float]) -> Vector:
    return thrust_axis(net_tilt(airframe.rotors, real_tilt(learnt, modelled).value))


@jitable
def _explained(airframe: Airframe, learnt: Learnt, state: State, tilt: Jet[float], thrust: float) -> Vector:
    """The part of the acceleration that depends on what is learnt."""
    axis = state.attitude.rotate(_axis(airframe, learnt, tilt))
    return learnt_push(airframe, learnt, axis, thrust, state.velocity) - axis * (thrust / airframe.body.mass)


@jitable
def _follow_push(
    observers: Observers, observer: ObserverState, seen: Vector, span: float
) -> tuple[Vector, Vector]:
    """A critically damped filter of value and rate, which follows a ramp without lag."""
    level = math.exp(-observers.force_bandwidth * span)
    vertical = math.exp(-observers.force_bandwidth * observers.vertical_share * span)
    expected = observer.push + observer.push_rate * span
    surprise = seen - expected
    push = expected + _scaled(surprise, 1.0 - level * level, 1.0 - vertical * vertical)
    if norm(push) > observers.max_push:
        return cap(push, observers.max_push), ZERO_VECTOR
    return push, observer.push_rate + _scaled(surprise, (1.0 - level) ** 2, (1.0 - vertical) ** 2) / span


@jitable
def _scaled(vector: Vector, level: float, vertical: float) -> Vector:
    return Vector(vector.x * level, vector.y * level, vector.z * vertical)


@jitable
def observe(
    model: ObserverModel, history: CommandHistory, observer: ObserverState, acts_at: float
) -> Observation:
    """What to tell a controller whose command will act at `acts_at`."""
    airframe, state, actuators, push = model.airframe, observer.state, observer.actuators, observer.push
    span = min(max(acts_at - observer.time, 0.0), _LONGEST_PREDICTION) if model.observers.predict else 0.0
    state = State(state.position, state.velocity + observer.drift, state.attitude, state.rate)
    steps, told, trend = _steps_for(span), _told(model.observers, observer.learnt), observer.push_rate
    for index in range(steps):
        step = span / steps
        start = observer.time + index * step
        actuators, wrench = step_drive(
            airframe, model.inner, history, actuators, state.rate, observer.torque, told, start, step
        )
        trend = trend if index * step < _LONGEST_TREND else ZERO_VECTOR
        push = push + trend * step
        axis = _axis(airframe, told, actuators.tilt)
        known = learnt_push(airframe, told, state.attitude.rotate(axis), wrench.thrust, state.velocity)
        outside = (push + known) * airframe.body.mass + drag_force(airframe.drag, state.velocity)
        torque = wrench.torque + observer.torque
        state = step_body(airframe.body, state, axis * -wrench.thrust, outside, torque, step)
    tilt = real_tilt(told, actuators.tilt)
    given = rotor_wrench(airframe.rotors, actuators.thrusts, tilt.value)
    tilt = net_tilt_jet(airframe.rotors, tilt)
    pushing = _pushing(airframe, told, state, tilt, given.thrust, Jet(push, trend, ZERO_VECTOR))
    return Observation(observer.time + span, state, tilt, pushing, observer.torque, given.torque)


@jitable
def _pushing(
    airframe: Airframe, learnt: Learnt, state: State, tilt: Jet[float], thrust: float, left: Jet[Vector]
) -> Jet[Vector]:
    """The whole push: what is `left`, and what is learnt with its change as the vehicle moves on."""
    own = thrust_axis_jet(tilt)
    axis, swing = state.attitude.rotate(own.value), state.attitude.rotate(own.rate + (own.value | state.rate))
    now = learnt_push(airframe, learnt, axis, thrust, state.velocity)
    acceleration = (drag_force(airframe.drag, state.velocity) - axis * thrust) / airframe.body.mass
    acceleration = acceleration + now + left.value + Vector(0.0, 0.0, airframe.body.gravity)
    soon = learnt_push(
        airframe, learnt, axis + swing * _MOMENT, thrust, state.velocity + acceleration * _MOMENT
    )
    return Jet(left.value + now, left.rate + (soon - now) / _MOMENT, ZERO_VECTOR)


@jitable
def _steps_for(span: float) -> int:
    return math.ceil(span / _LONGEST_STEP - 1e-6)
