"""The shipped parameter files, rewritten for a user's vehicle and autopilot."""

import logging
from collections.abc import Mapping, Sequence
from functools import partial

from hil.errors import AutopilotError, InputError
from hil.files import read_text
from hil.ground import servo_assignment
from hil.ground.parameter_sync import Wanted
from hil.ground.write_order import LOCK
from hil.parameters import derivation, servo_motors, servo_outputs
from hil.parameters.files import file_row, shipped_file
from hil.parameters.geometry import for_geometry
from hil.parameters.hinge_stops import within_stops
from hil.parameters.output_roles import Duty, mixed_outputs, role_of
from hil.parameters.real_vehicle import for_real_vehicle, for_yaw_by_hinges, two_way_rotors
from hil.parameters.settings import in_every_spelling
from hil.parameters.xrce_port import for_xrce_port
from hil.px4.allocator import VTOL_OBSTACLE, starts_as_vtol
from hil.px4.outputs import (
    MOTORS,
    Output,
    channels_of,
    output_functions,
    parse_output,
    real_outputs_in_use,
    simulated_bank,
)
from hil.px4.parameters import Value
from hil.routes.parameter_plan import ParameterPlan, for_simulated_outputs, for_target
from hil.routes.route import Route
from hil.safety import wiring
from hil.safety.output_judge import PushIntent, judge
from hil.scenario.vehicle import Vehicle

_log = logging.getLogger("hil")


def named_outputs(vehicle: Vehicle, target: str, names: Sequence[str]) -> list[list[Output]]:
    """The output of each servo, from `--servo-output`."""
    if names and target != "flight":
        raise InputError("--servo-output goes with --target flight; our plant has fixed channels")
    outputs, count = [parse_output(name.upper()) for name in names], len(vehicle.servos())
    if names and (None in outputs or not len(set(outputs)) == len(outputs) == count):
        raise InputError(f"--servo-output: expected {count}, one for each servo, such as PWM_AUX_FUNC5")
    return [[output] for output in outputs if output]


def file_values(values: dict[str, Value], renamed: Mapping[str, str], intent: PushIntent) -> Wanted:
    """A file names each output whose function it sets."""
    named = list(filter(None, map(parse_output, values)))
    return Wanted(lambda _: values, renamed, intent._replace(named=named))


def target_values(
    plan: ParameterPlan,
    target: str,
    outputs: Sequence[Sequence[Output]],
    gains: bool,
    intent: PushIntent,
    xrce_port: str | None = None,
) -> Wanted:
    """`values_for`, and with `gains` those for PX4's controllers too."""
    named = [output for group in outputs for output in group]
    intent = intent._replace(named=named, for_flight=target == "flight")
    flown = within_stops(plan.vehicle) if intent.for_flight else plan.vehicle
    tuning = derivation.gains_for(flown) if gains else {}
    needs_port = plan.thrust_route.has_gyro_loop and target != "sitl"
    if xrce_port and not needs_port:
        raise InputError("--xrce-port goes with --torque-path motors, and --target hitl or flight")

    def values(board: Mapping[str, Value] | None) -> dict[str, Value]:
        port = for_xrce_port(xrce_port, board) if needs_port else {}
        return values_for(plan, target, outputs, board, intent) | tuning | port

    return Wanted(values, plan.table.names, intent)


def values_for(
    plan: ParameterPlan,
    target: str,
    outputs: Sequence[Sequence[Output]] = (),
    board: Mapping[str, Value] | None = None,
    intent: PushIntent | None = None,
) -> dict[str, Value]:
    """The parameters for SITL, HITL or flight.

    `outputs` are each servo's, for flight. Without a `board`'s parameters a new Pixhawk is assumed.
    """
    of_the_route = plan.thrust_route.parameters(plan.vehicle)
    if target != "flight":
        return _for_simulation(plan, target, board) | of_the_route
    plan, intent = plan._replace(vehicle=within_stops(plan.vehicle)), intent or PushIntent()
    if board is None:
        values = _for_unseen_board(plan, outputs, intent)
    else:
        values = _for_flight(plan, outputs, board, intent)
    return values | derivation.for_mocap(plan.sensors) | of_the_route


def _route(plan: ParameterPlan, ours: Sequence[Output], board: Mapping[str, Value] | None) -> Route:
    obstacle_to = partial(servo_assignment.obstacle_to, plan.vehicle.servo, ours, board) if board else None
    route, notice = plan.preferred_route(obstacle_to)
    if notice:
        _log.warning("%s", notice)
    return route


