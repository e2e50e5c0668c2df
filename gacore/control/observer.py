"""Disturbance observers for the force and the torque, and a Smith predictor across the link's delay.

Each measured state is compared with what the modelled rotors should have done since the last. The residuals,

    acceleration:  dv/dt - gravity - (thrust + drag) / m - what the Kalman filter of `learning` explains
    torque:        J dW/dt + W x J W - the rotors' torque

pass a first-order low-pass filter against vibration, and then drive the observers:

    push, push_rate   a critically damped alpha-beta filter, which follows a ramp without lag
    torque            a first-order filter
    drift             a first-order filter of dp/dt - v, since an estimator's p and v disagree a little

The predictor integrates the model from the measured state, through the orders that are still on their way.

Both work from the modelled rotor thrusts, after saturation and lag, never from the wrench that was
asked for. So neither winds up when the rotors cannot obey.
"""

import math
from typing import NamedTuple

from gacore._compiler import arithmetic, copied, jitable, scratch
from gacore.airframe_model import AirframeModel, drag_force
from gacore.algebra import ZERO_BIVECTOR, ZERO_VECTOR, Bivector, Vector, dot, dual, norm
from gacore.control.drive import (
    Actuators,
    AutopilotModel,
    CommandHistory,
    real_tilts,
    step_drive,
    tilts_of_hinges,
)
from gacore.control.interface import Observation
from gacore.control.learning import (
    TOLERATED_TILT_ERROR,
    UPDATE_PERIOD,
    KalmanFilter,
    Learnt,
    Window,
    learnt_push,
    update_filters,
)
from gacore.control_allocation import force_with_torque
from gacore.elementary import exp, expm1
from gacore.geometry import UNTURNED, rotor_load, side_force_in, turn_by
from gacore.jets import Jet
from gacore.limits import cap, clamp
from gacore.net_thrust import net_axis, net_tilts_jet
from gacore.rigid_body import State, momentum, step_body, torque_for
from gacore.servo import Servo
from gacore.tilts import Tilts, forward_part, right_part, scale_twist, tilted_axis_jet

__all__ = ["Observers"]

_MOST_DRIFT = 1.0
"""m/s. More than this is a jump."""
_COARSEST_POSITION = 0.02
"""m. A position that comes in steps this small is no jump: cutting them off would bias the drift."""
_DIFFERENCE_STEP = 0.01
"""Seconds, of the forward difference that gives the push's rate."""
_LONGEST_STEP = 0.004
"""Seconds, of the model's integration: the period of PX4's rate loop in simulation."""
_SHORTEST_SPAN = 1e-6
"""Seconds. A state that is no newer than this is the last one again."""
_LONGEST_SPAN = 0.12
"""Seconds. A longer gap between states updates no observer: the orders may have been lost with the states."""
_LONGEST_TREND = 0.35
"""Seconds for which a gust is expected to go on growing."""
_LONGEST_PREDICTION = 4.0
"""Seconds. The history of orders reaches no further back."""


class Observers(NamedTuple):
    """The observers' bandwidths and bounds."""

    force_bandwidth: float = 0.0
    """rad/s. Zero turns the observer off; infinity takes each measurement as it is."""
    torque_bandwidth: float = 0.0
    """rad/s, likewise."""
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

    airframe: AirframeModel
    autopilot: AutopilotModel
    observers: Observers


class Residuals(NamedTuple):
    """The acceleration (m/s2, world axes) and the torque (N m, body axes) that the model misses."""

    push: Vector = ZERO_VECTOR
    torque: Bivector = ZERO_BIVECTOR


class ObserverState(NamedTuple):
    """The last measured state, and what the model and the observers add to it."""

    time: float
    state: State
    actuators: Actuators
    push: Vector
    """The outside acceleration that the Kalman filter does not explain (m/s2, world axes)."""
    push_rate: Vector
    torque: Bivector
    """The outside torque (N m, body axes)."""
    drift: Vector
    """The position's rate less the velocity (m/s)."""
    learnt: Learnt
    right_learnt: Learnt
    """That of the filter which watches the right tilt, if there is one."""
    window: Window
    residuals: Residuals
    """After the low-pass filter."""


