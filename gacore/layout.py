"""Works out, once for a vehicle, how its rotors and hinges are to be moved together.

A rotor's *effect* is the wrench for a newton of its thrust: three torques, and then the force forward, right
and up. The thrusts are shared as by the pseudo-inverse of the effects, which is what PX4's allocator does.
The hinges' patterns come likewise from the derivative of the hover's wrench by their angles.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gacore._compiler import Items
from gacore.algebra import E3, ZERO_BIVECTOR, Bivector, Vector
from gacore.geometry import ANY_HINGE, FIXED, Geometry, MountedHinge, Patterns, mounted_rotor
from gacore.mounts import Mounts, mounts_of
from gacore.servo import Servo
from gacore.tilts import Tilts

if TYPE_CHECKING:
    from gacore.airframe import Rotors

__all__ = ["Hinge", "common_servo", "make_mounts"]

Array = NDArray[np.float64]

ROLL, PITCH, YAW, FORWARD, RIGHT, LIFT = range(6)
"""The rows of the effects."""
_USELESS = 0.02
"""Of the weight for each radian, or of the weight times the arm. A hinge that does less is of no use."""
_WEAKEST_SIDE_FORCE = math.radians(5.0)
"""Rotors that can turn the force by less are flown as if they were parallel."""
_LEAST_LIFT = 0.1
"""Of a rotor's thrust: what must point up, on a vehicle whose rotors do not reach all six axes."""
_RANK_TOLERANCE = 1e-4
"""Of the largest singular value."""
_REACTION_SHARE = 0.3
"""Of the hinges' yaw: what the rotors add to it. Within the hinges' backlash it is all that there is."""
_MOST_THRUST_CHANGE = 7.0
"""Of a rotor's hover thrust, for a radian of the twist. A rotor that stops ends the hinges' twist too."""
_MOST_PUSH = 0.3
"""Of the weight, likewise. The lean that answers a push yaws a tilted vehicle, and so closes a loop."""
_MOST_YAW_CHANGE = 0.25
"""Of the hinges' yaw: by how much the tilts may change the rotors' part."""
_WIDEST_PATTERN = math.radians(85.0)
"""Of the forward tilt. At a right angle the thrusts lose their hold on the pitch."""
_ANY_DIRECTION = math.tau
"""The reach of rotors that can hover in every attitude. It is more than half a turn, so no share limits."""


class Hinge(NamedTuple):
    """A joint that tilts some of the rotors, through their hubs."""

    axis: Vector
    """A positive angle turns right-handed about it."""
    servo: Servo
    rotors: tuple[int, ...]
    """The indices of those that it carries."""


class _HingePatterns(NamedTuple):
    shares: Array
    """A row of `Tilts` for each hinge."""
    twists: bool
    reaction: Array
    """Each rotor's thrust for a radian of the twist, as a share of the weight."""


def make_geometry(
    rotors: "Rotors",
    directions: Sequence[Sequence[float]],
    max_thrusts: Sequence[float],
    reversible: Sequence[bool],
    hinges: Sequence[Hinge],
    weight: float,
) -> Geometry:
    """The one geometry, from the arguments of `make_mounts`."""
    pushes = _unit(np.array(directions, float))
    effects = rotor_effects(np.array(rotors.positions), pushes, np.array(rotors.reaction))
    strength = np.array(max_thrusts) / rotors.max_thrust
    most = np.array(max_thrusts, float)
    mix = strength[:, None] * np.linalg.pinv(effects * strength)
    reach = 0.0
    if not hinges and _rank(effects) == len(effects):
        reach = _side_reach(mix[:, FORWARD:] * weight, -most * np.array(reversible), most)

    moved = _hinge_patterns(rotors, pushes, effects, strength, hinges)
    if reach >= _WEAKEST_SIDE_FORCE:
        patterns = mix.T[[LIFT, ROLL, PITCH, YAW]]
        side_patterns = mix.T[[FORWARD, RIGHT]]
    else:
        _require_lift(effects[LIFT])
        patterns = effects[[LIFT, ROLL, PITCH, YAW]] * strength**2
        if moved.twists:
            patterns[-1] = moved.reaction * weight
        side_patterns = np.zeros((2, len(most)))
        reach = 0.0

    mounted = [
        MountedHinge(Bivector(*_unit(np.array(hinge.axis, float)).tolist()), hinge.servo, Tilts(*share))
        for hinge, share in zip(hinges, moved.shares.tolist(), strict=True)
    ]
    carriers = {rotor: index for index, hinge in enumerate(hinges) for rotor in hinge.rotors}
    each = Items(
        mounted_rotor(
            position=Vector(*map(float, rotors.positions[index])),
            reaction=float(rotors.reaction[index]),
            axis=Vector(*(0.0 - pushes[index]).tolist()),
            hinge=carriers.get(index, FIXED),
            plane=mounted[carriers[index]].plane if index in carriers else ZERO_BIVECTOR,
            thrusts=(-thrust if reversible[index] else float(rotors.min_thrust), thrust),
            shares=Patterns(*patterns[:, index].tolist()),
            side_share=Vector(float(side_patterns[0, index]), float(side_patterns[1, index]), 0.0),
        )
        for index, thrust in enumerate(most.tolist())
    )
    strongest, lag, curve = map(float, (rotors.max_thrust, rotors.lag, rotors.curve))
    return with_hinges(
        Geometry(each, Items(), strongest, lag, curve, Tilts(), reach, math.pi, False), mounted
    )


