"""Takes over the servos with which PX4 tilts already, without changing which pulse gives which angle."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from gacore import Hinge
from hil.errors import InputError
from hil.parameters.px4_tilts import Px4Tilt, mapping_of, px4_tilts
from hil.parameters.servo_curves import OutputScale, Span
from hil.parameters.servo_outputs import calibrated_span, present_span
from hil.px4.outputs import Output
from hil.px4.parameters import Value
from hil.scenario.vehicle import HingeServo, Vehicle

_TOLERANCE_DEG = 2.0
_PARALLEL = 0.96
"""The cosine of 16 degrees. PX4 knows a hinge's heading only as a whole number, and never its slope."""
_COMPARED_ANGLES = 21


def tilts_in_use(board: Mapping[str, Value]) -> list[Px4Tilt]:
    tilts = px4_tilts(board, int(board.get("CA_ROTOR_COUNT", 0)))
    return [tilt for tilt in tilts if tilt.outputs and tilt.ends_deg[0] != tilt.ends_deg[1]]


def outputs_of_px4s_tilts(vehicle: Vehicle, board: Mapping[str, Value]) -> list[list[Output]]:
    """The outputs of each of the vehicle's servos, or none unless PX4 has them all."""
    groups: list[list[Output]] = []
    for hinge, table in zip(vehicle.hinge_models(), vehicle.hinge_tables(), strict=True):
        own = [tilt.outputs for tilt in tilts_in_use(board) if _turns(tilt, hinge)]
        groups += [list(itertools.chain(*own))] if len(table.calibrations()) == 1 else own
    return groups if len(groups) == len(vehicle.servos()) and all(groups) else []


def require_same_angles(
    vehicle: Vehicle, scale: OutputScale, outputs: Sequence[Sequence[Output]], board: Mapping[str, Value]
) -> None:
    """Raises `InputError` if the vehicle file maps one of PX4's servos otherwise than the board does."""
    tilts, hinges = (
        {one: tilt for tilt in tilts_in_use(board) for one in tilt.outputs},
        vehicle.hinge_models(),
    )
    for servo, group in zip(vehicle.servos(), outputs, strict=True):
        for output in filter(tilts.__contains__, group):
            tilt, hinge = tilts[output]._replace(outputs=[output]), hinges[servo.hinge]
            if not _turns(tilt, hinge):
                raise InputError(
                    f"{output} tilts other rotors, or about another axis, than hinge {servo.hinge + 1} of "
                    "the vehicle file. Correct the file, or add --rewired if the vehicle has changed"
                )
            if np.dot(tilt.axis, hinge.axis) < 0.0:
                tilt = tilt._replace(ends_deg=(-tilt.ends_deg[0], -tilt.ends_deg[1]))
            _require_same_mapping(servo, scale, tilt, board)


def _turns(tilt: Px4Tilt, hinge: Hinge) -> bool:
    return set(tilt.rotors) <= set(hinge.rotors) and abs(np.dot(tilt.axis, hinge.axis)) > _PARALLEL


def _require_same_mapping(
    servo: HingeServo, scale: OutputScale, tilt: Px4Tilt, board: Mapping[str, Value]
) -> None:
    [output], ([theirs], pulse_range) = tilt.outputs, mapping_of([tilt], board)
    present = present_span(output, board) if pulse_range else Span()
    calibrated = calibrated_span(servo.table, scale, output, board) if pulse_range else Span()
    angles = np.linspace(*servo.table.travel_deg, _COMPARED_ANGLES)
    values = np.interp(angles, servo.calibration.angles_deg, servo.calibration.values)
    order = np.argsort(theirs.values)
    reached = np.interp(
        [present.value_at(calibrated.at(value)) for value in values],
        np.array(theirs.values)[order],
        np.array(theirs.angles_deg)[order],
    )
    worst = int(np.argmax(np.abs(reached - angles)))
    if abs(reached[worst] - angles[worst]) > _TOLERANCE_DEG:
        pulses = f"\n  pulse_range_us = [{pulse_range[0]:g}, {pulse_range[1]:g}]" if pulse_range else ""
        raise InputError(
            f"by the board's {tilt.name}_MINA and _MAXA, the servo on {output} would stand at "
            f"{reached[worst]:+.0f} deg when the vehicle file asks for {angles[worst]:+.0f}. Put the board's "
            f"mapping in that servo's table, or add --rewired if the file is right:{pulses}\n  outputs = "
            f"[{{actuator = {servo.calibration.actuator}, angles_deg = {theirs.angles_deg}, "
            f"values = {theirs.values}}}]"
        )
