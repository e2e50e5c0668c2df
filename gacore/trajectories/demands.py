"""What a course asks of a vehicle that follows it perfectly, in still air."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from gacore._compiled import Kernel
from gacore.airframe import Airframe, Wrench, checked_airframe, drag_jet, net_tilt_jet, thrust_axis_jet
from gacore.algebra import Vector, norm
from gacore.allocation import allocate
from gacore.control.interface import checked_reference
from gacore.desired_attitude import desired_attitude
from gacore.jets import Jet, constant, normalized
from gacore.rigid_body import torque_for
from gacore.rotations import to_euler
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
    """The rotors can give the thrust and the swing together. The twist may give way."""
    rate: float
    roll: float
    pitch: float
    tilt: Jet[float]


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
    desired = desired_attitude(
        normalized(needed), thrust_axis_jet(net_tilt_jet(airframe.rotors, tilt)), reference.preferred
    )
    force, torque = needed.value * body.mass, torque_for(body.inertia, desired.rate, desired.acceleration)
    allocation = allocate(airframe.rotors, Wrench(norm(force), torque), tilt.value)
    within = allocation.swing_kept == 1.0 and abs(allocation.achieved.thrust - norm(force)) < 1e-6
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
    )


_DEMAND = Kernel(demand_at)
