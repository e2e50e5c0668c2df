"""A scenario's `[controller]` table, resolved for one airframe into the plain values that a flight takes."""

from collections.abc import Callable
from typing import NamedTuple

import gacore
from gacore.airframe_model import AirframeModel


class ControllerSetup(NamedTuple):
    """One controller for one airframe."""

    airframe: AirframeModel
    """As far as the controller may use it."""
    law: gacore.Law | None
    """None for a user's."""
    tuning: gacore.Tuning
    observers: gacore.Observers
    most_thrust: float
    """N."""
    build: Callable[[], gacore.Controller]
    """Makes a new one, which compiles it or runs the user's code."""