def _for_simulation(plan: ParameterPlan, target: str, board: Mapping[str, Value] | None) -> dict[str, Value]:
    if board and board.get("SIM_GZ_EN"):
        raise InputError(
            "these parameters are for our plant's sensors and outputs, and this PX4 flies in Gazebo. It "
            "needs none: fly it as it is, with --sitl --plant external"
        )
    vehicle = plan.vehicle
    live = real_outputs_in_use(board) if board else output_functions(servo_outputs.PIXHAWK)
    disabled: dict[str, Value] = dict.fromkeys(map(str, live), 0) if target == "hitl" else {}
    route = _route(plan, (), {**board, **disabled} if board else None)
    bank = simulated_bank(board or {}) if target == "hitl" else "PWM_MAIN"
    values = disabled | for_target(target, vehicle, route) | derivation.for_mocap(plan.sensors)
    values |= for_simulated_outputs(vehicle, route, channels_of(bank))
    values |= for_yaw_by_hinges(vehicle, values)
    values |= derivation.for_old_estimator(board or {})
    return values | derivation.for_simulated_sensors(plan.sensors, plan.origin)


def _for_unseen_board(
    plan: ParameterPlan, outputs: Sequence[Sequence[Output]], intent: PushIntent
) -> dict[str, Value]:
    """Judged against a Pixhawk with the vehicle's rotors on its first outputs, unless it is `rewired`."""
    vehicle = plan.vehicle
    count = len(vehicle.rotors.positions)
    motors = dict(zip(map(str, channels_of("PWM_MAIN")), MOTORS[:count], strict=False))
    assumed = servo_outputs.PIXHAWK | for_geometry(vehicle) | {LOCK: count, "CA_R_REV": 0} | motors
    if intent.rewired:
        assumed |= dict.fromkeys(motors, 0)
    route = _route(plan, (), None)
    values = for_target("flight", vehicle, route, for_real_vehicle(vehicle, None))
    values |= servo_assignment.for_servos(vehicle, route, outputs, assumed, intent.rewired)
    if servo_motors.reversible_rotors(vehicle):
        raise InputError(
            "reversible rotors are safe only with the right rest on each of their outputs, which a file made "
            "without the board cannot know; use `hil params push --target flight`"
        )
    judge(assumed, assumed | values, intent)
    return values


def _for_flight(
    plan: ParameterPlan, outputs: Sequence[Sequence[Output]], board: Mapping[str, Value], intent: PushIntent
) -> dict[str, Value]:
    if board.get("SYS_HITL") == 1:
        raise AutopilotError(
            "the board is set up for HITL, without its rotation, level offsets and GPS. First put back "
            "the backup from before that, with `python -m hil.params restore`"
        )
    if starts_as_vtol(board):
        raise AutopilotError(VTOL_OBSTACLE)
    vehicle = plan.vehicle
    outputs = outputs or servo_assignment.present_outputs(vehicle, board)
    ours = [output for group in outputs for output in group]
    freed = servo_assignment.freed_outputs(vehicle, ours, board, intent.rewired)
    remaining = {**board, **freed}
    route = _route(plan, ours, board)
    values = for_target("flight", vehicle, route, for_real_vehicle(vehicle, board))
    values |= freed | servo_assignment.for_servos(vehicle, route, outputs, remaining, intent.rewired)
    return values | _for_speed_controllers(vehicle, board, {**board, **values}, intent.escs_changed)


def _for_speed_controllers(
    vehicle: Vehicle, before: Mapping[str, Value], after: Mapping[str, Value], have_changed: bool
) -> dict[str, Value]:
    """Which rotors are reversible. Unless the speed controllers `have_changed`, none ceases to be."""
    if "CA_R_REV" not in before:
        return {}
    count, stated = len(vehicle.rotors.positions), servo_motors.reversible_rotors(vehicle)
    kept = 0 if have_changed else two_way_rotors(vehicle, before) & ~stated
    if kept:
        _log.warning("the board has reversible rotors that the vehicle file has not; they stay so (CA_R_REV)")
    values: dict[str, Value] = {"CA_R_REV": int(after["CA_R_REV"]) >> count << count | stated | kept}
    after = {**after, **values}
    for output, function in mixed_outputs(after).items():
        if have_changed and role_of(output, after).duty is Duty.ROTOR:
            values |= wiring.resting_values(output, bool(stated >> MOTORS.index(function) & 1), after)
    return values


def generate(target: str, values: Mapping[str, Value], renamed: Mapping[str, str]) -> str:
    """The shipped file with its remarks, and these values under every name that they have had."""
    rest, blocks = in_every_spelling(values, renamed), []
    last = {
        name: rest.pop(name) for name in list(rest) if name == LOCK or (parse_output(name) and rest[name])
    }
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
    remark = "# These come last, since with them the outputs begin to follow what stands above."
    blocks.append([remark, *(file_row(name, last[name]) for name in sorted(last, key=LOCK.__eq__))])
    return "#\n".join("\n".join(lines) + "\n" for lines in blocks)
