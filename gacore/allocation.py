"""`control_allocation` for the `Rotors` of an `Airframe`."""

from gacore._compiler import jitable, scratch
from gacore.airframe import Rotors, as_tilts, geometry_of
from gacore.control_allocation import Allocation, exact_thrusts, share_wrench
from gacore.geometry import Wrench
from gacore.per_rotor import PerRotor, as_per_rotor
from gacore.tilts import Tilts

__all__ = ["Allocation", "allocate", "solve_thrusts"]


@jitable
def solve_thrusts(rotors: Rotors, wrench: Wrench, tilt: float | Tilts) -> PerRotor:
    """The thrusts that give exactly this wrench, whether or not the rotors can make them.

    Of the many that do with more than four rotors, they are those that PX4's allocator can reach. Where the
    hinges give the torque about the thrust axis, that is left to them.
    """
    thrusts = exact_thrusts(geometry_of(rotors), wrench, as_tilts(tilt), scratch(0.0, len(rotors.positions)))
    return as_per_rotor(thrusts, rotors.reaction)


@jitable
def allocate(rotors: Rotors, wrench: Wrench, tilt: float | Tilts) -> Allocation:
    """Share a wrench among the rotors.

    Under saturation the twist about the thrust axis gives way first, then the collective thrust, and last
    the swing, which keeps its direction.
    """
    room = scratch(0.0, len(rotors.positions))
    thrusts, achieved, twist_kept, swing_kept = share_wrench(
        geometry_of(rotors), wrench, as_tilts(tilt), room
    )
    return Allocation(as_per_rotor(thrusts, rotors.reaction), achieved, twist_kept, swing_kept)