class Memory(NamedTuple):
    """The arrays that the observers keep."""

    orders: CommandHistory
    kalman: KalmanFilter


class _Replay(NamedTuple):
    """What the modelled actuators did between two states."""

    thrust: float
    """The mean (N)."""
    axis: Vector
    """The mean thrust axis, in world axes."""
    side_force: Vector
    """The mean force across it (N, world axes)."""
    torque: Bivector
    """The mean (N m, body axes)."""


class _PushEstimate(NamedTuple):
    value: Vector
    rate: Vector


def first_observer(time: float, state: State, actuators: Actuators, tilt: float) -> ObserverState:
    return _without_disturbances(time, state, actuators, Learnt(at_tilt=tilt), Learnt())


@jitable
def _new_window(time: float, state: State) -> Window:
    return Window(time, state, 0.0, ZERO_VECTOR)


@jitable
def _without_disturbances(
    time: float, state: State, actuators: Actuators, learnt: Learnt, right_learnt: Learnt
) -> ObserverState:
    return ObserverState(
        time=time,
        state=state,
        actuators=actuators,
        push=ZERO_VECTOR,
        push_rate=ZERO_VECTOR,
        torque=ZERO_BIVECTOR,
        drift=ZERO_VECTOR,
        learnt=learnt,
        right_learnt=right_learnt,
        window=_new_window(time, state),
        residuals=Residuals(ZERO_VECTOR, ZERO_BIVECTOR),
    )


@jitable
def update(
    model: ObserverModel, memory: Memory, observer: ObserverState, time: float, state: State, airborne: bool
) -> ObserverState:
    """Take in a measured state, and advance the observer's actuators in place.

    On the ground the observers are cleared: its reaction is no wind.
    """
    span = min(time - observer.time, _LONGEST_PREDICTION)
    if span < _SHORTEST_SPAN:
        return observer
    airframe = model.airframe
    observers = model.observers
    used = _estimate_in_use(model, observer.learnt)
    actuators = observer.actuators
    tilts = real_tilts(used, tilts_of_hinges(airframe.geometry, actuators.hinges)).value
    if observers.drift_bandwidth > 0.0:
        state = _at_centre_of_percussion(airframe, state, tilts)
    replay = _replay_orders(model, memory.orders, observer, used, time, span, state)
    if not airborne:
        return _without_disturbances(time, state, actuators, observer.learnt, observer.right_learnt)
    if span > _LONGEST_SPAN:
        return _after_a_gap(observer, time, state, actuators)

    residuals = _filtered_residuals(model, observer, used, replay, span, state)
    push, push_rate = _alpha_beta_step(observers, observer, residuals.push, span)
    modelled = tilts_of_hinges(airframe.geometry, actuators.hinges)
    thrust_axis_now = net_axis(airframe.geometry, real_tilts(used, modelled).value)
    torque = observer.torque
    if airframe.geometry.served.twist:
        torque = _with_twist_kept(torque, net_axis(airframe.geometry, tilts), thrust_axis_now)
    torque = _torque_observer_step(observers, torque, residuals.torque, thrust_axis_now, span)
    drift = _drift_observer_step(observers, observer, state, span)

    learnt, right_learnt = observer.learnt, observer.right_learnt
    window = Window(
        observer.window.time,
        observer.window.state,
        observer.window.impulse + replay.thrust * span,
        observer.window.side_impulse + replay.side_force * span,
    )
    if (observers.learn or observers.watch_servo) and time - window.time >= UPDATE_PERIOD:
        learnt, right_learnt = update_filters(
            airframe, memory.kalman, (learnt, right_learnt), window, time, state, modelled.value
        )
        window = _new_window(time, state)
        # What the filter newly explains is no longer left over, or it would be cancelled twice.
        now_used = _estimate_in_use(model, learnt)
        axis = net_axis(airframe.geometry, real_tilts(now_used, modelled).value)
        explained = _explained(airframe, now_used, state, axis, replay)
        newly_explained = explained - _explained(airframe, used, state, thrust_axis_now, replay)
        push = push - newly_explained
        residuals = Residuals(residuals.push - newly_explained, residuals.torque)
    return ObserverState(
        time, state, actuators, push, push_rate, torque, drift, learnt, right_learnt, window, residuals
    )


