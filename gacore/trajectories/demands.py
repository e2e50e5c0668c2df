"""What a course asks of a vehicle that follows it perfectly, in still air."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from gacore._compiled import Kernel
from gacore.airframe import (
    Airframe,
    Wrench,
    axis_jet,
    checked_airframe,
    drag_jet,
    forward_part,
    forward_tilts,
    net_tilts_jet,
    right_part,
    side_force_of,
    side_reach,
)
from gacore.algebra import ZERO_VECTOR, Vector, dot, norm
from gacore.allocation import allocate, with_side_force
from gacore.control.interface import checked_reference
from gacore.desired_attitude import desired_attitude
from gacore.jets import Jet, constant, normalized
from gacore.rigid_body import torque_for
from gacore.rotations import to_euler
from gacore.side_force import aimed_axis
from gacore.trajectories.reference import Course, Reference

__all__ = ["Demand", "demands"]


class Demand(NamedTuple):
    """What one moment of a course asks of the vehicle."""

    position: Vector
    thrust: float
    """N."""
    lift: float
    """The upward part of the thrust, N."""
    lean: float
    """Of the thrust from the vertical, rad."""
    torque: float
    """N m."""
    within_rotors: bool
    """The rotors can give the force and the swing together. The twist may give way."""
    rate: float
    roll: float
    pitch: float
    tilt: Jet[float]
    force: Vector = ZERO_VECTOR
    """N, in the axes of the preferred attitude."""
    upward: float = 0.0
    """N: the force along the thrust axis, which is all that PX4's land detector sees of it."""
    swing_rate: float = 0.0
    """Of roll and pitch together, rad/s."""


def demands(airframe: Airframe, course: Course, step: float = 0.02) -> Iterator[tuple[float, Demand]]:
    """The time and the demand, about every `step` seconds from start to end."""
    airframe = checked_airframe(airframe)
    demand = _DEMAND.bind(airframe, Reference(), constant(0.0))
    count = max(math.ceil(course.duration / step), 1)
    for index in range(count + 1):
        time = course.duration * index / count
        yield time, demand(airframe, checked_reference(course(time)), Jet(*map(float, course.tilt(time))))


def demand_at(airframe: Airframe, reference: Reference, tilt: Jet[float]) -> Demand:
    motion, body = reference.motion, airframe.body
    needed = constant(Vector(0.0, 0.0, body.gravity)) - Jet(motion.acceleration, motion.jerk, motion.snap)
    needed = needed + drag_jet(airframe, Jet(motion.velocity, motion.acceleration, motion.jerk))
    rotors = airframe.rotors
    hinges = forward_tilts(tilt)
    net = net_tilts_jet(rotors, hinges)
    axis = axis_jet(rotors, forward_part(net), right_part(net))
    aimed = aimed_axis(rotors, axis, needed, reference.preferred, side_reach(rotors) * reference.coordination)
    desired = desired_attitude(normalized(needed), aimed, reference.preferred)
    force = needed.value * body.mass
    torque = torque_for(body.inertia, desired.rate, desired.acceleration)
    along = norm(force) * dot(aimed.value, axis.value)
    across = axis.value * along - aimed.value * norm(force)
    allocation = with_side_force(rotors, allocate(rotors, Wrench(along, torque), hinges.value), across)
    missed = abs(allocation.achieved.thrust - along) + norm(
        side_force_of(rotors, allocation.thrusts) - across
    )
    within = allocation.swing_kept == 1.0 and missed < 1e-6
    lean, angles = math.atan2(math.hypot(force.x, force.y), force.z), to_euler(desired.attitude)
    return Demand(
        motion.position,
        norm(force),
        force.z,
        lean,
        norm(torque),
        within,
        norm(desired.rate),
        angles.roll,
        angles.pitch,
        tilt,
        -(~reference.preferred.attitude).rotate(force),
        along,
        math.hypot(desired.rate.e23, desired.rate.e31),
    )


_DEMAND = Kernel(demand_at)
