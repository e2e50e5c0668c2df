"""Gains for PX4's own controllers that suit a vehicle's authority and its rotors' lag.

PX4's stock gains suit a vehicle like `tiltquad`. Any other gets the loops that those make there, as far
as its lag allows.
"""

import numpy as np
from numpy.typing import NDArray

from gacore.airframe_model import AirframeModel
from gacore.geometry import load_at
from gacore.hinge_allocation import trim, twist_per_tilt
from gacore.net_thrust import net_axis
from gacore.tilts import UPRIGHT
from hil.px4.parameters import Value
from hil.scenario.default_gains import has_strong_yaw, quickness, yaw_quickness
from hil.scenario.vehicle import Vehicle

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
_YAW_BOOST_OF_HINGES = 1.7
"""Of the stock yaw loop's crossover, which is 4 rad/s. A usual servo leaves 50 degrees of phase at that."""
_INTEGRAL_BOOST_OF_HINGES = 2.5
"""PX4 holds no heading as it takes off, so the servos' offset turns the vehicle until the integral has it."""
_HEADING_GAIN_OF_HINGES = 1.2
"""1/s. The integral has taken the rest of what keeps hinges with backlash from hunting."""
_YAW_BOOST_OF_CANTED_ROTORS = 4.0
"""Likewise, for usual rotors."""


def authority(airframe: AirframeModel, mixer: NDArray[np.float64], twist_per_yaw: float = 0.0) -> list[float]:
    """The angular acceleration (rad/s2) for a unit of PX4's roll, pitch and yaw, without tilt."""
    geometry = airframe.geometry
    columns = mixer.T * [rotor.most_thrust for rotor in geometry.rotors]
    torques = [load_at(geometry, columns[axis].tolist(), UPRIGHT).torque[axis] for axis in range(3)]
    if twist_per_yaw:
        thrusts, tilts = trim(geometry, airframe.weight)
        torques[2] += twist_per_yaw * twist_per_tilt(geometry, thrusts, tilts, net_axis(geometry, tilts))
    return [float(torque / inertia) for torque, inertia in zip(torques, airframe.body.inertia, strict=True)]


def _yaw_boost(vehicle: Vehicle) -> float:
    """A yaw by levers meets far larger torques than one by the rotors' reaction."""
    if not has_strong_yaw(vehicle):
        return 1.0
    return (
        _YAW_BOOST_OF_HINGES
        if vehicle.airframe_model().geometry.served.twist
        else _YAW_BOOST_OF_CANTED_ROTORS
    )


def px4_gains(vehicle: Vehicle, mixer: NDArray[np.float64], twist_per_yaw: float) -> dict[str, Value]:
    """`mixer` is the allocator's, with a row for each rotor. `twist_per_yaw` (rad) is for hinges that yaw."""
    airframe = vehicle.airframe_model()
    speed = quickness(airframe.geometry.lag)
    gains: dict[str, float] = {}
    for (axis, (p, i, d)), stock, own in zip(
        _STOCK_RATE_GAINS.items(), _STOCK_AUTHORITY, authority(airframe, mixer, twist_per_yaw), strict=True
    ):
        # A derivative term makes up for slower rotors. An axis without one has to slow down with them.
        bandwidth = 1.0 if d else yaw_quickness(vehicle) * _yaw_boost(vehicle)
        scale = min(stock / own, _LARGEST_GAIN / (p * bandwidth))
        gains[f"MC_{axis}RATE_P"] = p * scale * bandwidth
        gains[f"MC_{axis}RATE_I"] = i * scale * bandwidth * (speed if d else bandwidth)
        gains[f"MC_{axis}RATE_D"] = d * scale / speed
    if speed < 1.0:  # otherwise the firmware's own stand, which differ between releases
        gains |= {name: gain * speed ** (power / 2) for name, (gain, power) in _STOCK_OUTER_GAINS.items()}
    if twist_per_yaw:
        gains["MC_YAWRATE_I"] *= _INTEGRAL_BOOST_OF_HINGES
        gains["MC_YAW_P"] = _HEADING_GAIN_OF_HINGES * yaw_quickness(vehicle)
    if has_strong_yaw(vehicle):  # that filter is for a yaw by the rotors' reaction, and here only lags
        gains["MC_YAW_TQ_CUTOFF"] = 0.0
    return {name: float(f"{gain:.3g}") for name, gain in gains.items()}
