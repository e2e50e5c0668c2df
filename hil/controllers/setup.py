"""A scenario's `[controller]` table, resolved for one airframe into the plain values that a flight takes."""

from collections.abc import Callable
from typing import NamedTuple

import gacore
from gacore.airframe_model import AirframeModel
from gacore.control.gyro_loop import GyroFilters, GyroLoop, GyroTiming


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
    gyro_filters: GyroFilters
    build: Callable[[], gacore.Controller]
    """Makes a new one, which compiles it or runs the user's code."""

    def gyro_loop(self, timing: GyroTiming, with_lead: bool = True) -> GyroLoop:
        """The law's own rate term. A user's controller gets none, so that its commands arrive as given."""
        if self.law is None:
            return GyroLoop()
        rate = self.tuning.gains.rate
        lead = (
            self.airframe.geometry.lag / self.tuning.torque_lag if with_lead and self.law.compensates else 1.0
        )
        gain = min(rate[0].x, rate[1].y) * max(lead, 1.0)
        most = self.tuning.envelope.angular_acceleration
        return GyroLoop(gain, timing.lag(self.gyro_filters), most_acceleration=most)
