"""The shipped parameter files, rewritten for a user's vehicle and autopilot."""

import logging
from collections.abc import Mapping, Sequence

from hil.errors import AutopilotError, InputError
from hil.files import read_text
from hil.parameters import derivation, gimbal, servo_motors, servo_outputs
from hil.parameters.derivation import ParameterPlan
from hil.parameters.files import file_row, shipped_file
from hil.parameters.real_vehicle import for_real_vehicle, for_yaw_by_hinges
from hil.parameters.servo_curves import DEFAULT_PULSES, TiltRoute, level_value
from hil.parameters.settings import in_every_spelling
from hil.parameters.tilt_route import Obstacles, find_route, outputs_with, preferred_route, servo_functions
from hil.px4.allocator import lifting_rotors
from hil.px4.outputs import (
    GIMBAL_AXES,
    MOTORS,
    Output,
    channels_of,
    output_functions,
    parse_output,
    simulated_bank,
)
from hil.px4.parameters import Value
from hil.scenario.vehicle import ServoTable, Vehicle

_log = logging.getLogger("hil")


def named_outputs(vehicle: Vehicle, target: str, names: Sequence[str]) -> list[list[Output]]:
    """The output of each servo, from `--servo-output`."""
    if names and target != "flight":
        raise InputError("--servo-output goes with --target flight; our plant has fixed channels")
    outputs, count = [parse_output(name.upper()) for name in names], len(vehicle.servos())
    if names and (None in outputs or not len(set(outputs)) == len(outputs) == count):
        raise InputError(f"--servo-output: expected {count}, one for each servo, such as PWM_AUX_FUNC5")
    return [[output] for output in outputs if output]


def values_for(
    plan: ParameterPlan,
    target: str,
    outputs: Sequence[Sequence[Output]] = (),
    board: Mapping[str, Value] | None = None,
) -> dict[str, Value]:
    """The parameters for SITL, HITL or flight.

    `outputs` are each servo's, for flight. Without a `board`'s parameters a new Pixhawk is assumed.
    """
    vehicle = plan.vehicle
    if target == "flight" and board is not None:
        if board.get("SYS_HITL") == 1:
            raise AutopilotError(
                "the board is set up for HITL, without its rotation, level offsets and GPS. First put back "
                "the backup from before that, with `python -m hil.params restore`"
            )
        outputs = outputs or _present_outputs(vehicle, board)
    ours = [output for group in outputs for output in group]
    route, notice = preferred_route(vehicle, _obstacles(vehicle.servo, ours, board) if board else None)
    if notice:
        _log.warning("%s", notice)
    own = for_real_vehicle(vehicle, board) if target == "flight" else None
    values = derivation.for_target(target, vehicle, route, own) | derivation.for_mocap(plan.sensors)
    if target != "flight":
        bank = simulated_bank(board or {}) if target == "hitl" else "PWM_MAIN"
        values |= derivation.for_simulated_outputs(plan.vehicle, route, channels_of(bank))
        values |= for_yaw_by_hinges(vehicle, values)
        values |= derivation.for_old_estimator(board or {})
        return values | derivation.for_simulated_sensors(plan.sensors, plan.origin)
    if not outputs:
        if vehicle.servos():
            _log.warning("no output is set up for the tilt servo: name it with --servo-output")
        return values
    parameters = board or servo_outputs.PIXHAWK
    _require_usable(vehicle, route, outputs, parameters)
    values |= derivation.for_servo_outputs(vehicle, route, outputs, parameters)
    # A servo that has moved to another output must leave the old one, or the route would be read from that.
    former = _tilt_functions(vehicle, parameters).difference(GIMBAL_AXES)
    left = [
        old
        for old, function in output_functions(parameters).items()
        if function in former and old not in ours
    ]
    return values | dict.fromkeys(map(str, left), 0)


def _tilt_functions(vehicle: Vehicle, board: Mapping[str, Value]) -> set[int]:
    """Those that may be a tilt servo's on this board. A motor's is only if its allocator says so."""
    on_allocator = MOTORS[lifting_rotors(board) : int(board.get("CA_ROTOR_COUNT", 0))]
    routes = (TiltRoute.ACTUATOR, TiltRoute.GIMBAL)
    return {*on_allocator, *(function for route in routes for function in servo_functions(vehicle, route))}


