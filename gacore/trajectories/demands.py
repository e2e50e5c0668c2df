"""What a course asks of a vehicle that follows it perfectly, in still air."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

from gacore._compiler import Kernel, jitable, packed, scratch
from gacore.airframe import Airframe, model_of
from gacore.airframe_model import AirframeModel, drag_jet
from gacore.algebra import ZERO_VECTOR, Bivector, Vector, dot, dual, norm
from gacore.control.drive import step_hinge
from gacore.control.interface import checked_reference
from gacore.control_allocation import Allocation, add_reaction, add_side_force, share_wrench
from gacore.desired_attitude import desired_attitude
from gacore.free_airframe import FOLLOW_LOAD, Stance, hovering_stance
from gacore.geometry import Load, Wrench, has_free_hinges, load_at, side_force_in
from gacore.hinge_allocation import tilts_ahead, twist_tilt_for, within_travel
from gacore.jets import Jet, constant, normalized
from gacore.net_thrust import net_axis, net_tilts_jet
from gacore.rigid_body import momentum, torque_for
from gacore.rotations import angle_of, to_euler
from gacore.servo import servo_lag
from gacore.side_force import aimed_axis
from gacore.tilts import UPRIGHT, Tilts, forward_part, forward_tilts, right_part, tilted_axis_jet
from gacore.trajectories.reference import Course, Motion, Reference

__all__ = ["Demand", "demands"]

_MOST_LACKING = 0.1
"""Of the weight. Free hinges may lack so much for a moment, and feedback makes it good."""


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
    hinges: Tilts = UPRIGHT
    """Where they are by then. That is at `tilt`, unless the controller is to choose."""
    attitude_error: float = 0.0
    """From the preferred attitude to the nearest that gives the force, rad."""
    twist_lacking: float = 0.0
    """The angular acceleration about the thrust axis for which there is no torque left, rad/s2."""


def demands(
    airframe: Airframe | AirframeModel, course: Course, step: float = 0.02
) -> Iterator[tuple[float, Demand]]:
    """The time and the demand, about every `step` seconds from start to end."""
    airframe = model_of(airframe)
    constants = packed(airframe)
    demand = _DEMAND.bind(constants, Reference(), constant(0.0), forward_tilts(constant(0.0)))
    count = max(math.ceil(course.duration / step), 1)
    chosen = _ChosenTilts(airframe, course.duration / count)
    free = _FreeHinges(airframe, course.duration / count) if has_free_hinges(airframe.geometry) else None
    for index in range(count + 1):
        time = course.duration * index / count
        reference, tilt = checked_reference(course(time)), Jet(*map(float, course.tilt(time)))
        found, load, turning = demand(constants, reference, tilt, chosen.follow(reference, tilt))
        yield time, found._replace(within_rotors=free.follow(load, turning)) if free else found


class _FreeHinges:
    """Follows a course with hinges that are free."""

    def __init__(self, airframe: AirframeModel, step: float) -> None:
        self._airframe = airframe
        # Their orders lead by the servos' lag, so the servos are as if they had none.
        prompt = airframe.servo._replace(damping=0.0, delay=airframe.geometry.lag)
        self._constants = packed(airframe._replace(servo=prompt))
        self._step = step
        self._stance: Stance | None = None

    def follow(self, load: Load, turning: Bivector) -> bool:
        """Whether they give this load a step later."""
        if self._stance is None:
            self._stance = hovering_stance(self._airframe, load.force / -norm(load.force))
            self._follow = FOLLOW_LOAD.bind(self._constants, self._stance, load, turning, 0.0)
        self._stance = stance = self._follow(self._constants, self._stance, load, turning, self._step)
        return bool(stance.lacking <= _MOST_LACKING * self._airframe.weight)


class _ChosenTilts:
    """The hinges' motion, where a controller orders the tilts that keep the fuselage as preferred."""

    def __init__(self, airframe: AirframeModel, step: float) -> None:
        # A dead time is made up for by ordering sooner.
        self._airframe = airframe._replace(servo=airframe.servo._replace(delay=0.0))
        self._shares = [hinge.share for hinge in airframe.geometry.hinges if any(hinge.share[:2])]
        self._step = step
        self._last: tuple[Tilts, Jet[Tilts]] | None = None

    @cached_property
    def _order_for(self) -> Callable[[AirframeModel, Reference], Tilts]:
        """Compiled only for a course that needs it."""
        return _PLANNED_TILTS.bind(self._airframe, Reference())

    def follow(self, reference: Reference, tilt: Jet[float]) -> Jet[Tilts]:
        """Where they are a step later. Without coordination that is the course's `tilt`."""
        airframe = self._airframe
        if not (reference.coordination and self._shares):
            self._last = Tilts(tilt.value), forward_tilts(tilt)
            return self._last[1]
        order = self._order_for(airframe, reference)
        if self._last is None:  # as if they had long been moving so
            at_once = airframe._replace(servo=airframe.servo._replace(damping=0.0))
            now = self._order_for(at_once, reference)
            self._last = order, Jet(now, (order - now) / (servo_lag(airframe.servo) or math.inf), UPRIGHT)
        else:
            last_order, before = self._last
            self._last = order, self._stepped(before, (last_order + order) / 2.0)
        return self._last[1]

    def _stepped(self, before: Jet[Tilts], order: Tilts) -> Jet[Tilts]:
        geometry, servo, step = self._airframe.geometry, self._airframe.servo, self._step
        forward = step_hinge(geometry, servo, forward_part(before), order.forward, step)
        # The servo's travel is that of the forward tilt. The other order has been kept within its own.
        free = servo._replace(min_angle=-math.inf, max_angle=math.inf)
        right = step_hinge(geometry, free, right_part(before), order.right, step)
        after = Jet(*map(Tilts, forward, right))
        fastest = max(abs(dot(share, after.rate)) for share in self._shares)
        if fastest <= servo.max_rate:
            return after
        kept = servo.max_rate / fastest  # a hinge that serves both tilts has one speed for the two
        return Jet(before.value + (after.value - before.value) * kept, after.rate * kept, before.acceleration)


