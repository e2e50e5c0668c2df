"""Whether a layout of rotors can hover and give three torques, at every tilt of its travel."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
_DEGREE = 3
"""The determinant is a trigonometric polynomial in the tilt: one degree for each torque."""
_WORST_CONDITION = 1e4
_TORQUES = ("roll", "pitch", "yaw")


class RotorLayout(NamedTuple):
    """The rotors, with a row or an entry for each."""

    positions: Array
    reaction: Array
    tilting: Array

    def effect(self, tilts: Array) -> Array:
        """For each tilt: the sum of the thrusts and the three torques, for a newton from each rotor."""
        angles = np.outer(tilts, self.tilting)
        axes = np.stack([-np.sin(angles), np.zeros_like(angles), np.cos(angles)], axis=-1)
        torques = np.cross(axes, self.positions) + axes * self.reaction[:, None]
        return np.concatenate([np.ones_like(angles)[:, None], torques.transpose(0, 2, 1)], axis=1)

    def reach(self) -> Array:
        """Four columns that span the thrusts which PX4's allocator can make. It knows nothing of the tilt."""
        return np.asarray(np.linalg.qr(self.effect(np.zeros(1))[0].T)[0])


def require_flyable(
    layout: RotorLayout, travel: tuple[float, float], weight: float, max_thrust: float
) -> None:
    """Raises `ValueError` with the tilt and the cause. `travel` is in radians, and the forces in N."""
    reach = layout.reach()
    if np.linalg.cond(layout.effect(np.zeros(1))[0]) > _WORST_CONDITION:
        raise ValueError(
            "the rotors cannot give three torques: check rotors.positions and the signs in rotors.reaction"
        )
    if (tilt := _dead_tilt(layout, travel)) is not None:
        raise ValueError(_explain(layout, travel, tilt))
    tilts = np.array(sorted({0.0, *np.linspace(*travel, 25).tolist()}, key=abs))
    hovers = np.linalg.inv(layout.effect(tilts) @ reach)[:, :, 0] @ reach.T
    angles = np.outer(tilts, layout.tilting)
    hovers *= weight / np.hypot((hovers * np.sin(angles)).sum(1), (hovers * np.cos(angles)).sum(1))[:, None]
    for tilt, least, most in zip(tilts, hovers.min(1), hovers.max(1), strict=True):
        where = f" at a tilt of {math.degrees(tilt):.0f} deg" if tilt else ""
        if least <= 0.0:
            raise ValueError(f"the rotors cannot balance the vehicle{where}: one would have to pull down")
        if most >= max_thrust:
            raise ValueError(
                f"the vehicle cannot lift itself{where}: a hover needs {most:.3g} N from a rotor, "
                f"and rotors.max_thrust is {max_thrust:g} N"
            )


def _dead_tilt(layout: RotorLayout, travel: tuple[float, float]) -> float | None:
    """The tilt nearest zero at which a torque is lost. A few samples give the whole polynomial."""
    count = 2 * _DEGREE + 1
    determinants = np.linalg.det(layout.effect(np.arange(count) * math.tau / count) @ layout.reach())
    coefficients = np.fft.fftshift(np.fft.fft(determinants))
    coefficients[np.abs(coefficients) < 1e-10 * np.abs(coefficients).max()] = 0.0
    roots = np.roots(coefficients[::-1])
    tilts = np.angle(roots[np.abs(np.abs(roots) - 1.0) < 1e-3]).tolist()
    inside: list[float] = [tilt for tilt in tilts if travel[0] - 1e-3 <= tilt <= travel[1] + 1e-3]
    return min(inside, key=abs, default=None)


def _explain(layout: RotorLayout, travel: tuple[float, float], tilt: float) -> str:
    lost = np.linalg.svd(layout.effect(np.array([tilt]))[0] @ layout.reach())[0][1:, -1]
    cure = f"keep servo.travel_deg well short of {math.degrees(tilt):.0f}"
    if _dead_tilt(layout._replace(reaction=-layout.reaction), travel) is None:
        cure = f"turn every propeller the other way (and change the signs in rotors.reaction), or {cure}"
    return (
        f"the rotors cannot give three torques at a tilt of {math.degrees(tilt):.1f} deg: "
        f"{_TORQUES[int(np.abs(lost).argmax())]} authority vanishes there, and reverses beyond. "
        f"To cure it, {cure}"
    )