def _present_outputs(vehicle: Vehicle, board: Mapping[str, Value]) -> list[list[Output]]:
    assigned = output_functions(board)
    functions = servo_functions(vehicle, find_route(vehicle, board))
    groups = [outputs_with(function, assigned) for function in functions]
    return groups if len(groups) == len(vehicle.servos()) and all(groups) else []


def _obstacles(servo: ServoTable, ours: Sequence[Output], board: Mapping[str, Value]) -> Obstacles:
    off_centre = any(abs(level_value(calibration)) > 1e-6 for calibration in servo.calibrations())
    if off_centre and any(not output.gives_pulses for output in ours):
        obstacle = "the range of an output without pulses cannot be centred on zero tilt"
        return {TiltRoute.ALLOCATOR: obstacle, TiltRoute.GIMBAL: obstacle}
    return {
        TiltRoute.ALLOCATOR: servo_motors.firmware_obstacle(board),
        TiltRoute.GIMBAL: gimbal.firmware_obstacle(board, ours),
    }


def _require_usable(
    vehicle: Vehicle, route: TiltRoute, outputs: Sequence[Sequence[Output]], board: Mapping[str, Value]
) -> None:
    assigned = output_functions(board)
    tilting = {0, *_tilt_functions(vehicle, board)}
    if route is TiltRoute.ALLOCATOR:
        for output, function in assigned.items():
            if function in servo_functions(vehicle, route) and function not in tilting:
                raise InputError(
                    f"{output} has the function {function}, which the servo needs. If it drives a rotor, "
                    "the vehicle file lacks that one; otherwise disable it"
                )
    for (_, servo, _), group in zip(vehicle.servos(), outputs, strict=True):
        for output in group:
            if assigned.get(output, 0) not in tilting:
                raise InputError(
                    f"{output} has the function {assigned[output]}; choose a free output for the servo"
                )
            if not servo_outputs.has_range(output, board):
                continue
            if obstacle := servo_outputs.timer_obstacle(servo, output, board):
                raise InputError(obstacle)
            present = tuple(map(round, servo_outputs.present_span(output, board).ends))
            # Zero tilt alone moves a range that we set, and the pulse at rest with it.
            centred = assigned[output] in (*GIMBAL_AXES, *MOTORS) and (
                abs(board[output.parameter("DIS")] - sum(present) / 2.0) <= 1.0
            )
            kept = route is TiltRoute.ACTUATOR and not centred
            if (
                output.gives_pulses
                and servo.pulse_range_us is None
                and not (present == DEFAULT_PULSES or centred or kept)
            ):
                raise InputError(
                    f"{output} has a range of its own. If the servo was calibrated with it, put "
                    f"pulse_range_us = {list(present)} in the vehicle's [servo] table; otherwise [1000, 2000]"
                )


def generate(target: str, values: Mapping[str, Value], renamed: Mapping[str, str]) -> str:
    """The shipped file with its remarks, and these values under every name that they have had."""
    rest, blocks = in_every_spelling(values, renamed), []
    texts = [read_text(shipped_file(target)).replace(" The figures are tiltquad's.", "")]
    if "EKF2_EV_CTRL" in values:
        texts.append(read_text(shipped_file("mocap")).partition("#\n")[2])
    for block in "#\n".join(texts).split("#\n"):
        remarks = [line for line in block.splitlines() if line.startswith("#")]
        names = [line.split()[2] for line in block.splitlines() if not line.startswith("#")]
        rows = [file_row(name, rest.pop(name)) for name in names if name in rest]
        if rows or not names:
            blocks.append([*remarks, *rows])
    if rest:
        remark = "# More for this vehicle. Servo outputs are for a Pixhawk 6C or 6X, and not reversed."
        blocks.append([remark, *(file_row(*item) for item in rest.items())])
    return "#\n".join("\n".join(lines) + "\n" for lines in blocks)
