"""A vehicle as programs describe it: a body, three to eight rotors, and a servo.

These forms are for the edge. `model_of` turns each into the one `AirframeModel`, on which all work is done.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from gacore._compiler import Items, conform, is_a, is_none, jitable, repeated, replaced, specialised
from gacore.airframe_model import AirframeModel, drag_force
from gacore.algebra import E3, ZERO_BIVECTOR, ZERO_VECTOR, Vector
from gacore.geometry import (
    ANY_HINGE,
    FIXED,
    Geometry,
    MountedHinge,
    MountedRotor,
    Patterns,
    Wrench,
    mounted_rotor,
)
from gacore.jets import Jet
from gacore.layout import with_hinges
from gacore.mounts import Mounts, mounts_of
from gacore.net_thrust import net_tilts, net_tilts_jet, wrench_at
from gacore.per_rotor import PerRotor, per_rotor
from gacore.rigid_body import Body
from gacore.servo import Servo, step_servo
from gacore.tilts import (
    FORWARD_HINGE,
    FORWARD_TILT,
    UPRIGHT,
    Tilts,
    forward_part,
    forward_tilts,
    thrust_axis,
    thrust_axis_jet,
)

__all__ = [
    "Airframe", "PerRotor", "Rotors", "Servo", "Wrench",
    "drag_force", "net_tilt", "net_tilt_jet", "rotor_wrench", "step_servo", "thrust_axis", "thrust_axis_jet",
]  # fmt: skip

_FREE_SERVO = Servo(math.inf, 1.0, math.inf, -math.pi, math.pi)
_ANY_ROTOR = mounted_rotor(
    ZERO_VECTOR, 0.0, E3, FIXED, ZERO_BIVECTOR, (0.0, 0.0), Patterns(0.0, 0.0, 0.0, 0.0), ZERO_VECTOR
)


class Rotors(NamedTuple):
    """The rotors' places, directions and thrust."""

    positions: tuple[Vector, ...]
    """From the centre of gravity, m, FRD."""
    reaction: PerRotor
    """Reaction torque per thrust, m. Positive for a rotor that turns anticlockwise seen from above."""
    max_thrust: float
    """N for each rotor, or for the strongest."""
    lag: float = 0.0
    """Time constant of the thrust, s."""
    curve: float = 0.0
    """The quadratic share c of `thrust / max_thrust = c throttle^2 + (1 - c) throttle`."""
    min_thrust: float = 0.0
    """N for each rotor. Minus infinity for ideal ones."""
    tilting: PerRotor | None = None
    """1 for a rotor that tilts, and 0 for one that does not. None if all do."""
    mounts: Mounts | None = None
    """For rotors that are not all upright, alike and on one forward hinge. It overrides `tilting`."""


class Airframe(NamedTuple):
    """The whole vehicle, as a controller knows it."""

    body: Body
    rotors: Rotors
    servo: Servo
    """It stands for all the hinges' servos, and its travel is that of the forward tilt."""
    drag: float
    """The drag is `-drag |v| v` newtons at an air velocity v."""


as_tilts: Callable[[float | Tilts], Tilts] = specialised(
    lambda tilt: Tilts(float(tilt), 0.0, 0.0), lambda tilt: tilt, lambda tilt: is_a(tilt, Tilts)
)
"""A single angle stands for the forward tilt."""
_tilting: Callable[[Any], PerRotor] = specialised(
    lambda rotors: rotors.tilting,
    lambda rotors: repeated(1.0, rotors.positions),
    lambda one: is_none(one[-2]),
)


def _upright_geometry(rotors: Any, servo: Servo) -> Geometry:
    tilting = _tilting(rotors)
    mounted: Any = repeated(_ANY_ROTOR, rotors.positions)
    for index in range(len(mounted)):
        position = rotors.positions[index]
        reaction = float(rotors.reaction[index])
        hinge = 0 if tilting[index] else FIXED
        thrusts = float(rotors.min_thrust), float(rotors.max_thrust)
        # PX4's allocator takes the least-squares solution, which lies in the span of the rotors' effects.
        shares = Patterns(1.0, -position.y, position.x, reaction)
        rotor = mounted_rotor(position, reaction, E3, hinge, FORWARD_HINGE, thrusts, shares, ZERO_VECTOR)
        mounted = replaced(mounted, index, rotor)
    hinges: Any = (MountedHinge(FORWARD_HINGE, servo, FORWARD_TILT, FORWARD_TILT),)
    is_parallel = min(tilting) > 0.0
    return Geometry(
        mounted, hinges, rotors.max_thrust, rotors.lag, rotors.curve, FORWARD_TILT, 0.0, math.pi, is_parallel
    )


