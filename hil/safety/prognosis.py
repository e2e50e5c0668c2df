"""What a vehicle can still do with each motor dead, and each hinge stuck at its worst angle."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gacore.airframe_model import AirframeModel
from gacore.damage import Damage
from gacore.damaged_allocation import Ability, DamagedAllocator, Freedom, Given

LEAST_RESERVE = 0.15
"""Of the weight. A battery's sag takes about that, and with less a descent could not be braked."""
_STEEPEST = math.radians(61.0)
"""Of the fuselage in a hover. A steeper one would not land on its legs."""
_UNBALANCED = 2e-3
"""Of the weight times an arm. A larger torque that cannot be cancelled tips the vehicle over."""
_TRADED = 0.1
"""Of a yaw that is left: what the least squares give up of the other torques against it."""
_ANGLES = 7
"""Of a hinge's travel, at which it is tried."""
_STEPS = 12
_MOST_RESERVE = 10.0
_HALVINGS = 9


class Outlook(NamedTuple):
    """For one damage."""

    ability: Ability
    reserve: float
    """The thrust that it has beyond its weight in doing so, as a share of that."""
    lean: float
    """Of the fuselage (rad)."""
    holds_heading: bool = False
    """It has a yaw to spare both ways."""

    def __str__(self) -> str:
        if self.ability is Ability.FALLS:
            return "it falls"
        how = {
            Ability.MUST_SPIN: "after a drop it hovers only spinning",
            Ability.SPINS_UP: "it hovers only spinning",
        }.get(self.ability, "it hovers" if self.holds_heading else "it hovers but may turn")
        return f"{how}, leaning {math.degrees(self.lean):.0f} deg, with {self.reserve:.0%} in reserve"


def outlook(airframe: AirframeModel, freedom: Freedom, damage: Damage) -> Outlook:
    allocator = DamagedAllocator(airframe, freedom)
    allocator.suffer(damage)
    best = allocator.foresee(_STEPS)
    if best is Ability.MUST_SPIN and freedom is not Freedom.EACH:  # PX4's rate loop fights the spin
        return Outlook(Ability.FALLS, 0.0, 0.0)
    hover = allocator.trim(airframe.weight, 2 * _STEPS)
    lean = math.acos(-hover.up[2])
    can_yaw = best is Ability.HOVERS and allocator.can_yaw_both_ways(_STEPS // 2)

    def ability_in(given: Given, thrust: float) -> Ability:
        tips = np.linalg.norm(given.swing) > _UNBALANCED + _TRADED * abs(given.yaw)
        if given.thrust < 0.995 * thrust or tips or lean > _STEEPEST:
            return Ability.FALLS
        return min(best, Ability.SPINS_UP) if allocator.spins_up(given) else best

    def ability_with(reserve: float) -> Ability:
        return ability_in(allocator.trim(airframe.weight * (1.0 + reserve), _STEPS // 3), 1.0 + reserve)

    ability = min(ability_in(hover, 1.0), ability_with(LEAST_RESERVE))
    if ability is Ability.FALLS:
        return Outlook(ability, 0.0, lean)
    enough, too_much = LEAST_RESERVE, _MOST_RESERVE
    for _ in range(_HALVINGS):
        middle = (enough + too_much) / 2.0
        enough, too_much = (middle, too_much) if ability_with(middle) >= ability else (enough, middle)
    return Outlook(ability, enough, lean, can_yaw and ability is Ability.HOVERS)


def prognosis(airframe: AirframeModel, freedom: Freedom) -> Iterator[tuple[str, Outlook]]:
    """Each failure in words, with what is left after it."""
    geometry = airframe.geometry
    for index in range(len(geometry.rotors)):
        yield f"motor {index + 1} dead", outlook(airframe, freedom, Damage({index: 1.0}))
    for index, hinge in enumerate(geometry.hinges):
        angles = np.linspace(hinge.servo.min_angle, hinge.servo.max_angle, _ANGLES).tolist()
        left = {angle: outlook(airframe, freedom, Damage(stuck={index: angle})) for angle in angles}
        angle, worst = min(left.items(), key=lambda one: (one[1].ability, one[1].reserve - one[1].lean))
        yield f"hinge {index + 1} stuck at {math.degrees(angle):.0f} deg", worst


def prognosis_table(airframe: AirframeModel, freedom: Freedom) -> str:
    rows = list(prognosis(airframe, freedom))
    width = max(len(failure) for failure, _ in rows)
    route = "on the motors" if freedom is Freedom.EACH else "through PX4's rate loop"
    return "\n".join([f"after one failure, {route}:", *(f"  {one:{width}}  {left}" for one, left in rows)])
