"""Attitude and body-rate targets, as the acceleration that their thrust would give.

So they pass the governor like any setpoint, and our controller flies them. The vehicle leans for that
acceleration, since a planner's own loop has to see the attitude that it has asked for.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gacore import E3, STANDARD_GRAVITY, Bivector, Vector, from_quaternion, norm, rotation, to_euler
from gacore.limits import clamp
from hil.live.vehicle_view import PlannerSetup, VehicleView
from hil.setpoints import LiveSetpoint

_GRAVITY = E3 * STANDARD_GRAVITY
_MOST_LEAD = 0.04
"""rad by which rates may turn the thrust ahead of the reference's, which the governor may be holding back."""
_LONGEST_STEP = 0.1
"""Seconds. Rates after a longer pause start from the reference again."""
_FASTEST = 20.0
"""rad/s. A faster rate is as good as this."""


class AttitudeTarget(NamedTuple):
    """What a planner asks of PX4's inner loops."""

    thrust: Sequence[float]
    """Forward, right and down, in shares of full thrust."""
    quaternion: Sequence[float] | None = None
    """Without one, the rates count."""
    rates: Sequence[float] = (math.nan,) * 3
    """rad/s in body axes. Beside a quaternion only the last counts, as the heading's rate."""

    def check(self) -> None:
        """Raises `ValueError` for what cannot be flown."""
        needed = (*self.thrust, *(self.rates[:2] if self.quaternion is None else self.quaternion))
        if not all(map(math.isfinite, needed)) or math.isinf(self.rates[2]):
            raise ValueError("its attitude, rates or thrust are not finite")
        if self.quaternion is not None and not 0.1 < math.hypot(*self.quaternion) < 10.0:
            raise ValueError("its quaternion is not of unit length")


class AttitudeFollower:
    """Turns targets into setpoints. For rates it keeps the direction to which they have turned the thrust."""

    def __init__(self, setup: PlannerSetup) -> None:
        self._per_thrust = STANDARD_GRAVITY / setup.hover_thrust
        self._up = -E3
        self._turned_at = -math.inf

    def setpoint_for(self, target: AttitudeTarget, view: VehicleView, now: float) -> LiveSetpoint:
        push = Vector(*target.thrust) * (self._per_thrust / max(norm(Vector(*target.thrust)), 1.0))
        if target.quaternion is None:
            return self._turning(norm(push), target.rates, view, now)
        w, x, y, z = target.quaternion
        attitude = from_quaternion((w, x, y, z))
        acceleration = _GRAVITY + attitude.rotate(push)
        return LiveSetpoint(None, None, acceleration, to_euler(attitude).yaw, target.rates[2], leans=True)

    def _turning(self, push: float, rates: Sequence[float], view: VehicleView, now: float) -> LiveSetpoint:
        about = (0.0 if math.isnan(rate) else clamp(rate, -_FASTEST, _FASTEST) for rate in rates)
        spin = view.state.attitude.rotate(Vector(*about))
        flown = _unit(view.reference.acceleration - _GRAVITY)
        span = now - self._turned_at
        self._turned_at = now
        up = rotation(Bivector(*spin) * span).rotate(self._up) if span < _LONGEST_STEP else flown
        lead = up - flown
        self._up = up = _unit(flown + lead / max(norm(lead) / _MOST_LEAD, 1.0))
        jerk = (up | Bivector(*spin)) * push
        return LiveSetpoint(None, None, _GRAVITY + up * push, None, spin.z, jerk=jerk, leans=True)


def _unit(vector: Vector) -> Vector:
    return vector / norm(vector) if norm(vector) > 0.0 else -E3