@jitable
def _after_a_gap(observer: ObserverState, time: float, state: State, actuators: Actuators) -> ObserverState:
    """The disturbances stay as they were, but no longer grow."""
    return ObserverState(
        time=time,
        state=state,
        actuators=actuators,
        push=observer.push,
        push_rate=ZERO_VECTOR,
        torque=observer.torque,
        drift=observer.drift,
        learnt=observer.learnt,
        right_learnt=observer.right_learnt,
        window=_new_window(time, state),
        residuals=observer.residuals,
    )


@jitable
def _replay_orders(
    model: ObserverModel,
    orders: CommandHistory,
    observer: ObserverState,
    used: Learnt,
    time: float,
    span: float,
    state: State,
) -> _Replay:
    """Run the model of the actuators over the `span` seconds that end with the `state` at `time`."""
    airframe = model.airframe
    before = observer.state
    steps = _steps_for(span)
    thrust = 0.0
    axis = ZERO_VECTOR
    side = ZERO_VECTOR
    torque = ZERO_BIVECTOR
    for index in range(steps):
        rate = before.rate + (state.rate - before.rate) * (index / steps)
        start = time - span * (1.0 - index / steps)
        wrench, mean_axis, side_force = step_drive(
            airframe,
            model.autopilot,
            orders,
            observer.actuators,
            rate,
            observer.torque,
            observer.residuals.torque,
            used,
            start,
            span / steps,
        )
        axis = axis + mean_axis / steps
        side = side + side_force / steps
        thrust = thrust + wrench.thrust / steps
        torque = torque + wrench.torque / steps
    world_axis = (before.attitude.rotate(axis) + state.attitude.rotate(axis)) * 0.5
    world_side = (before.attitude.rotate(side) + state.attitude.rotate(side)) * 0.5
    return _Replay(thrust, world_axis, world_side, torque)


@jitable
def _filtered_residuals(
    model: ObserverModel, observer: ObserverState, used: Learnt, replay: _Replay, span: float, state: State
) -> Residuals:
    airframe = model.airframe
    body = airframe.body
    before = observer.state

    velocity = (before.velocity + state.velocity) * 0.5
    of_rotors = replay.side_force - replay.axis * replay.thrust
    force = drag_force(airframe.drag, velocity) + of_rotors
    push = (state.velocity - before.velocity) / span - force / body.mass - Vector(0.0, 0.0, body.gravity)
    push = push - learnt_push(airframe, used, replay.axis, of_rotors, velocity)

    rate = (before.rate + state.rate) * 0.5
    torque = torque_for(body.inertia, rate, (state.rate - before.rate) / span) - replay.torque

    last = observer.residuals
    gain = _low_pass_gain(model.observers.smoothing, span)
    return Residuals(last.push + (push - last.push) * gain, last.torque + (torque - last.torque) * gain)


@jitable
def _low_pass_gain(bandwidth: float, span: float) -> float:
    """The share of its gap that a first-order filter closes in `span` seconds."""
    return -expm1(-bandwidth * span)


@jitable
def _alpha_beta_step(
    observers: Observers, observer: ObserverState, residual: Vector, span: float
) -> _PushEstimate:
    """With both poles at p, the gains are alpha = 1 - p^2 and beta = (1 - p)^2."""
    level_pole = exp(-observers.force_bandwidth * span)
    vertical_pole = exp(-observers.force_bandwidth * observers.vertical_share * span)
    predicted = observer.push + observer.push_rate * span
    innovation = residual - predicted
    push = predicted + _scaled(innovation, 1.0 - level_pole * level_pole, 1.0 - vertical_pole * vertical_pole)
    if norm(push) > observers.max_push:
        return _PushEstimate(cap(push, observers.max_push), ZERO_VECTOR)
    rate_change = _scaled(innovation, (1.0 - level_pole) ** 2, (1.0 - vertical_pole) ** 2) / span
    return _PushEstimate(push, observer.push_rate + rate_change)


