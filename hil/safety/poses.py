"""The hovers at which the margins are taken: those that a flight can reach."""

import math
from typing import NamedTuple

import numpy as np

from gacore import E3, Order, State, Tilts, Vector, dot, per_rotor
from gacore.airframe_model import AirframeModel
from gacore.free_airframe import hovering_stance
from gacore.geometry import has_free_hinges, tilts_only_forward
from gacore.hinge_allocation import trim, within_plan
from gacore.limits import clamp
from gacore.net_thrust import net_tilts
from gacore.side_force import PLANNED_SHARE
from gacore.tilts import thrust_frame

_OUT_OF_GROUND_EFFECT = Vector(0.0, 0.0, -20.0)
_SPACING = math.radians(10.0)
_INSIDE_THE_PLAN = 0.98
"""At the very end of what a controller may plan, its command has no slope."""


class Pose(NamedTuple):
    """A hover with the hinges at these tilts (rad). For canted rotors they are the force's own."""

    forward: float = 0.0
    right: float = 0.0

    @property
    def size(self) -> float:
        return math.hypot(*self)

    def __str__(self) -> str:
        if self.right:
            return f"{math.degrees(self.right):.0f} deg to the right"
        return f"{math.degrees(self.forward):.0f} deg"


LEVEL = Pose()


class HeldPose(NamedTuple):
    """What holds a vehicle in a pose."""

    state: State
    order: Order
    """Its thrusts are as far as the rotors can give them."""


def hover_in(airframe: AirframeModel, pose: Pose) -> HeldPose:
    geometry = airframe.geometry
    lean = Tilts(*pose)
    tilts = Tilts()
    angles: tuple[float, ...] = ()
    down = thrust_frame(lean).rotate(E3)
    if has_free_hinges(geometry):
        stance = hovering_stance(airframe, down)
        wanted, angles = list(stance.thrusts), stance.angles
    elif geometry.side_reach:
        force = down * -airframe.weight
        wanted = [dot(one.side_share, force) - one.shares.lift * force.z for one in geometry.rotors]
    else:
        thrusts, tilts = trim(geometry, airframe.weight, *pose)
        lean, wanted = net_tilts(geometry, tilts), list(thrusts)
    possible = per_rotor(
        clamp(thrust, rotor.least_thrust + rotor.most_thrust * 1e-3, rotor.most_thrust)
        for rotor, thrust in zip(geometry.rotors, wanted, strict=True)
    )
    state = State(_OUT_OF_GROUND_EFFECT, attitude=~thrust_frame(lean))
    return HeldPose(state, Order(possible, state.rate, state.rate, *tilts, angles))


def poses_within(airframe: AirframeModel, widest: Pose) -> list[Pose]:
    """The extreme poses of a flight that goes no further than `widest` either way, and then the level one."""
    if airframe.geometry.side_reach:
        least, most = -math.pi / 2.0, math.pi / 2.0
    else:
        least, most = airframe.servo.min_angle, airframe.servo.max_angle
    forward = (Pose(clamp(end * widest.forward, least, most) + 0.0) for end in (1.0, -1.0))
    right = (Pose(0.0, _planned(airframe, Pose(0.0, end * widest.right)).right) for end in (1.0, -1.0))
    inverted = _inverted(airframe) if widest.forward > math.pi / 2.0 else []
    return list(dict.fromkeys([*(pose for pose in (*forward, *right) if pose.size), *inverted, LEVEL]))


def _inverted(airframe: AirframeModel) -> list[Pose]:
    """Free hinges stand otherwise there. Reversible rotors are just as when upright."""
    geometry = airframe.geometry
    return [Pose(0.0, math.pi)] if has_free_hinges(geometry) and geometry.side_reach > math.pi else []


def planned_poses(airframe: AirframeModel, pushes_sideways: bool = False) -> list[Pose]:
    """The extreme poses that a controller may plan, and then the level one.

    Unless it `pushes_sideways`, it is only ever given a forward tilt.
    """
    if airframe.geometry.side_reach and not pushes_sideways:
        return [LEVEL]
    ways = [Pose(math.pi), Pose(-math.pi), Pose(0.0, math.pi), Pose(0.0, -math.pi)]
    ends = (_planned(airframe, way) for way in ways[: 4 if pushes_sideways else 2])
    return list(dict.fromkeys([*(pose for pose in ends if pose.size), *_inverted(airframe), LEVEL]))


def on_the_way_to(extremes: list[Pose]) -> list[Pose]:
    """These poses, and those between each and the level one."""
    steps = (
        (pose, share)
        for pose in extremes
        for share in np.linspace(0.0, 1.0, math.ceil(pose.size / _SPACING - 1e-9) + 1).tolist()
    )
    return sorted({Pose(pose.forward * share + 0.0, pose.right * share + 0.0) for pose, share in steps})


def _planned(airframe: AirframeModel, pose: Pose) -> Pose:
    """The nearest pose that a controller would plan."""
    geometry = airframe.geometry
    if geometry.side_reach:
        widest = min(geometry.side_reach * PLANNED_SHARE * _INSIDE_THE_PLAN, math.pi / 2.0)
        return Pose(*(clamp(tilt, -widest, widest) + 0.0 for tilt in pose))
    share = 1.0 if tilts_only_forward(geometry) else _INSIDE_THE_PLAN
    forward, right, _ = within_plan(airframe, Tilts(*pose) / share) * share
    return Pose(forward + 0.0, right + 0.0)