@jitable
def _needed(airframe: AirframeModel, motion: Motion) -> Jet[Vector]:
    """The thrust for each kilogram, which points against the force."""
    weight = constant(Vector(0.0, 0.0, airframe.body.gravity))
    needed = weight - Jet(motion.acceleration, motion.jerk, motion.snap)
    return needed + drag_jet(airframe, Jet(motion.velocity, motion.acceleration, motion.jerk))


def planned_tilts(airframe: AirframeModel, reference: Reference) -> Tilts:
    given = Tilts(reference.tilt, 0.0, 0.0)
    levelling = tilts_ahead(airframe, _needed(airframe, reference.motion), reference.preferred)
    return given + (levelling - given) * reference.coordination


@jitable
def _twist_lacking(airframe: AirframeModel, allocation: Allocation, tilts: Tilts, torque: Bivector) -> float:
    """What neither the rotors nor the hinges' travel can give of the acceleration about the thrust axis."""
    plane: Bivector = dual(net_axis(airframe.geometry, tilts))
    lacking = dot(torque - allocation.achieved.torque, plane)
    twist = twist_tilt_for(airframe.geometry, allocation, tilts, torque)
    reached = within_travel(airframe, Tilts(0.0, 0.0, twist)).twist
    by_hinges = 0.0
    if twist:
        by_hinges = add_reaction(airframe.geometry, allocation, tilts, reached).twist_kept * reached / twist
    return lacking * (1.0 - by_hinges) / dot(momentum(airframe.body.inertia, plane), plane)


def demand_at(
    airframe: AirframeModel, reference: Reference, tilt: Jet[float], tilts: Jet[Tilts]
) -> tuple[Demand, Load, Bivector]:
    """With the load and the body rate, from which free hinges are judged."""
    motion, body, geometry = reference.motion, airframe.body, airframe.geometry
    needed = _needed(airframe, motion)
    net = net_tilts_jet(geometry, tilts)
    axis = tilted_axis_jet(forward_part(net), right_part(net))
    aimed = aimed_axis(axis, needed, reference.preferred, geometry.side_reach * reference.coordination)
    desired = desired_attitude(normalized(needed), aimed, reference.preferred)
    force = needed.value * body.mass
    torque = torque_for(body.inertia, desired.rate, desired.acceleration)
    along = norm(force) * dot(aimed.value, axis.value)
    across = axis.value * along - aimed.value * norm(force)
    within, twist_lacking = True, 0.0
    if not has_free_hinges(geometry):
        thrusts = scratch(0.0, len(geometry.rotors))
        allocation = share_wrench(geometry, Wrench(along, torque), tilts.value, thrusts)
        add_side_force(geometry, thrusts, across)
        given = side_force_in(geometry, load_at(geometry, thrusts, tilts.value).force)
        missed = abs(allocation.achieved.thrust - along) + norm(given - across)
        within = allocation.swing_kept == 1.0 and missed < 1e-6
        twist_lacking = _twist_lacking(airframe, allocation, tilts.value, torque)
    lean, angles = math.atan2(math.hypot(force.x, force.y), force.z), to_euler(desired.attitude)
    demand = Demand(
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
        tilts.value,
        norm(angle_of(~reference.preferred.attitude * desired.attitude)),
        twist_lacking,
    )
    return demand, Load(aimed.value * -norm(force), torque), desired.rate


_DEMAND = Kernel(demand_at)
_PLANNED_TILTS = Kernel(planned_tilts)
