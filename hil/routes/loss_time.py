"""How long PX4 may wait for motor commands before it takes the vehicle back.

Meanwhile the motors hold their last values. A torque among them gives an angular acceleration a, and after a
time t the vehicle leans by a t^2 / 2.
"""

import math

from gacore.limits import clamp
from hil.parameters.derivation import mixer_for
from hil.parameters.tuning import authority
from hil.scenario import Vehicle

SHORTEST_LOSS_TIME = 0.06
"""Seconds. Less would leave no time to notice that only this link has failed."""
_LONGEST_LOSS_TIME = 0.2
_FAILSAFE_DELAY = 0.11
"""Seconds on top, at the most: PX4's commander looks for a lost link ten times a second."""
_TORQUE_HELD = 0.1
"""In PX4's units. A brisk manoeuvre stays under this."""
_WIDEST_LEAN = math.radians(25.0)


def loss_time(vehicle: Vehicle) -> float:
    """Seconds, for `COM_OF_LOSS_T`."""
    acceleration = _TORQUE_HELD * max(authority(vehicle.airframe_model(), mixer_for(vehicle))[:2])
    borne = math.sqrt(2.0 * _WIDEST_LEAN / acceleration) - _FAILSAFE_DELAY
    return math.floor(100.0 * clamp(borne, SHORTEST_LOSS_TIME, _LONGEST_LOSS_TIME) + 1e-9) / 100.0
