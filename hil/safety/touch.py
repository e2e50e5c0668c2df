"""Notices that the vehicle has run into something.

A built-in law takes a wall for a wind, pushes ever harder, and turns the vehicle over its probe. A touch is
a sudden push against a slow course. Only under motion capture is no gust taken to do the same.
"""

import math
from typing import NamedTuple

from gacore import ZERO_VECTOR, State, Vector, dot, norm
from gacore.elementary import atan2
from gacore.jit import jitable
from gacore.sector_allocation import force_in
from hil.safety import breaches
from hil.safety.breaches import NO_BREACH, NO_RIVAL, Breach
from hil.safety.diagnosis_terms import Residual

_LEAST_PUSH = 2.0
"""Of the residual's scatter: 0.12 of the weight."""
_SUDDEN = 2.5
"""Times the squared push of late."""
_MEMORY = 0.3
"""Seconds, of that and of the motion."""
_SPEEDS = (0.02, 1.0)
"""m/s. At rest nothing is run into, and at speed the air's own push changes as quickly."""
_AGAINST = math.cos(math.radians(60.0))
_PATIENCE = 0.03
"""Seconds."""


class Touch(NamedTuple):
    """What one state leaves for the next."""

    time: float = math.inf
    velocity: Vector = ZERO_VECTOR
    power: float = 0.0
    """The course's velocity and the squared push: horizontal, and of late."""
    doubt: float = 0.0


@jitable
def follow_touch(touch: Touch, residual: Residual, state: State, wanted: Vector) -> tuple[Touch, Breach]:
    """The breach has the bearing (rad) of the push, which is the way to back off. `wanted` is a velocity."""
    span = min(max(residual.time - touch.time, 0.0), _PATIENCE)
    whole = state.attitude.rotate(force_in(residual.smoothed - residual.usual))
    push = Vector(whole.x, whole.y, 0.0)
    speed = norm(touch.velocity)
    is_touching = (
        dot(push, push) > max(_LEAST_PUSH**2, _SUDDEN * touch.power)
        and _SPEEDS[0] < speed < _SPEEDS[1]
        and -dot(whole, touch.velocity) > _AGAINST * norm(whole) * speed
    )
    doubt = max(touch.doubt + (span if is_touching else -span), 0.0)
    fresh = span / _MEMORY
    velocity = touch.velocity + (Vector(wanted.x, wanted.y, 0.0) - touch.velocity) * fresh
    after = Touch(residual.time, velocity, touch.power + (dot(push, push) - touch.power) * fresh, doubt)
    if doubt > _PATIENCE:
        return after, Breach(breaches.TOUCHED, atan2(push.y, push.x), 0.0, NO_RIVAL)
    return after, NO_BREACH
