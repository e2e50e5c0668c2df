"""What a push tells the PX4 of a real vehicle about it: as little as it can, since that one flies already.

PX4's own modes must fly as before. So its thrust curve and its gains stay: our setpoints are solved through
whatever they are.
"""

import contextlib
from collections.abc import Mapping

from hil.errors import AutopilotError
from hil.parameters.derivation import gains_with, has_geometry, hover_thrust, thrust_floors
from hil.parameters.geometry import for_geometry
from hil.px4.allocator import lifting_rotors
from hil.px4.parameters import Value
from hil.scenario import Vehicle

_HOVER_THRUST_LEARNT = 0.2
"""How far from MPC_THR_HOVER PX4's own estimate of the hover thrust can go."""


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
    return values | for_yaw_by_hinges(vehicle, board) | _former_servos(vehicle, board) | for_geometry(vehicle)


def for_yaw_by_hinges(vehicle: Vehicle, board: Mapping[str, Value]) -> dict[str, Value]:
    """The geometry hands the yaw to the hinges, whose authority and delay the old gains do not suit."""
    if not any(share.twist for share in vehicle.hinge_shares()):
        return {}
    gains = gains_with(vehicle, board.get("THR_MDL_FAC", vehicle.rotors.curve))
    return {"MC_YAWRATE_K": 1.0} | {name: gain for name, gain in gains.items() if "_YAW" in name}


def _former_servos(vehicle: Vehicle, board: Mapping[str, Value]) -> dict[str, Value]:
    """Turns upright those of the vehicle's rotors that the board has as tilt servos."""
    former = range(
        lifting_rotors(board), min(int(board.get("CA_ROTOR_COUNT", 0)), len(vehicle.rotors.positions))
    )
    upright = {"AX": 0.0, "AY": 0.0, "AZ": -1.0}
    axes = {f"CA_ROTOR{rotor}_{key}": part for rotor in former for key, part in upright.items()}
    return axes | {"CA_R_REV": 0} if former else {}
