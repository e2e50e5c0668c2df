"""Where a vehicle's rotors and hinges are, and the wrench that they give. Its shape is data.

A rotor is a line through its hub, along the unit vector t. Its hinge turns that by the angle a in the plane
B, to `R t ~R` with R = exp(-a B / 2). Multiplied out, that is

    t(a) = t + (t | B) sin a + ((t | B) | B) (1 - cos a)

A thrust f along it gives

    force  = -f t(a)                             a vector
    torque =  f (t(a) ^ hub + reaction I t(a))   a bivector
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from gacore._compiler import Items, Slots, jitable, outlined, scratch
from gacore.algebra import ZERO_BIVECTOR, ZERO_VECTOR, Bivector, Vector, dot, dual
from gacore.elementary import cos, sin
from gacore.servo import Servo
from gacore.tilts import UPRIGHT, Tilts

FIXED = -1
"""The hinge of a rotor that has none."""


class Wrench(NamedTuple):
    """Thrust (N, against the net thrust axis) and torque (N m, body axes)."""

    thrust: float = 0.0
    torque: Bivector = ZERO_BIVECTOR


class Load(NamedTuple):
    """A force (N) and a torque (N m), both in body axes."""

    force: Vector
    torque: Bivector


class Patterns(NamedTuple):
    """A number for each of four ways to share thrust. PX4's allocator makes only sums of them."""

    lift: float
    roll: float
    pitch: float
    yaw: float


class MountedRotor(NamedTuple):
    """One rotor on the fuselage. Build it with `mounted_rotor`."""

    position: Vector
    """From the centre of gravity (m)."""
    reaction: float
    """Reaction torque per thrust (m). Positive for a rotor that turns anticlockwise seen from above."""
    axis: Vector
    """t above: the unit vector against the force, at zero tilt."""
    onward: Vector
    """t | B"""
    inward: Vector
    """(t | B) | B"""
    hinge: int
    """The index of the one that carries it, or `FIXED`."""
    least_thrust: float
    most_thrust: float
    """These two are in N."""
    shares: Patterns
    """Its thrust in each pattern. Where the hinges yaw, the last is in N for each radian of their twist."""
    side_share: Vector
    """Its thrust for a newton along each body axis, where fixed rotors can push just sideways."""


class MountedHinge(NamedTuple):
    """One hinge, with the servo that turns it."""

    plane: Bivector
    """B above, of unit size."""
    servo: Servo
    share: Tilts
    """How far it turns for a radian of each tilt."""
    weight: Tilts = UPRIGHT
    """What a radian of it counts for in each tilt: the pseudo-inverse of the shares."""


class Geometry(NamedTuple):
    """The rotors and the hinges of any vehicle. Build it with `layout.make_geometry`."""

    rotors: Items[MountedRotor]
    """In PX4's motor order."""
    hinges: Items[MountedHinge]
    max_thrust: float
    """Of the strongest rotor (N)."""
    lag: float
    """Time constant of the thrust (s)."""
    curve: float
    """The quadratic share c of `thrust / most_thrust = c throttle^2 + (1 - c) throttle`."""
    served: Tilts
    """1 for each tilt that some hinge moves for, and 0 for the others. The thrusts give any yaw left."""
    side_reach: float
    """How far (rad) canted rotors or free hinges can turn the force, in any direction."""
    widest_sideways: float
    """The most (rad) that a hinge may turn for a sideways force. The twist has its whole travel."""
    is_parallel: bool
    """The thrust axis leans by just the forward tilt, as when all rotors do. That saves most of the work."""

    @property
    def positions(self) -> tuple[Vector, ...]:
        return tuple(rotor.position for rotor in self.rotors)

    @property
    def strengths(self) -> tuple[float, ...]:
        """Each rotor's full thrust, as a share of the strongest one's."""
        return tuple(
            1.0 if rotor.most_thrust == self.max_thrust else rotor.most_thrust / self.max_thrust
            for rotor in self.rotors
        )


class Turn(NamedTuple):
    """A hinge's angle a, as sin a and 1 - cos a."""

    sine: float
    versine: float


