"""Which of a board's outputs carry the tilt servos, and what they need. None in other use is taken."""

import logging
from collections.abc import Mapping, Sequence

from hil.errors import InputError
from hil.parameters import servo_outputs, servo_takeover
from hil.parameters.output_roles import Duty, mixed_outputs, role_of
from hil.parameters.servo_curves import DEFAULT_PULSES, OutputScale, needs_own_range
from hil.px4.outputs import ACTUATORS, GIMBAL_AXES, MOTORS, Output, outputs_with
from hil.px4.parameters import Value
from hil.routes.choice import find_route, rival_functions
from hil.routes.parameter_plan import for_servo_outputs
from hil.routes.route import Route
from hil.safety.wiring import speed_controllers
from hil.scenario.vehicle import HingeServo, ServoTable, Vehicle

_log = logging.getLogger("hil")


def tilt_outputs(board: Mapping[str, Value], named: Sequence[Output] = ()) -> list[Output]:
    """Those that carry a tilt servo now, ours or PX4's own. The user has `named` some as the servos'."""
    motors = speed_controllers(board, named)
    px4s = [output for tilt in servo_takeover.tilts_in_use(board) for output in tilt.outputs]

    def carries_one(output: Output, function: int) -> bool:
        if function in MOTORS:
            return output not in motors
        is_named = output in named and function in (*ACTUATORS, *GIMBAL_AXES)
        return is_named or output in px4s or role_of(output, board).duty is Duty.TILT

    return [output for output, function in mixed_outputs(board).items() if carries_one(output, function)]


def present_outputs(vehicle: Vehicle, board: Mapping[str, Value]) -> list[list[Output]]:
    """The outputs of each of the vehicle's servos, or none unless the board has them all."""
    tilting = {output: int(board[str(output)]) for output in tilt_outputs(board)}
    functions = find_route(vehicle, board).functions(vehicle)
    groups = [outputs_with(function, tilting) for function in functions]
    if len(groups) == len(vehicle.servos()) and all(groups):
        return groups
    return servo_takeover.outputs_of_px4s_tilts(vehicle, board)


def freed_outputs(
    vehicle: Vehicle, ours: Sequence[Output], board: Mapping[str, Value], rewired: bool
) -> dict[str, Value]:
    """Disables a servo's former output and, on a vehicle that is `rewired`, those of rotors that are gone."""
    functions, rotors = mixed_outputs(board), MOTORS[: len(vehicle.rotors.positions)]
    freed = [
        output
        for output in tilt_outputs(board, ours)
        if output not in ours
        and functions[output] not in (*ACTUATORS, *GIMBAL_AXES)
        and (ours or functions[output] in rotors)
    ]
    if rewired:
        freed += [output for output in speed_controllers(board, ours) if functions[output] not in rotors]
    return dict.fromkeys(map(str, freed), 0)


def obstacle_to(
    servo: ServoTable, ours: Sequence[Output], board: Mapping[str, Value], route: Route
) -> str | None:
    """Why this board cannot serve a route on the outputs that are `ours`."""
    off_centre = any(needs_own_range(servo, one, route.scale) for one in servo.calibrations())
    if off_centre and any(not output.gives_pulses for output in ours):
        return "the range of an output without pulses cannot be centred on zero tilt"
    return route.firmware_obstacle(board, ours)


def for_servos(
    vehicle: Vehicle,
    route: Route,
    outputs: Sequence[Sequence[Output]],
    board: Mapping[str, Value],
    rewired: bool,
) -> dict[str, Value]:
    """The settings of each servo's `outputs`. Raises `InputError` where they cannot serve."""
    if not outputs:
        if vehicle.servos():
            _log.warning("no output is set up for the tilt servo: name it with --servo-output")
        return {}
    ours = [output for group in outputs for output in group]
    values = _out_of_the_way(vehicle, route, ours, board)
    tilting = tilt_outputs(board, ours)
    for output in ours:
        if board.get(str(output)) and output not in tilting:
            raise InputError(
                f"{output} has the function {board[str(output)]}; choose a free output for the servo"
            )
    if not rewired:
        servo_takeover.require_same_angles(vehicle, route.scale, outputs, board)
    for servo, group in zip(vehicle.servos(), outputs, strict=True):
        for output in group:
            _require_usable(servo, route, output, board)
    return values | for_servo_outputs(vehicle, route, outputs, board)


def _out_of_the_way(
    vehicle: Vehicle, route: Route, ours: Sequence[Output], board: Mapping[str, Value]
) -> dict[str, Value]:
    """Disables a servo's former output that would be taken for it still. Anything else there is refused."""
    needed, rivals = route.functions(vehicle), rival_functions(vehicle, route)
    values: dict[str, Value] = {}
    for output, function in mixed_outputs(board).items():
        role = role_of(output, board)
        if output in tilt_outputs(board, ours):
            if output not in ours and function in (*needed, *rivals):
                _log.warning("%s carried the tilt servo until now, and is disabled", output)
                values[str(output)] = 0
        elif function in needed and function in MOTORS:
            raise InputError(
                f"{output} has the function {function}, which the servo needs. If it drives a rotor, the "
                "vehicle file lacks that one: give this vehicle's own with --vehicle. If it does not, add "
                "--rewired"
            )
        elif function in needed:
            raise InputError(
                f"{output} drives {role.name}, which would move with the tilt. Give the servo another "
                "`actuator` in the vehicle file's servo.outputs"
            )
    return values


def _require_usable(servo: HingeServo, route: Route, output: Output, board: Mapping[str, Value]) -> None:
    table = servo.table
    moves_its_range = needs_own_range(table, servo.calibration, route.scale)
    if not servo_outputs.has_range(output, board):
        if moves_its_range:
            _log.warning("%s has no range to centre on zero tilt; the simulator must do that", output)
        return
    if moves_its_range and not output.gives_pulses:
        raise InputError(
            f"the range of {output} cannot be centred on zero tilt, or end at the hinge's stops. Set both in "
            "the servo itself, and calibrate again"
        )
    if obstacle := servo_outputs.timer_obstacle(table, output, board):
        raise InputError(obstacle)
    present = tuple(map(round, servo_outputs.present_span(output, board).ends))
    # Zero tilt alone moves a range that we set, and the pulse at rest with it.
    centred = board[str(output)] in (*GIMBAL_AXES, *MOTORS) and (
        abs(board[output.parameter("DIS")] - sum(present) / 2.0) <= 1.0
    )
    kept = route.scale is OutputScale.CALIBRATION and not centred
    if (
        output.gives_pulses
        and table.pulse_range_us is None
        and not (present == DEFAULT_PULSES or centred or kept)
    ):
        raise InputError(
            f"{output} has a range of its own. If the servo was calibrated with it, put "
            f"pulse_range_us = {list(present)} in the vehicle's [servo] table; otherwise [1000, 2000]"
        )
