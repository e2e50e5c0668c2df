"""Keeps a steep attitude from looking like a landing to PX4, which would then disarm in the air.

Its land detector reads only the thrust along the body's z. When that is low, only motion tells it that the
vehicle flies: a speed over the ground, or a rate of roll and pitch.
"""

import math

from gacore import Demand, Vector

STOCK = {"LNDMC_ROT_MAX": 20.0, "LNDMC_XY_VEL_MAX": 1.5}
"""deg/s and m/s. With less than both, PX4 counts the vehicle as still."""
_MARGIN = 1.5
"""Times those, for the error with which the reference is followed."""
_LOW_THRUST = 0.4
"""Of the weight. PX4's threshold is about a fifth, and `params` keeps it under 0.35 and a little."""


def is_steep(demand: Demand, weight: float) -> bool:
    """Whether the attitude leaves the thrust along z low, though the force as a whole is not."""
    return demand.upward < _LOW_THRUST * weight <= demand.thrust


def looks_landed(demand: Demand, velocity: Vector, weight: float) -> bool:
    turns = math.degrees(demand.swing_rate) > _MARGIN * STOCK["LNDMC_ROT_MAX"]
    moves = math.hypot(velocity.x, velocity.y) > _MARGIN * STOCK["LNDMC_XY_VEL_MAX"]
    return is_steep(demand, weight) and not (turns or moves)


def explanation() -> str:
    rate, speed = (_MARGIN * STOCK[name] for name in ("LNDMC_ROT_MAX", "LNDMC_XY_VEL_MAX"))
    return (
        "hangs nearly still with little thrust along its z. PX4's land detector would take that for the "
        f"ground, and disarm. While it is so steep, keep it rolling or pitching at over {rate:g} deg/s, or "
        f"moving at over {speed:g} m/s"
    )
