"""Flat ground at height zero, touched by a sprung foot under each rotor."""

from gacore import ZERO_BIVECTOR, ZERO_VECTOR, Bivector, State, Vector
from gacore.airframe_model import AirframeModel
from gacore.jit import jitable
from gacore.limits import cap

FRICTION = 0.8
LONGEST_STEP = 0.001
"""The contact is as stiff as this integration step (s) allows."""


@jitable
def ground_reaction(airframe: AirframeModel, state: State) -> tuple[Vector, Bivector]:
    """The force in world axes and the torque in body axes."""
    body = airframe.body
    force, torque = ZERO_VECTOR, ZERO_BIVECTOR
    for index in range(len(airframe.geometry.rotors)):
        x, y, _ = airframe.geometry.rotors[index].position
        foot = Vector(x, y, 0.0)
        depth = state.position.z + state.attitude.rotate(foot).z
        if depth > 0.0:
            velocity = state.velocity + state.attitude.rotate(foot | state.rate)
            felt_mass = 1.0 / (1.0 / body.mass + (x * x + y * y) / min(body.inertia))
            damping = 0.25 * felt_mass / LONGEST_STEP
            support = max(damping * (depth * damping / body.mass + velocity.z), 0.0)
            grip = cap(Vector(velocity.x, velocity.y, 0.0) * -damping, FRICTION * support)
            push = grip - Vector(0.0, 0.0, support)
            force, torque = force + push, torque + (foot ^ (~state.attitude).rotate(push))
    return force, torque


@jitable
def within_reach(airframe: AirframeModel, state: State, step: float) -> bool:
    """Whether a foot could touch within `step` seconds."""
    reach = 0.0
    for index in range(len(airframe.geometry.rotors)):
        x, y, _ = airframe.geometry.rotors[index].position
        reach = max(reach, abs(x) + abs(y))
    return state.position.z + reach + max(state.velocity.z, 0.0) * step > 0.0
