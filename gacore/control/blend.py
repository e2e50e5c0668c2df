"""The bumpless transfer: from the wrench found at a hand-over to the controller's."""

import math
from typing import NamedTuple

from gacore._compiler import jitable
from gacore.algebra import Bivector, dot
from gacore.control.interface import Command
from gacore.elementary import cos
from gacore.geometry import Wrench
from gacore.limits import clamp

BLEND_TIME = 1.0
"""Seconds over which the wrench found at hand-over fades into the controller's."""


class Blend(NamedTuple):
    """The fade from the wrench found at hand-over to the controller's."""

    start: float
    """NaN until the first command."""
    found: Wrench
    """What held the vehicle at the hand-over."""
    first: Wrench
    """The controller's first command."""


NO_BLEND = Blend(-math.inf, Wrench(), Wrench())


class Blended(NamedTuple):
    """A command's wrench on its way to the rotors."""

    is_finite: bool
    blend: Blend
    wrench: Wrench


@jitable
def blend_in(blend: Blend, command: Command, acts_at: float) -> Blended:
    """The first finite command starts the fade."""
    torque = command.torque
    expected = command.expected_acceleration
    sideways = command.tilt + command.right_tilt + sum(command.side_force) + sum(command.rate_change)
    finite = math.isfinite(command.thrust + sideways + dot(torque, torque) + dot(expected, expected))
    wrench = Wrench(command.thrust, torque)
    if finite and math.isnan(blend.start):
        blend = Blend(acts_at, blend.found, wrench)
    faded = (acts_at - blend.start) / BLEND_TIME
    if faded < 1.0:
        wrench = _blended(blend, wrench, 0.5 + 0.5 * cos(math.pi * faded))
    return Blended(finite, blend, wrench)


@jitable
def _blended(blend: Blend, wrench: Wrench, left: float) -> Wrench:
    """The wrench, with the share `left` of the step that the first command would have made taken out."""
    found = blend.found
    first = blend.first
    torque = wrench.torque
    offset = Bivector(
        _offset(found.torque.e23, first.torque.e23, torque.e23),
        _offset(found.torque.e31, first.torque.e31, torque.e31),
        _offset(found.torque.e12, first.torque.e12, torque.e12),
    )
    thrust_offset = _offset(found.thrust, first.thrust, wrench.thrust)
    return Wrench(wrench.thrust + thrust_offset * left, torque + offset * left)


@jitable
def _offset(found: float, first: float, present: float) -> float:
    """What takes the first command to the value found, but never takes the present one past that value.

    So a wild first command leaves no mark on the sound ones that follow.
    """
    to_found = found - present
    return clamp(found - first, min(to_found, 0.0), max(to_found, 0.0))