def with_hinges(geometry: Geometry, hinges: Sequence[MountedHinge]) -> Geometry:
    """The geometry on these hinges, with all that follows from their shares."""
    shares = np.array([hinge.share for hinge in hinges]).reshape(-1, len(Tilts()))
    weights = np.linalg.pinv(shares).T.tolist()
    weighted = (hinge._replace(weight=Tilts(*weight)) for hinge, weight in zip(hinges, weights, strict=True))
    served = Tilts(*shares.any(axis=0).astype(float).tolist())
    # How each axis starts to move for a radian of forward tilt. With any other tilt they are not parallel.
    onward = {
        rotor.onward * (0.0 if rotor.hinge == FIXED else hinges[rotor.hinge].share.forward)
        for rotor in geometry.rotors
    }
    is_parallel = (
        {rotor.axis for rotor in geometry.rotors} == {E3}
        and onward == {Vector(-served.forward, 0.0, 0.0)}
        and not (served.right or served.twist)
        and all(abs(hinge.share.forward) == 1.0 for hinge in hinges)
    )
    return geometry._replace(hinges=Items.of(weighted, ANY_HINGE), served=served, is_parallel=is_parallel)


def make_mounts(
    rotors: "Rotors",
    directions: Sequence[Sequence[float]],
    max_thrusts: Sequence[float],
    reversible: Sequence[bool],
    hinges: Sequence[Hinge],
    weight: float,
) -> Mounts:
    """`directions` are those of the rotors' force at zero tilt, and the `weight` is in N.

    Raises `ValueError` for a layout that cannot be flown.
    """
    real = rotors._replace(min_thrust=0.0)
    return mounts_of(make_geometry(real, directions, max_thrusts, reversible, hinges, weight))


def common_servo(mounts: Mounts, hinges: Sequence[Hinge]) -> Servo:
    """The servo that stands for all: the slowest in each respect, with the travel of the forward tilt."""
    ends = [
        sorted((least / share.forward, most / share.forward))
        for share, least, most in zip(mounts.shares, mounts.least_angle, mounts.most_angle, strict=True)
        if share.forward
    ]
    servos = [hinge.servo for hinge in hinges]
    slowest = max(servos, key=lambda servo: servo.damping / servo.frequency)
    return slowest._replace(
        max_rate=min(servo.max_rate for servo in servos),
        min_angle=max(max((least for least, _ in ends), default=0.0), -_WIDEST_PATTERN),
        max_angle=min(min((most for _, most in ends), default=0.0), _WIDEST_PATTERN),
        delay=max(servo.delay for servo in servos),
    )


def rotor_effects(positions: Array, pushes: Array, reaction: Array) -> Array:
    """A column for each rotor. `pushes` has a row for each, with the direction of its force."""
    torques = np.cross(positions, pushes) - pushes * reaction[:, None]
    return np.hstack([torques, pushes * (1.0, 1.0, -1.0)]).T


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def _rank(matrix: Array) -> int:
    values = np.linalg.svd(matrix, compute_uv=False)
    return int((values > _RANK_TOLERANCE * values[0]).sum())


def _require_lift(lifts: Array) -> None:
    for number, lift in enumerate(lifts, 1):
        if lift < _LEAST_LIFT:
            raise ValueError(
                f"rotor {number} gives no lift. Such a rotor can be flown only where there is no hinge, and "
                "the rotors together can push and turn the vehicle along and about every axis"
            )


def _side_reach(hover: Array, least: Array, most: Array) -> float:
    """The widest lean (rad) at which the rotors carry the weight, whichever way the fuselage leans.

    `hover` has the thrusts for a force of that size forward, right and up, in its three columns.
    """
    leans = np.radians(np.arange(0.0, 180.25, 0.5))[:, None]
    ways = np.radians(np.arange(0.0, 360.0, 5.0))
    parts = np.sin(leans) * np.cos(ways), np.sin(leans) * np.sin(ways), np.cos(leans) + 0.0 * ways
    thrusts = np.stack(parts, axis=-1) @ hover.T
    possible = ((least <= thrusts) & (thrusts <= most)).all(axis=(1, 2))
    return _ANY_DIRECTION if possible.all() else float(leans[max(possible.argmin() - 1, 0), 0])