@arithmetic
def _scaled(vector: Vector, level: float, vertical: float) -> Vector:
    return Vector(vector.x * level, vector.y * level, vector.z * vertical)


@arithmetic
def _with_twist_kept(torque: Bivector, axis_before: Vector, axis: Vector) -> Bivector:
    """The torque with as much about the thrust axis as it had before that moved.

    The torque of an off-centre load turns with the thrust. Held in body axes, it leaks into the slowly learnt
    twist as the axis sweeps round, and the vehicle flies off its heading. Where the rotors' reaction yaws,
    the axis only steps, and the heading is too weak to bear the opposite error, with a body-fixed torque.
    """
    before: Bivector = dual(axis_before)
    now: Bivector = dual(axis)
    return torque + now * (dot(torque, before) - dot(torque, now))


@jitable
def _torque_observer_step(
    observers: Observers, torque: Bivector, residual: Bivector, axis: Vector, span: float
) -> Bivector:
    innovation = scale_twist(residual - torque, axis, observers.twist_share)
    torque = torque + innovation * _low_pass_gain(observers.torque_bandwidth, span)
    capped: Bivector = cap(torque, observers.max_torque)
    return capped


@jitable
def _drift_observer_step(observers: Observers, observer: ObserverState, state: State, span: float) -> Vector:
    before = observer.state
    slip = state.position - before.position - (before.velocity + state.velocity) * 0.5 * span
    measured: Vector = cap(slip, max(_MOST_DRIFT * span, _COARSEST_POSITION)) / span
    return observer.drift + (measured - observer.drift) * _low_pass_gain(observers.drift_bandwidth, span)


@jitable
def _at_centre_of_percussion(airframe: AirframeModel, state: State, tilts: Tilts) -> State:
    """The state with the velocity of the point that a torque of the rotors does not push.

    If only some rotors tilt, the torque that leans the vehicle one way first pushes it the other. Taken
    for a gust, that push would call for more of the same torque. The drift observer then puts back
    what is slow of the difference, so that it is still the centre of gravity that follows the path.
    """
    impulse = force_with_torque(airframe.geometry, momentum(airframe.body.inertia, state.rate), tilts)
    velocity = state.velocity - state.attitude.rotate(impulse) / airframe.body.mass
    return State(state.position, velocity, state.attitude, state.rate)


@jitable
def _estimate_in_use(model: ObserverModel, learnt: Learnt) -> Learnt:
    """The part of the Kalman filter's estimate that the controller flies on: all, or a gross tilt error."""
    if model.observers.learn:
        return learnt if learnt.servo_doubt > 0.0 else _within_travel(model.airframe.servo, learnt)
    gross = learnt.tilt_error * clamp(abs(learnt.tilt_error) / TOLERATED_TILT_ERROR - 1.0, 0.0, 1.0)
    return Learnt(0.0, gross, 0.0, 0.0, 0.0, 0.0, ZERO_VECTOR, 0.0)


@jitable
def _within_travel(servo: Servo, learnt: Learnt) -> Learnt:
    """A sound servo is never beyond its travel, where the rotors' yaw may vanish and then reverse."""
    thrust_error, tilt_error, at_tilt, motion_error, edgewise, axial, wind, doubt = learnt
    tilt_error = clamp(tilt_error, min(servo.min_angle - at_tilt, 0.0), max(servo.max_angle - at_tilt, 0.0))
    return Learnt(thrust_error, tilt_error, at_tilt, motion_error, edgewise, axial, wind, doubt)


@jitable
def _explained(
    airframe: AirframeModel, learnt: Learnt, state: State, body_axis: Vector, replay: _Replay
) -> Vector:
    """The part of the acceleration that depends on the Kalman filter's estimate, which gives `body_axis`."""
    axis = state.attitude.rotate(body_axis)
    force = replay.side_force - axis * replay.thrust
    return learnt_push(airframe, learnt, axis, force, state.velocity) + force / airframe.body.mass