UNTURNED = Turn(0.0, 0.0)
ANY_HINGE = MountedHinge(ZERO_BIVECTOR, Servo(0.0, 0.0, 0.0, 0.0, 0.0), UPRIGHT)


@jitable
def mounted_rotor(
    position: Vector,
    reaction: float,
    axis: Vector,
    hinge: int,
    plane: Bivector,
    thrusts: tuple[float, float],
    shares: Patterns,
    side_share: Vector,
) -> MountedRotor:
    """`plane` is the hinge's, and `thrusts` are the least and the most."""
    onward: Vector = axis | plane
    return MountedRotor(
        position, reaction, axis, onward, onward | plane, hinge, thrusts[0], thrusts[1], shares, side_share
    )


def with_rotors(geometry: Geometry, change: Callable[[MountedRotor], MountedRotor]) -> Geometry:
    return geometry._replace(rotors=Items(map(change, geometry.rotors)))


def with_servos(geometry: Geometry, change: Callable[[Servo], Servo]) -> Geometry:
    hinges = (hinge._replace(servo=change(hinge.servo)) for hinge in geometry.hinges)
    return geometry._replace(hinges=Items.of(hinges, ANY_HINGE))


@jitable
def tilts_only_forward(geometry: Geometry) -> bool:
    """Whether no hinge pushes to the right or yaws."""
    return geometry.served.right == 0.0 and geometry.served.twist == 0.0


@jitable
def has_free_hinges(geometry: Geometry) -> bool:
    """Whether each has an angle of its own, as `free_airframe.with_free_hinges` makes it."""
    return geometry.is_parallel and geometry.side_reach > 0.0  # canted rotors are never parallel


def full_thrust(geometry: Geometry) -> float:
    """The most that all rotors together push up (N), whatever the torque."""
    return sum(abs(rotor.axis.z) * rotor.most_thrust for rotor in geometry.rotors if rotor.axis.z)


@jitable
def turn_by(angle: float) -> Turn:
    if angle == 0.0:  # as all through a flight without tilt
        return Turn(angle, 0.0)
    return Turn(sin(angle), 1.0 - cos(angle))


@jitable
def turns_at(geometry: Geometry, tilts: Tilts, turns: Slots[Turn]) -> Slots[Turn]:
    """Fill `turns` for the hinges in their patterns, and return it."""
    for index in range(len(geometry.hinges)):
        turns[index] = turn_by(dot(geometry.hinges[index].share, tilts))
    return turns


@jitable
def axis_of(rotor: MountedRotor, turns: Slots[Turn]) -> Vector:
    """Its thrust axis, with the hinges turned so."""
    if rotor.hinge == FIXED:
        return rotor.axis
    turn = turns[rotor.hinge]
    return rotor.axis + rotor.onward * turn.sine + rotor.inward * turn.versine


@jitable
def torque_per_thrust(rotor: MountedRotor, axis: Vector) -> Bivector:
    lever: Bivector = axis ^ rotor.position
    return lever + dual(axis) * rotor.reaction


@jitable
def rotor_load(geometry: Geometry, thrusts: Sequence[float], turns: Slots[Turn]) -> Load:
    """What these thrusts (N) do to the fuselage."""
    force = ZERO_VECTOR
    torque = ZERO_BIVECTOR
    for index in range(len(geometry.rotors)):
        rotor = geometry.rotors[index]
        axis = axis_of(rotor, turns)
        force = force - axis * thrusts[index]
        torque = torque + torque_per_thrust(rotor, axis) * thrusts[index]
    return Load(force, torque)


@outlined
def load_at(geometry: Geometry, thrusts: Sequence[float], tilts: Tilts) -> Load:
    """The same with the hinges in their patterns."""
    return rotor_load(geometry, thrusts, turns_at(geometry, tilts, scratch(UNTURNED, len(geometry.hinges))))


@jitable
def side_force_in(geometry: Geometry, force: Vector) -> Vector:
    """The part of the rotors' force that is across the thrust axis, where they can be asked for one."""
    return Vector(force.x, force.y, 0.0) if geometry.side_reach > 0.0 else ZERO_VECTOR
