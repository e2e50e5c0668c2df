"""What a learnt policy observes, and what its action commands. Training and flight both call these.

Vectors are in the body's FRD axes and in SI units. An error is the reference less the vehicle.
"""

import math
from typing import NamedTuple

from gacore import (
    E3,
    ZERO_BIVECTOR,
    ZERO_VECTOR,
    Bivector,
    Command,
    Jet,
    Reference,
    Servo,
    State,
    Vector,
    angle_of,
    step_servo,
)
from gacore.airframe_model import AirframeModel
from gacore.desired_attitude import LEVEL
from gacore.elementary import exp
from gacore.geometry import full_thrust
from gacore.jit import jitable, row_of
from gacore.limits import cap, clamp

SIGNALS_VERSION = 1
"""Of the observation and the action. A stored policy knows only those that it was trained on."""
USUAL_RATE = 50.0
"""Actions a second."""

_WIDEST_ERROR = 2.0
"""m. A larger one counts as this, which bounds the speed of the return."""
_INTEGRAL_MEMORY = 4.0
"""Seconds: the time constant with which the error's integral forgets."""
_WIDEST_INTEGRAL = 1.0
"""m s, so that it does not wind up."""
_FULL_SWING_RATE = 6.0
"""rad/s of roll or pitch for an action of 1."""
_FULL_YAW_RATE = 3.0
"""rad/s."""
_FULL_TILT = math.pi / 2.0
"""rad."""


class Action(NamedTuple):
    """Each is from -1 to 1, and all zero is a hover."""

    thrust: float = 0.0
    """The weight at 0 and full thrust at 1. Equal steps multiply it by equal factors."""
    roll_rate: float = 0.0
    pitch_rate: float = 0.0
    yaw_rate: float = 0.0
    tilt: float = 0.0


class PolicyObservation(NamedTuple):
    """A policy gets these numbers in this order."""

    position_error: Vector = ZERO_VECTOR
    velocity_error: Vector = ZERO_VECTOR
    error_integral: Vector = ZERO_VECTOR
    attitude_error: Bivector = ZERO_BIVECTOR
    """The turn to the preferred attitude."""
    down: Vector = E3
    rate: Bivector = ZERO_BIVECTOR
    velocity: Vector = ZERO_VECTOR
    wanted_acceleration: Vector = ZERO_VECTOR
    wanted_jerk: Vector = ZERO_VECTOR
    wanted_rate: Bivector = ZERO_BIVECTOR
    """Of the preferred attitude."""
    wanted_tilt: float = 0.0
    tilt: float = 0.0
    """By the servo's model."""
    last_action: Action = Action()


OBSERVATION_SIZE = len(row_of(PolicyObservation()))


class PolicyConstants(NamedTuple):
    """What turns actions into commands for one vehicle."""

    weight: float
    """N."""
    servo: Servo
    period: float
    """Seconds between two actions."""
    thrust_span: float
    """The logarithm of the full thrust over the weight."""


class PolicyMemory(NamedTuple):
    """What is kept for a policy from one action to the next, so that it needs no state of its own."""

    error_integral: Vector
    """In world axes."""
    tilt: Jet[float]
    last_action: Action


class PolicyInput(NamedTuple):
    """An observation, and the memory after it."""

    observation: PolicyObservation
    memory: PolicyMemory


def policy_constants(airframe: AirframeModel, rate: float) -> PolicyConstants:
    weight = airframe.weight
    return PolicyConstants(
        weight, airframe.servo, 1.0 / rate, math.log(full_thrust(airframe.geometry) / weight)
    )


def first_memory(tilt: float) -> PolicyMemory:
    """That of a vehicle which has long hovered with its servo at `tilt` (rad)."""
    return PolicyMemory(ZERO_VECTOR, Jet(tilt, 0.0, 0.0), Action(tilt=tilt / _FULL_TILT))


@jitable
def observe(
    constants: PolicyConstants, memory: PolicyMemory, state: State, reference: Reference
) -> PolicyInput:
    """`state` is the newest estimate as it came, and `reference` is for the time when that was measured."""
    period = constants.period
    motion = reference.motion
    into_body = ~state.attitude
    to_preferred = into_body * reference.preferred.attitude
    error = cap(motion.position - state.position, _WIDEST_ERROR)
    integral = cap(
        memory.error_integral * (1.0 - period / _INTEGRAL_MEMORY) + error * period, _WIDEST_INTEGRAL
    )
    tilt = step_servo(constants.servo, memory.tilt, memory.last_action.tilt * _FULL_TILT, period)
    observation = PolicyObservation(
        position_error=into_body.rotate(error),
        velocity_error=into_body.rotate(motion.velocity - state.velocity),
        error_integral=into_body.rotate(integral),
        attitude_error=angle_of(to_preferred),
        down=into_body.rotate(E3),
        rate=state.rate,
        velocity=into_body.rotate(state.velocity),
        wanted_acceleration=into_body.rotate(motion.acceleration),
        wanted_jerk=into_body.rotate(motion.jerk),
        wanted_rate=to_preferred.rotate(reference.preferred.rate),
        wanted_tilt=reference.tilt,
        tilt=tilt.value,
        last_action=memory.last_action,
    )
    return PolicyInput(observation, PolicyMemory(integral, tilt, memory.last_action))


@jitable
def after_action(memory: PolicyMemory, action: Action) -> PolicyMemory:
    """The memory with this action in it, cut to its range."""
    within_range = Action(
        clamp(action.thrust, -1.0, 1.0),
        clamp(action.roll_rate, -1.0, 1.0),
        clamp(action.pitch_rate, -1.0, 1.0),
        clamp(action.yaw_rate, -1.0, 1.0),
        clamp(action.tilt, -1.0, 1.0),
    )
    return PolicyMemory(memory.error_integral, memory.tilt, within_range)


@jitable
def after_tilt(memory: PolicyMemory, tilt: float) -> PolicyMemory:
    """The memory after an action on the motors, whose hinges come nearest to this forward tilt (rad)."""
    return PolicyMemory(memory.error_integral, memory.tilt, Action(0.0, 0.0, 0.0, 0.0, tilt / _FULL_TILT))


@jitable
def command_for(constants: PolicyConstants, action: Action, observed_rate: Bivector) -> Command:
    """It asks for no torque: PX4's own rate loop is left to reach the action's rates."""
    thrust = constants.weight * exp(action.thrust * constants.thrust_span)
    rate = Bivector(
        action.roll_rate * _FULL_SWING_RATE,
        action.pitch_rate * _FULL_SWING_RATE,
        action.yaw_rate * _FULL_YAW_RATE,
    )
    tilt = action.tilt * _FULL_TILT
    return Command(thrust, ZERO_BIVECTOR, tilt, LEVEL, ZERO_BIVECTOR, 0.0, ZERO_VECTOR, rate - observed_rate)