def _mounted_geometry(rotors: Any, servo: Servo) -> Geometry:
    """`Mounts` do not say which rotors share a hinge, so each gets one of its own."""
    mounts = rotors.mounts
    mounted: Any = repeated(_ANY_ROTOR, rotors.positions)
    hinges: Any = repeated(ANY_HINGE, rotors.positions)
    forward = right = 0.0
    for index in range(len(mounted)):
        most = mounts.strength[index] * rotors.max_thrust
        thrusts = -most if mounts.reversible[index] else float(rotors.min_thrust), most
        lift, roll, pitch, yaw = mounts.patterns
        shares = Patterns(lift[index], roll[index], pitch[index], yaw[index])
        aside = Vector(mounts.side_patterns[0][index], mounts.side_patterns[1][index], 0.0)
        plane = mounts.hinges[index]
        place = rotors.positions[index]
        rotor = mounted_rotor(
            place, rotors.reaction[index], mounts.axes[index], index, plane, thrusts, shares, aside
        )
        mounted = replaced(mounted, index, rotor)

        travel = mounts.least_angle[index], mounts.most_angle[index]
        own = Servo(servo.frequency, servo.damping, servo.max_rate, travel[0], travel[1], servo.delay)
        share = mounts.shares[index]
        hinges = replaced(hinges, index, MountedHinge(plane, own, share, UPRIGHT))
        forward = 1.0 if share.forward else forward
        right = 1.0 if share.right else right
    return Geometry(
        rotors=mounted,
        hinges=hinges,
        max_thrust=rotors.max_thrust,
        lag=rotors.lag,
        curve=rotors.curve,
        served=Tilts(forward, right, float(mounts.hinges_twist)),
        side_reach=mounts.side_reach,
        widest_sideways=mounts.widest_sideways,
        is_parallel=False,
    )


_geometry = specialised(_mounted_geometry, _upright_geometry, lambda rotors: is_none(rotors[-1]))


@jitable
def geometry_of(rotors: Rotors) -> Geometry:
    """With tuples for `Items`, which a program's own kernel can make. It compiles for each shape."""
    return _geometry(rotors, _FREE_SERVO)


def _as_model(airframe: Any) -> AirframeModel:
    return AirframeModel(
        airframe.body, _geometry(airframe.rotors, airframe.servo), airframe.servo, airframe.drag
    )


as_model: Callable[[Airframe | AirframeModel], AirframeModel] = specialised(
    _as_model, lambda model: model, lambda airframe: is_a(airframe, AirframeModel)
)
"""Likewise for the whole vehicle."""


def model_of(airframe: Airframe | AirframeModel) -> AirframeModel:
    """The same for our kernels, which take every vehicle. Raises `TypeError` for a malformed airframe."""
    if isinstance(airframe, AirframeModel):
        return airframe
    model = as_model(_in_floats(airframe))
    geometry = model.geometry
    moving = [hinge for hinge in geometry.hinges if hinge.servo.min_angle or hinge.servo.max_angle]
    hinges = list(dict.fromkeys(moving))

    def on_its_hinge(rotor: MountedRotor) -> MountedRotor:
        is_carried = rotor.hinge != FIXED and geometry.hinges[rotor.hinge] in hinges
        return rotor._replace(hinge=hinges.index(geometry.hinges[rotor.hinge]) if is_carried else FIXED)

    geometry = geometry._replace(rotors=Items(map(on_its_hinge, geometry.rotors)))
    return model._replace(geometry=with_hinges(geometry, hinges))


def _in_floats(airframe: Airframe) -> Airframe:
    given = Rotors(*airframe[1])
    each = per_rotor([1.0] * len(given.positions))
    plain = Rotors((ZERO_VECTOR,) * len(each), each, 1.0)
    rotors = plain._replace(
        tilting=None if given.tilting is None else each,
        mounts=None if given.mounts is None else mounts_of(geometry_of(plain)),
    )
    like = Airframe(Body(0.0, ZERO_BIVECTOR), rotors, _FREE_SERVO, 0.0)
    return conform((airframe[0], given, *airframe[2:]), like, "airframe")


def airframe_of(model: AirframeModel, with_mounts: bool) -> Airframe:
    """The inverse of `model_of`. Without mounts, the rotors must be upright, alike and tilt only forward."""
    geometry = model.geometry
    carried = per_rotor(rotor.hinge != FIXED for rotor in geometry.rotors)
    rotors = Rotors(
        geometry.positions,
        per_rotor(rotor.reaction for rotor in geometry.rotors),
        geometry.max_thrust,
        geometry.lag,
        geometry.curve,
        -math.inf if geometry.max_thrust == math.inf else 0.0,
        tilting=carried if len(set(carried)) > 1 and not with_mounts else None,
        mounts=mounts_of(geometry) if with_mounts else None,
    )
    return Airframe(model.body, rotors, model.servo, model.drag)


@jitable
def rotor_wrench(rotors: Rotors, thrusts: PerRotor, tilt: float | Tilts) -> Wrench:
    """The wrench that these thrusts give, with the hinges at `tilt`."""
    return wrench_at(geometry_of(rotors), thrusts, as_tilts(tilt))


@jitable
def net_tilt(*arguments: Any) -> float:
    """Takes `Rotors` and a servo's angle. The tilt (rad) of the whole thrust, shared to give no torque."""
    return net_tilts(geometry_of(arguments[0]), as_tilts(arguments[1])).forward


@jitable
def net_tilt_jet(*arguments: Any) -> Jet[float]:
    """`net_tilt` for a `Jet` of the angle."""
    return forward_part(net_tilts_jet(geometry_of(arguments[0]), forward_tilts(arguments[1])))
