"""Whether a vehicle can hover and give three torques, at every tilt of its travel."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gacore.airframe_model import AirframeModel
from gacore.geometry import Geometry, with_rotors
from gacore.hinge_allocation import trim
from gacore.mounts import mounts_of

Array = NDArray[np.float64]
_WORST_CONDITION = 1e4
_SAMPLES = 341
"""Of the travel, so that they are at most half a degree apart."""
_TORQUES = ("roll", "pitch", "yaw")


@lru_cache(maxsize=16)  # a campaign checks the same vehicle again and again
def _require_flyable(geometry: Geometry, travel: tuple[float, float], weight: float) -> None:
    _, authority = _effects(geometry, np.zeros(1))
    if np.linalg.cond(authority[0]) > _WORST_CONDITION:
        cure = "check rotors.positions and the signs in rotors.reaction"
        if len(geometry.rotors) == len(_TORQUES):
            cure = "three rotors need a hinge that yaws the vehicle"
        raise ValueError(f"the rotors cannot give three torques: {cure}")
    if (tilt := _dead_tilt(geometry, travel)) is not None:
        raise ValueError(_explain(geometry, travel, tilt))
    tilts = np.array(sorted({0.0, *np.linspace(*travel, 25).tolist()}, key=abs))
    axes, authority = _effects(geometry, tilts)
    hovers = np.linalg.inv(authority)[:, :, 0] @ _patterns(geometry)
    hovers *= weight / np.linalg.norm(np.einsum("tr,tra->ta", hovers, axes), axis=1)[:, None]
    for tilt, thrusts in zip(tilts, hovers, strict=True):
        _require_in_range(geometry, thrusts, f" at a tilt of {math.degrees(tilt):.0f} deg" if tilt else "")
    twist = trim(geometry, weight).tilts.twist
    for hinge in geometry.hinges:
        if not hinge.servo.min_angle <= (needed := twist * hinge.share.twist) <= hinge.servo.max_angle:
            raise ValueError(
                f"holding the heading needs {math.degrees(needed):.0f} deg of a hinge, beyond its travel_deg"
            )


def require_flyable(airframe: AirframeModel) -> None:
    """Raises `ValueError` with the tilt and the cause."""
    travel = airframe.servo.min_angle, airframe.servo.max_angle
    _require_flyable(airframe.geometry, travel, airframe.weight)


def _require_in_range(geometry: Geometry, thrusts: Array, where: str) -> None:
    least, most = np.array([(rotor.least_thrust, rotor.most_thrust) for rotor in geometry.rotors]).T
    if ((thrusts <= 0.0) & (least == 0.0)).any():
        raise ValueError(f"the rotors cannot balance the vehicle{where}: one would have to pull down")
    busiest = int(np.argmax(np.abs(thrusts) / most))
    needed = abs(thrusts[busiest])
    if needed >= most[busiest]:
        raise ValueError(
            f"the vehicle cannot lift itself{where}: a hover needs {needed:.3g} N from a rotor, "
            f"and rotors.max_thrust is {most[busiest]:g} N"
        )


def _patterns(geometry: Geometry) -> Array:
    """Rows of unit length that span the thrusts which PX4's allocator can make."""
    patterns = np.array([rotor.shares for rotor in geometry.rotors]).T
    patterns[-1] *= not geometry.served.twist
    return np.asarray(patterns / np.maximum(np.linalg.norm(patterns, axis=1, keepdims=True), 1e-300))


def _effects(geometry: Geometry, tilts: Array) -> tuple[Array, Array]:
    """For each forward tilt: the rotors' axes, and a matrix of the thrust and three torques by pattern."""
    mounts = mounts_of(geometry)
    upright = np.array(mounts.axes)
    hinges = np.array(mounts.hinges)
    angles = np.outer(tilts, np.array(mounts.shares)[:, 0])[..., None]
    along = hinges * (hinges * upright).sum(axis=1, keepdims=True)
    axes = along + (upright - along) * np.cos(angles) + np.cross(hinges, upright) * np.sin(angles)
    reactions = np.array([[rotor.reaction] for rotor in geometry.rotors])
    torques = np.cross(axes, np.array(geometry.positions)) + axes * reactions
    lifts = np.broadcast_to(upright[:, 2:], angles.shape)
    patterns = _patterns(geometry)
    authority = np.concatenate([lifts, torques], axis=2).transpose(0, 2, 1) @ patterns.T
    authority[:, 1:, -1] += mounts.hinges_twist * np.einsum("r,tra->ta", patterns[0], axes)
    return axes, authority


def _dead_tilt(geometry: Geometry, travel: tuple[float, float]) -> float | None:
    """The tilt nearest zero at which a torque is lost: there the determinant changes its sign."""
    tilts = np.linspace(travel[0] - 1e-3, travel[1] + 1e-3, _SAMPLES)
    determinants = np.linalg.det(_effects(geometry, tilts)[1])
    crossings = np.flatnonzero(determinants[:-1] * determinants[1:] <= 0.0)
    roots = tilts[crossings] - determinants[crossings] * (
        np.diff(tilts)[crossings] / np.diff(determinants)[crossings]
    )
    nearest: float | None = min(roots.tolist(), key=abs, default=None)
    return nearest


def _explain(geometry: Geometry, travel: tuple[float, float], tilt: float) -> str:
    lost = np.linalg.svd(_effects(geometry, np.array([tilt]))[1][0])[0][1:, -1]
    cure = f"keep servo.travel_deg well short of {math.degrees(tilt):.0f}"
    mirrored = with_rotors(geometry, lambda rotor: rotor._replace(reaction=-rotor.reaction))
    if _dead_tilt(mirrored, travel) is None:
        cure = f"turn every propeller the other way (and change the signs in rotors.reaction), or {cure}"
    return (
        f"the rotors cannot give three torques at a tilt of {math.degrees(tilt):.1f} deg: "
        f"{_TORQUES[int(np.abs(lost).argmax())]} authority vanishes there, and reverses beyond. "
        f"To cure it, {cure}"
    )
