"""The rotors that PX4's allocator was told of."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from gacore.per_rotor import LEAST_ROTORS, MOST_ROTORS
from hil.errors import InputError
from hil.parameters.px4_tilts import FORWARD_AXIS, WITH_TILT_SERVOS, Px4Tilt, px4_tilts
from hil.px4.allocator import STOCK_THRUST_COEFFICIENT, is_reversible, lifting_rotors
from hil.px4.parameters import Value, same

Point = tuple[float, float, float]
STOCK_REACTION = 0.05
_MULTIROTOR = 0
_OTHER_KINDS = {1: "a fixed wing", 2: "a VTOL with a pusher", 4: "a tailsitter", 7: "a vehicle of six axes"}
_STRAIGHT = 0.02
"""rad. A rotor that is this near to upright is taken as upright."""
_QUADS_IN_X = range(4000, 5000)
_OLD_QUAD_ARM = 0.15
_QUAD_X = [(1.0, 1.0, 0.0), (-1.0, -1.0, 0.0), (1.0, -1.0, 0.0), (-1.0, 1.0, 0.0)]


class LayoutHinge(NamedTuple):
    """A hinge with a servo of its own."""

    axis: Point
    travel_deg: tuple[float, float]
    rotors: list[int]


class AllocatorLayout(NamedTuple):
    """The allocator's geometry, with PX4's defaults for what a source leaves out."""

    positions: list[Point]
    reaction: list[float]
    tilting: list[bool]
    travel_deg: tuple[float, float]
    """What all the tilt servos reach."""
    guessed: bool
    """The source has no positions, and these are a quad X's."""
    servo_motors: int = 0
    """How many tilt servos are declared as motors. Nothing says how far they go, or what they turn."""
    axes: list[Point] | None = None
    """The direction of each rotor's thrust, unless all point straight up."""
    strength: list[float] | None = None
    """Each rotor's thrust coefficient over the largest, unless all are alike."""
    reversible: list[bool] | None = None
    hinges: list[LayoutHinge] | None = None
    """Where the tilt is not one of all servos together, forward and back."""

    def arm(self) -> float:
        return max(math.hypot(x, y) for x, y, _ in self.positions)

    def is_only_a_shape(self) -> bool:
        """PX4's generic airframes have coordinates of 1, or all rotors on a circle of 0.5 or 1.

        Until 2024 its quads had 0.15. That is also a real size, so it counts only with the stock reaction.
        """
        radii = [math.hypot(x, y) for x, y, _ in self.positions]
        widest = max(abs(part) for x, y, _ in self.positions for part in (x, y))
        on_circle = any(all(abs(radius / size - 1.0) < 0.011 for radius in radii) for size in (0.5, 1.0))
        is_old_quad = all(
            same(abs(x), _OLD_QUAD_ARM)
            and same(abs(y), _OLD_QUAD_ARM)
            and same(abs(reaction), STOCK_REACTION)
            for (x, y, _), reaction in zip(self.positions, self.reaction, strict=True)
        )
        return widest == 1.0 or on_circle or is_old_quad


def read_layout(values: Mapping[str, Value]) -> AllocatorLayout:
    """Raises `InputError` for what is not a multirotor that we fly."""
    kind = values.get("CA_AIRFRAME", _MULTIROTOR)
    if kind not in (_MULTIROTOR, *WITH_TILT_SERVOS):
        what = _OTHER_KINDS.get(int(kind), "neither a multirotor nor a tilt-rotor")
        raise InputError(f"CA_AIRFRAME is {kind:g}, {what}; we fly the kinds 0, 3 and 8")
    rotors = range(_count(values))
    axes = [_direction(values, rotor) for rotor in rotors]
    positions = [_position(values, rotor) for rotor in rotors]
    reaction = [float(values.get(f"CA_ROTOR{rotor}_KM", STOCK_REACTION)) for rotor in rotors]
    if guessed := not any(x or y for x, y, _ in positions):
        if len(rotors) != len(_QUAD_X):
            raise InputError(f"it has {len(rotors)} rotors, but not their positions, such as CA_ROTOR0_PX")
        positions = _QUAD_X
        if min(reaction) > 0.0:
            reaction = [size * sign for size, sign in zip(reaction, (1, 1, -1, -1), strict=True)]
    tilts = px4_tilts(values, len(rotors))
    hinges = list(map(_hinge, tilts))
    is_one_tilt = len(rotors) > 3 and all(hinge.axis == FORWARD_AXIS for hinge in hinges)
    least, most = zip(*(hinge.travel_deg for hinge in hinges), strict=True) if hinges else ([0.0], [0.0])
    strength = [float(values.get(f"CA_ROTOR{rotor}_CT", STOCK_THRUST_COEFFICIENT)) for rotor in rotors]
    if min(strength) <= 0.0:
        raise InputError(
            f"CA_ROTOR{strength.index(min(strength))}_CT is {min(strength):g}, and must be positive"
        )
    reversible = [is_reversible(rotor, values) for rotor in rotors]
    servo_motors = max(int(values.get("CA_ROTOR_COUNT", 0)) - len(rotors), 0)
    return AllocatorLayout(
        positions,
        reaction,
        [any(rotor in hinge.rotors for hinge in hinges) for rotor in rotors],
        (max(least), min(most)),
        guessed,
        servo_motors,
        axes if any(math.hypot(x, y) >= -_STRAIGHT * z for x, y, z in axes) else None,
        [one / max(strength) for one in strength] if len(set(strength)) > 1 else None,
        reversible if any(reversible) else None,
        None if is_one_tilt else hinges,
    )


def _count(values: Mapping[str, Value]) -> int:
    count = values.get("CA_ROTOR_COUNT", 0)
    count -= int(count) - lifting_rotors(values)
    has_quad_mixer = values.get("SYS_AUTOSTART", 0) in _QUADS_IN_X  # in firmware with mixer files
    is_sih_quad = (
        "SYS_AUTOSTART" not in values and "SIH_MASS" in values and not values.get("SIH_VEHICLE_TYPE")
    )
    if count == 0 and (has_quad_mixer or is_sih_quad) and "CA_ROTOR4_PX" not in values:
        return len(_QUAD_X)
    if count == 0:
        raise InputError("it does not say how many rotors there are: CA_ROTOR_COUNT is missing or 0")
    if count not in range(LEAST_ROTORS, MOST_ROTORS + 1):
        raise InputError(f"CA_ROTOR_COUNT is {count:g}, and we fly {LEAST_ROTORS} to {MOST_ROTORS} rotors")
    return int(count)


def _position(values: Mapping[str, Value], rotor: int) -> Point:
    x, y, z = (float(values.get(f"CA_ROTOR{rotor}_P{axis}", 0.0)) for axis in "XYZ")
    return x, y, z


def _direction(values: Mapping[str, Value], rotor: int) -> Point:
    x, y, z = (
        float(values.get(f"CA_ROTOR{rotor}_A{axis}", up)) for axis, up in zip("XYZ", (0, 0, -1), strict=True)
    )
    return x, y, z


def _hinge(tilt: Px4Tilt) -> LayoutHinge:
    least, most = sorted(tilt.ends_deg)
    if not least <= 0.0 <= most:
        raise InputError(f"{tilt.name}_MINA and _MAXA leave out zero, the tilt at which PX4 hovers")
    return LayoutHinge(tilt.axis, (least, most), tilt.rotors)
