"""The gains and observers that a vehicle gets where its scenario names none.

Slow rotors are what limits a loop. So each value is that for rotors with a lag of 30 ms, times a power
of the vehicle's quickness. Values and powers were found by a search for the least error on the rough
plant, under the margins of docs/margins.md. The vehicle's size drops out, since gains are accelerations.
"""

from typing import Any, NamedTuple

from gacore.geometry import FIXED, Geometry, tilts_only_forward
from hil.scenario.vehicle import Vehicle

_USUAL_LAG = 0.03
"""s."""
_OTHER_LAGS = 0.02
"""Seconds that sampling and PX4's filters add to the rotors' lag."""
_USUAL_SERVO_LAG = 0.07
"""Seconds: the dead time, half of the time between two pulses, and the lag of a servo that yaws."""
_ALIKE = 0.9
"""Of the widest hinge's angle. Rotors that all turn this far count as tilting together."""


class Scaled(NamedTuple):
    """A value that follows the vehicle."""

    usual: float
    power: float
    """Of the quickness."""
    if_some_tilt: float = 1.0
    """A factor where the rotors do not tilt as one. There a torque comes with a push, often the wrong way."""
    if_canted: float = 1.0
    """One where canted rotors push sideways, so that no lean smooths the position loop."""


_HEADING = {"attitude": Scaled(3.0, 1.0), "rate": Scaled(3.8, 0.5)}

_HEADING_BY_HINGES = {
    "attitude": Scaled(11.0, 2.0),
    "rate": Scaled(6.5, 1.0),
    "twist_share": Scaled(0.45, 1.0),
}
"""Their servos' delay sets these, and the powers are of the `yaw_quickness`. Less damping lets them hunt."""
_HEADING_BY_CANTED_ROTORS = {
    "attitude": Scaled(40.0, 2.0),
    "rate": Scaled(11.0, 1.0),
    "twist_share": Scaled(0.5, 0.0),
}

# For each gain: across the thrust axis, and then along it or about it.
_COMPENSATED_GAINS = {
    "position": (Scaled(13.1, 0.88, 0.7, 0.85), Scaled(19.0, 2.3, 0.85)),
    "velocity": (Scaled(3.95, 0.44, 0.82), Scaled(9.5, 1.2, 0.9)),
    "attitude": (Scaled(212.0, 0.88, 0.76), _HEADING["attitude"]),
    "rate": (Scaled(23.3, 0.35, 0.91), _HEADING["rate"]),
}
_OBSERVERS = {
    "force_observer": Scaled(7.6, 0.72),
    "vertical_share": Scaled(0.37, 0.5),
    "torque_observer": Scaled(5.3, 0.55, 0.82),
    "smoothing": Scaled(80.0, 0.25),
    "torque_lag": Scaled(0.0084, -1.05, 1.08),
}
_MEMORYLESS_GAINS = {
    "position": (Scaled(8.0, 1.7, 0.6), Scaled(40.0, 2.0)),
    "velocity": (Scaled(2.9, 0.95, 0.75), Scaled(12.6, 1.0)),
    "attitude": (Scaled(130.0, 1.15, 0.75), _HEADING["attitude"]),
    "rate": (Scaled(25.5, 0.5, 0.8), _HEADING["rate"]),
}
"""For `se3` and `paper`, which neither predict nor observe."""


Factors = dict[str, dict[str, float]]
"""By group and by key."""

_ON_THE_MOTORS: Factors = {
    "across": {"position": 1.1, "velocity": 1.22, "attitude": 0.78, "rate": 1.05},
    "along": {"position": 0.85, "velocity": 1.3, "attitude": 2.0, "rate": 1.4},
    "by hinges": {"attitude": 0.85, "rate": 0.97, "twist_share": 0.92},
    "observers": {
        "force_observer": 1.14,
        "vertical_share": 0.62,
        "torque_observer": 0.55,
        "smoothing": 1.18,
        "torque_lag": 0.91,
    },
}
"""Factors for `ga` where it commands the motors. The same search found them, for 45 degrees of margin."""
_WITH_FREE_HINGES: Factors = {
    "across": {"position": 0.48, "velocity": 0.68, "attitude": 0.55, "rate": 1.08},
    "along": {"position": 0.6, "velocity": 0.72},
    "by hinges": {"attitude": 2.0, "rate": 1.1, "twist_share": 2.1},
    "observers": {"force_observer": 0.48, "vertical_share": 2.6, "torque_observer": 0.95, "torque_lag": 1.27},
}
"""Likewise, for the standard's margins in every attitude. The hinges' lag is in the position's loop here."""


