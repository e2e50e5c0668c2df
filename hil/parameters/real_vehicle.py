"""What a push tells the PX4 of a real vehicle about it: as little as it can, since that one flies already.

PX4's own modes must fly as before. So its thrust curve and its gains stay: our setpoints are solved through
whatever they are.
"""

import contextlib
from collections.abc import Mapping

from hil.errors import AutopilotError
from hil.parameters.derivation import gains_with, has_geometry, hover_thrust, thrust_floors
from hil.parameters.geometry import for_geometry
from hil.parameters.output_roles import rotors_of
from hil.parameters.settings import SETTINGS
from hil.px4.allocator import is_declared_as_servo, is_reversible
from hil.px4.parameters import Value, same
from hil.scenario import Vehicle

_HOVER_THRUST_LEARNT = 0.2
"""How far from MPC_THR_HOVER PX4's own estimate of the hover thrust can go."""
_OWN_FLYING = (
    "MC_",
    "MPC_",
    "THR_MDL_FAC",
    "HTE_",
    "FD_FAIL_",
    "IMU_GYRO_",
    "IMU_DGYRO_",
    "LNDMC_",
    "CA_METHOD",
)


def for_real_vehicle(vehicle: Vehicle, board: Mapping[str, Value] | None) -> dict[str, Value]:
    """Without a `board`'s parameters, its thrust curve is taken to be the rotors' own."""
    if board is None:
        return thrust_floors(hover_thrust(vehicle)) | for_yaw_by_hinges(vehicle, {}) | for_geometry(vehicle)
    hover = hover_thrust(vehicle, board.get("THR_MDL_FAC"))
    values = {name: floor for name, floor in thrust_floors(hover).items() if floor < board.get(name, 1.0)}
    if abs(board.get("MPC_THR_HOVER", hover) - hover) > _HOVER_THRUST_LEARNT:
        values["MPC_THR_HOVER"] = round(hover, 4)
    with contextlib.suppress(AutopilotError, KeyError):  # the board has no geometry that could fly
        if has_geometry(vehicle, board):
            return values | {"CA_ROTOR_COUNT": len(vehicle.rotors.positions)}
    return values | for_yaw_by_hinges(vehicle, board) | _upright(vehicle, board) | for_geometry(vehicle)


def for_yaw_by_hinges(vehicle: Vehicle, board: Mapping[str, Value]) -> dict[str, Value]:
    """The geometry hands the yaw to the hinges, whose authority and delay the old gains do not suit."""
    if not any(share.twist for share in vehicle.hinge_shares()):
        return {}
    gains = gains_with(vehicle, board.get("THR_MDL_FAC", vehicle.rotors.curve))
    return {"MC_YAWRATE_K": 1.0} | {name: gain for name, gain in gains.items() if "_YAW" in name}


def _upright(vehicle: Vehicle, board: Mapping[str, Value]) -> dict[str, Value]:
    """Turns upright the rotors that the board has as canted ones or as tilt servos."""
    upright = {
        f"CA_ROTOR{rotor}_{key}": part
        for rotor in range(len(vehicle.rotors.positions))
        for key, part in (("AX", 0.0), ("AY", 0.0), ("AZ", -1.0))
    }
    return {name: part for name, part in upright.items() if board.get(name, part) != part}


def two_way_rotors(vehicle: Vehicle, board: Mapping[str, Value]) -> int:
    """The bits in CA_R_REV of those of the vehicle's rotors that the board runs both ways."""
    rotors = range(len(vehicle.rotors.positions))
    return sum(
        1 << one for one in rotors if is_reversible(one, board) and not is_declared_as_servo(one, board)
    )


def changed_flying(before: Mapping[str, Value], after: Mapping[str, Value]) -> list[str]:
    """What a change does to the way in which PX4's own modes fly."""
    changed = [name for name, value in after.items() if not same(value, before[name])]
    geometry = ("CA_AIRFRAME", "CA_SV_", *(f"CA_ROTOR{rotor}_" for rotor in rotors_of(after)))
    found = ["the rotors' geometry"] if any(name.startswith(geometry) for name in changed) else []
    slews = [f"CA_R{rotor}_SLEW" for rotor in rotors_of(after)]
    for name in changed:
        if name.startswith(_OWN_FLYING) or name in slews:
            found.append(f"{name} ({SETTINGS[name].meaning})" if name in SETTINGS else name)
    return found
