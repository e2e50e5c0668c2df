"""A position and attitude controller of PX4's structure, for take-off, Hold and Land."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from gacore import (
    E3,
    E12,
    STANDARD_GRAVITY,
    ZERO_VECTOR,
    Bivector,
    State,
    Vector,
    angle_of,
    norm,
    rotation,
    rotor_between,
)
from gacore.jit import jitable
from gacore.limits import cap, clamp
from hil.px4.parameters import Value

_FASTEST_TURN = math.radians(220.0)


class PositionLoop(NamedTuple):
    """The gains of the stand-in's position and attitude controller."""

    position: Vector
    velocity: Vector
    integral: Vector
    attitude: Vector
    lean: float
    hover_thrust: float
    least_thrust: float


class PositionSetpoint(NamedTuple):
    """Where the stand-in's position controller is to go."""

    position: Vector
    heading: float
    velocity: Vector = ZERO_VECTOR
    acceleration: Vector = ZERO_VECTOR
    heading_rate: float = 0.0
    fastest_climb: float = 3.0
    fastest_descent: float = 1.5


def position_loop_for(parameters: Mapping[str, Value]) -> PositionLoop:
    def gains(*names: str) -> Vector:
        return Vector(*(float(parameters[name]) for name in names))

    position, velocity, integral = (
        gains(f"MPC_XY_{term}", f"MPC_XY_{term}", f"MPC_Z_{term}") for term in ("P", "VEL_P_ACC", "VEL_I_ACC")
    )
    attitude, lean = gains("MC_ROLL_P", "MC_PITCH_P", "MC_YAW_P"), math.radians(parameters["MPC_TILTMAX_AIR"])
    thrusts = float(parameters["MPC_THR_HOVER"]), float(parameters["MPC_THR_MIN"])
    return PositionLoop(position, velocity, integral, attitude, lean, *thrusts)


def step_position_loop(
    loop: PositionLoop, integral: Vector, state: State, goal: PositionSetpoint, step: float
) -> tuple[Vector, Bivector, float]:
    """The next integral, and the rate and thrust setpoints."""
    north, east, down = goal.velocity + _each(loop.position, goal.position - state.position)
    error = Vector(north, east, clamp(down, -goal.fastest_climb, goal.fastest_descent)) - state.velocity
    wanted = goal.acceleration + _each(loop.velocity, error) + integral
    lift = max(STANDARD_GRAVITY - wanted.z, STANDARD_GRAVITY * loop.least_thrust / loop.hover_thrust)
    demand = cap(Vector(-wanted.x, -wanted.y, 0.0), lift * math.tan(loop.lean)) + E3 * lift
    turn = angle_of(~state.attitude * rotor_between(E3, demand) * rotation(E12 * goal.heading))
    rate = Bivector(loop.attitude.x * turn.e23, loop.attitude.y * turn.e31, loop.attitude.z * turn.e12)
    rate = cap(rate + (~state.attitude).rotate(E12 * goal.heading_rate), _FASTEST_TURN)
    thrust = min(loop.hover_thrust * norm(demand) / STANDARD_GRAVITY, 1.0)
    return cap(integral + _each(loop.integral, error) * step, STANDARD_GRAVITY), rate, thrust


@jitable
def _each(gains: Vector, values: Vector) -> Vector:
    return Vector(gains.x * values.x, gains.y * values.y, gains.z * values.z)