def quickness(lag: float) -> float:
    """How fast the loops around rotors with this lag (s) can be, as a share of tiltquad's. At most 1."""
    return min((_USUAL_LAG + _OTHER_LAGS) / (lag + _OTHER_LAGS), 1.0)


def has_strong_yaw(vehicle: Vehicle) -> bool:
    """Whether it yaws by hinges or by canted rotors."""
    geometry = vehicle.airframe_model().geometry
    return bool(geometry.served.twist or geometry.side_reach)


def _tilt_apart(geometry: Geometry) -> bool:
    """Whether hinges turn the rotors, but not all as one."""
    if not geometry.hinges:
        return False
    shares = [
        0.0 if one.hinge == FIXED else geometry.hinges[one.hinge].share.forward for one in geometry.rotors
    ]
    return not tilts_only_forward(geometry) or min(map(abs, shares)) < _ALIKE


def yaw_quickness(vehicle: Vehicle) -> float:
    """`quickness` for the heading, which hinges that yaw set by their servos."""
    lags = [
        table.delay + 0.5 / table.pulse_rate + 2.0 * table.damping / table.frequency
        for table, share in zip(vehicle.hinge_tables(), vehicle.hinge_shares(), strict=True)
        if share.twist
    ]
    if not lags:
        return quickness(vehicle.rotors.lag)
    return min((_USUAL_SERVO_LAG + _OTHER_LAGS) / (max(lags) + _OTHER_LAGS), 1.0)


def default_gains(
    vehicle: Vehicle | None, memoryless: bool = False, on_motors: bool = False, is_free: bool = False
) -> dict[str, Any]:
    """Keys of `[controller.gains]`. Without a vehicle they are tiltquad's. `is_free` is of its hinges."""
    table = _MEMORYLESS_GAINS if memoryless else _COMPENSATED_GAINS
    factors = _factors(on_motors and not memoryless, is_free)
    gains = {}
    for key, (across, along) in table.items():
        level = _for(vehicle, _times(across, factors, "across", key))
        gains[key] = [level, level, _for(vehicle, _times(along, factors, "along", key))]
    for key, gain in _strong_heading(vehicle, factors, "attitude", "rate").items():
        gains[key][2] = gain
    return {key: tuple(axes) for key, axes in gains.items()}


def default_observers(
    vehicle: Vehicle | None, on_motors: bool = False, is_free: bool = False
) -> dict[str, float]:
    """Keys of `[controller]`, likewise."""
    factors = _factors(on_motors, is_free)
    observers = {
        key: _for(vehicle, _times(one, factors, "observers", key)) for key, one in _OBSERVERS.items()
    }
    return observers | _strong_heading(vehicle, factors, "twist_share")


def _factors(on_motors: bool, is_free: bool) -> Factors:
    return _WITH_FREE_HINGES if is_free else _ON_THE_MOTORS if on_motors else {}


def _times(value: Scaled, factors: Factors, group: str, key: str) -> Scaled:
    return value._replace(usual=value.usual * factors.get(group, {}).get(key, 1.0))


def _strong_heading(vehicle: Vehicle | None, factors: Factors, *keys: str) -> dict[str, float]:
    """Nothing for a vehicle that yaws by its rotors' reaction."""
    if vehicle is None or not has_strong_yaw(vehicle):
        return {}
    if vehicle.airframe_model().geometry.served.twist:
        values = {key: _times(_HEADING_BY_HINGES[key], factors, "by hinges", key) for key in keys}
    else:
        values = {key: _HEADING_BY_CANTED_ROTORS[key] for key in keys}
    speed = yaw_quickness(vehicle)
    return {key: float(f"{value.usual * speed**value.power:.3g}") for key, value in values.items()}


def _for(vehicle: Vehicle | None, value: Scaled) -> float:
    if vehicle is None:
        return value.usual
    geometry = vehicle.airframe_model().geometry
    scaled = value.usual * quickness(vehicle.rotors.lag) ** value.power
    scaled *= value.if_canted if geometry.side_reach else 1.0
    return float(f"{scaled * (value.if_some_tilt if _tilt_apart(geometry) else 1.0):.3g}")