def _hinge_patterns(
    rotors: "Rotors", pushes: Array, effects: Array, strength: Array, hinges: Sequence[Hinge]
) -> _HingePatterns:
    """The hinges give the yaw if the rotors cannot, or if they can do so besides their sideways force."""
    if not hinges:
        return _HingePatterns(np.zeros((0, 3)), False, np.zeros(len(pushes)))
    positions = np.array(rotors.positions)
    arm = np.hypot(*positions[:, :2].T).mean()
    hover = strength * np.linalg.pinv(effects[[LIFT, ROLL, PITCH]] * strength)[:, 0]
    # The wrench by the angle: a matrix for each hinge, with a column for each rotor.
    changes = np.zeros((len(hinges), *effects.shape))
    for change, hinge in zip(changes, hinges, strict=True):
        turning = np.cross(_unit(np.array(hinge.axis, float)), pushes)
        carried = list(hinge.rotors)
        change[:, carried] = rotor_effects(positions, turning, np.array(rotors.reaction))[:, carried]
    by_force = (changes[:, [FORWARD, RIGHT]] @ hover).T
    by_yaw = changes[:, YAW] @ hover / arm

    shares = np.zeros((len(hinges), 3))
    without_force = by_yaw - by_yaw @ _inverse(by_force) @ by_force
    if np.linalg.norm(without_force) > _USELESS:
        shares[:, 2] = without_force
    elif _rank(effects[[LIFT, ROLL, PITCH, YAW]]) < 4 and np.linalg.norm(by_yaw) > _USELESS:
        shares[:, 2] = by_yaw
    twists = bool(shares.any())
    if twists:
        by_force = by_force - np.outer(by_force @ by_yaw, by_yaw) / (by_yaw @ by_yaw)
    shares[:, :2] = _inverse(by_force)
    if np.linalg.matrix_rank(by_force, tol=_USELESS) < 2:  # one direction: it counts as the nearer axis
        shares[:, np.abs(shares[:, :2]).max(axis=0).argmin()] = 0.0

    shares = (shares / np.maximum(np.abs(shares).max(axis=0), 1e-12)).round(9) + 0.0
    for number, share in enumerate(shares, 1):
        if np.abs(share).max() < _USELESS:
            raise ValueError(f"hinge {number} gives neither a sideways force nor a yaw; check its axis")
    travel = np.array([max(-hinge.servo.min_angle, hinge.servo.max_angle) for hinge in hinges])
    by_tilts = np.tensordot(shares.T[:2] * np.sin(np.minimum(travel, math.pi / 2.0)), changes, 1)
    twist_torque = float(by_yaw @ shares[:, 2] * arm)
    return _HingePatterns(shares, twists, _reaction_pattern(effects, strength, hover, twist_torque, by_tilts))


def _reaction_pattern(
    effects: Array, strength: Array, hover: Array, twist_torque: float, by_tilts: Array
) -> Array:
    """The thrusts that yaw along with a radian of the hinges' twist, since a reaction has no backlash.

    All is for a weight of 1 N. `by_tilts` is what the widest forward and right tilts add to the `effects`:
    thrusts that only yaw an upright vehicle may push a tilted one sideways, or yaw it the other way.
    """
    upright = effects[[LIFT, ROLL, PITCH, YAW]]
    if _rank(upright) < len(upright) or not twist_torque:
        return np.zeros(len(hover))
    as_much = strength * np.linalg.pinv(upright * strength)[:, -1] * twist_torque
    side_effects = (
        (np.abs(as_much / hover).max(), _MOST_THRUST_CHANGE),
        (np.linalg.norm(by_tilts[:, [FORWARD, RIGHT]] @ as_much, 2), _MOST_PUSH),
        (np.linalg.norm(by_tilts[:, YAW] @ as_much) / twist_torque, _MOST_YAW_CHANGE),
    )
    share = min(_REACTION_SHARE, *(most / max(size, 1e-12) for size, most in side_effects))
    # It fades out, since a small share would cost the rotors' range and not stop the hunting.
    return np.asarray(as_much * np.clip(3.0 * share - _REACTION_SHARE, 0.0, share))


def _inverse(slopes: Array) -> Array:
    """The pseudo-inverse, without the directions that are of no use."""
    left, values, right = np.linalg.svd(slopes, full_matrices=False)
    kept = values > _USELESS
    return np.asarray(right[kept].T / values[kept] @ left[:, kept].T)
