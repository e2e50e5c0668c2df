"""Gains for PX4's own controllers that suit a vehicle's authority and its rotors' lag.

PX4's stock gains suit a vehicle like `tiltquad`. Any other gets the loops that those make there, as far
as its lag allows.
"""

import numpy as np
from numpy.typing import NDArray

from gacore import Airframe, per_rotor, rotor_wrench
from hil.px4.parameters import Value
from hil.scenario.default_gains import quickness

_STOCK_AUTHORITY = (229.1, 229.1, 20.57)
"""tiltquad's angular acceleration (rad/s2) for a unit of PX4's torque."""
_STOCK_RATE_GAINS = {"ROLL": (0.15, 0.2, 0.003), "PITCH": (0.15, 0.2, 0.003), "YAW": (0.2, 0.1, 0.0)}
_STOCK_OUTER_GAINS = {
    "MC_ROLL_P": (4.0, 1), "MC_PITCH_P": (4.0, 1), "MC_YAW_P": (2.8, 1),
    "MPC_XY_P": (0.95, 1), "MPC_XY_VEL_P_ACC": (1.8, 1), "MPC_XY_VEL_I_ACC": (0.4, 2),
    "MPC_Z_P": (1.0, 1), "MPC_Z_VEL_P_ACC": (4.0, 1), "MPC_Z_VEL_I_ACC": (2.0, 2),
}  # fmt: skip
"""Each with the power of the loop's speed that it goes with."""
_LARGEST_GAIN = 0.6


def authority(airframe: Airframe, mixer: NDArray[np.float64]) -> list[float]:
    """The angular acceleration (rad/s2) for a unit of PX4's roll, pitch and yaw, without tilt."""
    rotors, columns = airframe.rotors, mixer.T * airframe.rotors.max_thrust
    torques = [rotor_wrench(rotors, per_rotor(columns[axis]), 0.0).torque[axis] for axis in range(3)]
    return [float(torque / inertia) for torque, inertia in zip(torques, airframe.body.inertia, strict=True)]


def px4_gains(airframe: Airframe, mixer: NDArray[np.float64]) -> dict[str, Value]:
    """`mixer` is the allocator's, with a row for each motor."""
    speed = quickness(airframe.rotors.lag)
    gains: dict[str, float] = {}
    for (axis, (p, i, d)), stock, own in zip(
        _STOCK_RATE_GAINS.items(), _STOCK_AUTHORITY, authority(airframe, mixer), strict=True
    ):
        # A derivative term makes up for slower rotors. An axis without one has to slow down with them.
        bandwidth = 1.0 if d else speed
        scale = min(stock / own, _LARGEST_GAIN / (p * bandwidth))
        gains[f"MC_{axis}RATE_P"] = p * scale * bandwidth
        gains[f"MC_{axis}RATE_I"] = i * scale * bandwidth * speed
        gains[f"MC_{axis}RATE_D"] = d * scale / speed
    if speed < 1.0:  # otherwise the firmware's own stand, which differ between releases
        gains |= {name: gain * speed ** (power / 2) for name, (gain, power) in _STOCK_OUTER_GAINS.items()}
    return {name: float(f"{gain:.3g}") for name, gain in gains.items()}