@jitable
def observe(
    model: ObserverModel, history: CommandHistory, observer: ObserverState, acts_at: float
) -> Observation:
    """The Smith predictor: what to tell a controller whose command will act at `acts_at`."""
    airframe = model.airframe
    used = _estimate_in_use(model, observer.learnt)
    span = min(max(acts_at - observer.time, 0.0), _LONGEST_PREDICTION) if model.observers.predict else 0.0
    steps = _steps_for(span)

    measured = observer.state
    state = State(measured.position, measured.velocity + observer.drift, measured.attitude, measured.rate)
    geometry = airframe.geometry
    actuators = copied(observer.actuators)
    push = observer.push
    push_rate = observer.push_rate
    for index in range(steps):
        step = span / steps
        start = observer.time + index * step
        wrench, _, side_force = step_drive(
            airframe,
            model.autopilot,
            history,
            actuators,
            state.rate,
            observer.torque,
            observer.residuals.torque,
            used,
            start,
            step,
        )
        if index * step >= _LONGEST_TREND:
            push_rate = ZERO_VECTOR
        push = push + push_rate * step
        axis = net_axis(geometry, real_tilts(used, tilts_of_hinges(geometry, actuators.hinges)).value)
        force = side_force - axis * wrench.thrust
        explained = learnt_push(
            airframe, used, state.attitude.rotate(axis), state.attitude.rotate(force), state.velocity
        )
        outside_force = (push + explained) * airframe.body.mass + drag_force(airframe.drag, state.velocity)
        torque = wrench.torque + observer.torque
        state = step_body(airframe.body, state, force, outside_force, torque, step)

    modelled = tilts_of_hinges(geometry, actuators.hinges)
    hinges = real_tilts(used, modelled)
    tilt_error = hinges.value.forward - modelled.value.forward
    turns = scratch(UNTURNED, len(geometry.hinges))
    for index in range(len(turns)):
        turns[index] = turn_by(
            actuators.hinges[index].value + geometry.hinges[index].share.forward * tilt_error
        )
    load = rotor_load(geometry, actuators.thrusts, turns)
    net = net_tilts_jet(geometry, hinges)
    body_axis = tilted_axis_jet(forward_part(net), right_part(net))
    return Observation(
        time=observer.time + span,
        state=state,
        tilt=forward_part(net),
        push=_whole_push(airframe, used, state, Jet(push, push_rate, ZERO_VECTOR), body_axis, load.force),
        torque=observer.torque,
        rotor_torque=load.torque,
        right_tilt=right_part(net),
        hinges=hinges.value,
        tilt_error=tilt_error,
    )


@jitable
def _whole_push(
    airframe: AirframeModel,
    learnt: Learnt,
    state: State,
    push: Jet[Vector],
    body_axis: Jet[Vector],
    body_force: Vector,
) -> Jet[Vector]:
    """The observer's `push` plus that of the Kalman filter, whose rate comes from a forward difference."""
    thrust = -dot(body_force, body_axis.value)
    axis = state.attitude.rotate(body_axis.value)
    axis_rate = state.attitude.rotate(body_axis.rate + (body_axis.value | state.rate))
    side = state.attitude.rotate(side_force_in(airframe.geometry, body_force))
    force = side - axis * thrust
    now = learnt_push(airframe, learnt, axis, force, state.velocity)
    acceleration = (drag_force(airframe.drag, state.velocity) + force) / airframe.body.mass
    acceleration = acceleration + now + push.value + Vector(0.0, 0.0, airframe.body.gravity)
    later_axis = axis + axis_rate * _DIFFERENCE_STEP
    later_velocity = state.velocity + acceleration * _DIFFERENCE_STEP
    later = learnt_push(airframe, learnt, later_axis, side - later_axis * thrust, later_velocity)
    return Jet(push.value + now, push.rate + (later - now) / _DIFFERENCE_STEP, ZERO_VECTOR)


@jitable
def _steps_for(span: float) -> int:
    """How many integration steps cover `span`. Rounding must not add one."""
    return math.ceil(span / _LONGEST_STEP - 1e-6)
