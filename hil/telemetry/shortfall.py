"""Warns when a user's controller keeps asking for a force that the vehicle does not make."""

import math

from gacore import ControlStep, Vector, norm
from gacore.airframe_model import AirframeModel
from gacore.geometry import load_at, rotor_load, turn_by
from gacore.jit import Slots
from gacore.tilts import Tilts, tilted_axis
from hil.telemetry.feed import Feed, Level, Listener, Snapshot
from hil.telemetry.phase import Phase

_TOLERATED = 0.08
"""Of the weight. Hinges on their way, and the force that comes with a torque, stay below it."""
_LASTING, _PERIOD = 0.4, 0.1
"""Seconds: how long a force must lack, and how often that is looked at."""


def asked_force(step: ControlStep) -> Vector:
    """The whole force of a step's command (N, body axes)."""
    axis = tilted_axis(Tilts(step.observation.tilt.value, step.observation.right_tilt.value))
    return step.command.side_force - axis * step.command.thrust


class ShortfallWatch(Listener):
    """Says it once in a flight."""

    def __init__(self, airframe: AirframeModel, feed: Feed) -> None:
        self._airframe, self._feed = airframe, feed
        self._due = -math.inf
        self._lacking_since = math.inf

    def sample(self, snapshot: Snapshot) -> None:
        step, now = snapshot.step, snapshot.time
        if step is None or now < self._due or snapshot.phase not in (Phase.LEAD_IN, Phase.TRACKING):
            return
        self._due = now + _PERIOD
        asked, made = asked_force(step), self._made_force(step)
        if norm(asked - made) < _TOLERATED * self._airframe.weight:
            self._lacking_since = math.inf
            return
        self._lacking_since = min(self._lacking_since, now)
        if now - self._lacking_since >= _LASTING:
            self._due = math.inf
            self._feed.message(
                now,
                Level.WARNING,
                f"the controller asks for a force of {_in_words(asked)}, and the vehicle makes only "
                f"{_in_words(made)}. It must lean for the rest, or ask for less; see now.made",
            )

    def _made_force(self, step: ControlStep) -> Vector:
        geometry, order = self._airframe.geometry, step.order
        if order.angles:
            return rotor_load(geometry, order.thrusts, Slots(map(turn_by, order.angles))).force
        return load_at(geometry, order.thrusts, step.observation.hinges).force


def _in_words(force: Vector) -> str:
    return f"{force.x:z.1f} N forward, {force.y:z.1f} N right and {-force.z:z.1f} N up"
