"""Observers for the force and torque that the model misses, and prediction across the link's delay.

Both work from the modelled rotor thrusts, after saturation and lag, never from the wrench that was
asked for. So neither winds up when the rotors cannot obey.
"""

import math
from typing import NamedTuple

from gacore._compiled import jitable
from gacore.airframe import Airframe, drag_force, rotor_wrench, thrust_axis
from gacore.algebra import ZERO_BIVECTOR, ZERO_VECTOR, Bivector, Vector, norm
from gacore.control.drive import Actuators, CommandHistory, InnerLoop, step_drive
from gacore.control.interface import Observation
from gacore.jets import Jet
from gacore.limits import cap
from gacore.rigid_body import State, step_body, torque_for

__all__ = ["Observers"]

_MOST_DRIFT = 1.0
"""m/s. More than this is a jump."""
_COARSEST_POSITION = 0.02
"""m. A position that comes in steps this small is no jump: cutting them off would bias the drift."""
_LONGEST_STEP = 0.004
_LONGEST_SPAN = 0.5
"""Seconds. A longer gap between states teaches nothing, and a longer prediction is a guess."""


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


class ObserverModel(NamedTuple):
    """All that the observers need besides their state."""

    airframe: Airframe
    inner: InnerLoop
    observers: Observers


class ObserverState(NamedTuple):
    """The last measured state, and what the model and the observers add to it."""

    time: float
    state: State
    actuators: Actuators
    push: Vector
    push_rate: Vector
    torque: Bivector
    drift: Vector


@jitable
def update(
    model: ObserverModel,
    history: CommandHistory,
    observer: ObserverState,
    time: float,
    state: State,
    airborne: bool,
) -> ObserverState:
    """Take in a measured state. On the ground the observers are cleared: its reaction is no wind."""
    span = min(time - observer.time, _LONGEST_SPAN)
    if span < 1e-6:
        return observer
    airframe, observers, before = model.airframe, model.observers, observer.state
    steps = _steps_for(span)
    actuators, force, torque = observer.actuators, ZERO_VECTOR, ZERO_BIVECTOR
    for index in range(steps):
        rate = before.rate + (state.rate - before.rate) * (index / steps)
        start = time - span * (1.0 - index / steps)
        actuators, wrench = step_drive(
            airframe, model.inner, history, actuators, rate, observer.torque, start, span / steps
        )
        force = force - thrust_axis(actuators.tilt.value) * (wrench.thrust / steps)
        torque = torque + wrench.torque / steps
    if not airborne:
        return ObserverState(time, state, actuators, ZERO_VECTOR, ZERO_VECTOR, ZERO_BIVECTOR, ZERO_VECTOR)
    if span == _LONGEST_SPAN:
        return ObserverState(
            time, state, actuators, observer.push, ZERO_VECTOR, observer.torque, observer.drift
        )

    body = airframe.body
    force = (before.attitude.rotate(force) + state.attitude.rotate(force)) * 0.5
    mean_velocity = (before.velocity + state.velocity) * 0.5
    force = force + drag_force(airframe.drag, mean_velocity)
    seen_push = (state.velocity - before.velocity) / span - force / body.mass - Vector(0.0, 0.0, body.gravity)
    push, push_rate = _follow_push(observers, observer, seen_push, span)

    mean_rate, acceleration = (before.rate + state.rate) * 0.5, (state.rate - before.rate) / span
    seen_torque = torque_for(body.inertia, mean_rate, acceleration) - torque
    torque = observer.torque - (seen_torque - observer.torque) * math.expm1(
        -observers.torque_bandwidth * span
    )

    slip = state.position - before.position - mean_velocity * span
    seen_drift = cap(slip, max(_MOST_DRIFT * span, _COARSEST_POSITION)) / span
    drift = observer.drift - (seen_drift - observer.drift) * math.expm1(-observers.drift_bandwidth * span)
    return ObserverState(time, state, actuators, push, push_rate, cap(torque, observers.max_torque), drift)


@jitable
def _follow_push(
    observers: Observers, observer: ObserverState, seen: Vector, span: float
) -> tuple[Vector, Vector]:
    """A critically damped filter of value and rate, which follows a ramp without lag."""
    pole = math.exp(-observers.force_bandwidth * span)
    expected = observer.push + observer.push_rate * span
    surprise = seen - expected
    push = expected + surprise * (1.0 - pole * pole)
    if norm(push) > observers.max_push:
        return cap(push, observers.max_push), ZERO_VECTOR
    return push, observer.push_rate + surprise * ((1.0 - pole) ** 2 / span)


@jitable
def observe(
    model: ObserverModel, history: CommandHistory, observer: ObserverState, acts_at: float
) -> Observation:
    """What to tell a controller whose command will act at `acts_at`."""
    airframe, state, actuators, push = model.airframe, observer.state, observer.actuators, observer.push
    span = min(max(acts_at - observer.time, 0.0), _LONGEST_SPAN) if model.observers.predict else 0.0
    state = State(state.position, state.velocity + observer.drift, state.attitude, state.rate)
    steps = _steps_for(span)
    for index in range(steps):
        step = span / steps
        actuators, wrench = step_drive(
            airframe,
            model.inner,
            history,
            actuators,
            state.rate,
            observer.torque,
            observer.time + index * step,
            step,
        )
        push = push + observer.push_rate * step
        thrust = thrust_axis(actuators.tilt.value) * -wrench.thrust
        outside = push * airframe.body.mass + drag_force(airframe.drag, state.velocity)
        state = step_body(airframe.body, state, thrust, outside, wrench.torque + observer.torque, step)
    pushing = Jet(push, observer.push_rate, ZERO_VECTOR)
    given = rotor_wrench(airframe.rotors, actuators.thrusts, actuators.tilt.value).torque
    return Observation(observer.time + span, state, actuators.tilt, pushing, observer.torque, given)


@jitable
def _steps_for(span: float) -> int:
    return math.ceil(span / _LONGEST_STEP - 1e-6)
