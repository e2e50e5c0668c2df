"""The pre-flight checks of the tilt servos' outputs, and of what a dead link does to them."""

from collections.abc import Iterator

from hil.parameters import derivation, servo_outputs
from hil.parameters.output_roles import Duty, role_of
from hil.parameters.servo_curves import needs_own_range
from hil.parameters.settings import FirmwareSettings
from hil.px4.allocator import has_legacy_mixer
from hil.px4.outputs import Output, channels_of, output_functions, outputs_with, simulated_bank
from hil.px4.parameters import Value
from hil.routes.choice import best_route
from hil.routes.parameter_plan import for_simulated_outputs
from hil.routes.route import Route
from hil.safety.checks import PUSH, Check, Grade, check
from hil.scenario.vehicle import ServoOutput, ServoTable, Vehicle

_PULSE_TOLERANCE = 2.0
"""us. A quarter of a degree on a usual servo."""


def route_faults(vehicle: Vehicle, route: Route, settings: FirmwareSettings, gimbal_runs: bool) -> str | None:
    """What keeps PX4 from passing our tilt through, with the remedy."""
    if obstacle := route.vehicle_obstacle(vehicle):
        return f"{obstacle}; {PUSH} up for another route"
    return route.faults(vehicle, settings, gimbal_runs)


def tilt_checks(
    vehicle: Vehicle, route: Route, settings: FirmwareSettings, gimbal_runs: bool, hitl: bool
) -> Iterator[Check]:
    servos = vehicle.servos()
    if has_legacy_mixer(settings) and servos:
        found = "it is the mixer file's RC AUX passthrough, which cannot be read from here"
        yield Check("tilt output", Grade.WARNING, found, "test it, and its disarmed value, on the bench")
        return
    if hitl and not has_legacy_mixer(settings):
        yield _simulated_outputs(vehicle, route, settings)
    if not servos:
        yield Check("tilt output", Grade.OK, "none needed")
        return
    functions, assigned = route.functions(vehicle), output_functions(settings, hitl)
    groups = [outputs_with(function, assigned) for function in functions]
    if not all(groups):
        found = f"no output has the function {functions[groups.index([])]}"
        yield Check(
            "tilt output", Grade.FAILED, found, f"assign the servo's output; {PUSH} with --servo-output"
        )
        return
    found = f"{', '.join(str(output) for group in groups for output in group)}, by {route.described}"
    faults = route_faults(vehicle, route, settings, gimbal_runs)
    yield check("tilt output", not faults, found, f"{faults}. {PUSH}")
    for (_, servo, calibration), group in zip(servos, groups, strict=True):
        for output in group:
            if servo_outputs.has_range(output, settings):
                yield from _board_output(servo, calibration, route, output, settings)
    yield _dead_link(vehicle, route, settings)
    for name, found, fix in route.side_effects(vehicle, settings):
        yield Check(name, Grade.WARNING, found, fix)
    yield from _hover_estimate(vehicle, settings)


def _simulated_outputs(vehicle: Vehicle, route: Route, settings: FirmwareSettings) -> Check:
    wanted = for_simulated_outputs(vehicle, route, channels_of(simulated_bank(settings)))
    wrong = {
        name: function for name, function in wanted.items() if function and settings.get(name) != function
    }
    found = f"{'not ' if wrong else ''}on the channels of our plant"
    return check(
        "motor and tilt outputs", not wrong, found, f"{settings.remedy(wrong)}; {PUSH} with --target hitl"
    )


def _board_output(
    servo: ServoTable, calibration: ServoOutput, route: Route, output: Output, settings: FirmwareSettings
) -> Iterator[Check]:
    def pulses(name: str, wanted: dict[str, Value], good: str, bad: str) -> Check:
        wrong = settings.differing(wanted, _PULSE_TOLERANCE)
        present = ", ".join(f"{key} is {settings[key]}" for key in wrong)
        return check(
            name, not wrong, f"{present}: {bad}" if wrong else good, f"{settings.remedy(wrong)}; {PUSH}"
        )

    if (role := role_of(output, settings)).duty is Duty.PAYLOAD:
        fix = (
            f"if the tilt servo is on it, say so with --servo-output {output}; otherwise name its own. {PUSH}"
        )
        grade = Grade.WARNING if servo.route == route.name else Grade.FAILED
        yield Check("payload", grade, f"{output} would move with the tilt, and may drive {role.name}", fix)
    if not output.gives_pulses and needs_own_range(servo, calibration, route.scale):
        fix = 'give the output its actuator function, with servo.route = "actuator"'
        yield Check("servo range", Grade.FAILED, f"the middle of {output} is not zero tilt", fix)
        return
    arguments = (servo, calibration, route.scale, output, settings)
    yield pulses(
        "servo range",
        servo_outputs.range_values(*arguments),
        f"{output} has the range of the calibration",
        "the tilt would not be that of the calibration (see servo.pulse_range_us)",
    )
    resting = servo_outputs.resting_values(*arguments)
    if settings.get(output.parameter("FAIL")) == -1:  # PX4 then takes the disarmed value
        del resting[output.parameter("FAIL")]
    yield pulses(
        "servo at rest",
        resting,
        f"{output} gives zero tilt when disarmed or not commanded",
        "the rotors are tilted when disarmed, in failsafe or not yet commanded",
    )
    if obstacle := servo_outputs.timer_obstacle(servo, output, settings):
        yield Check(
            "servo pulses", Grade.FAILED, f"they may not suit a servo of {servo.pulse_rate} Hz", obstacle
        )
    elif timer := servo_outputs.find_timer(servo, output, settings):
        protocol = settings[timer.parameter]
        given = f"{protocol} Hz" if protocol > 0 else "OneShot or DShot"
        yield check(
            "servo pulses",
            servo_outputs.suits(servo, protocol),
            f"{timer.parameter} gives {given}, and the servo takes up to {servo.pulse_rate} Hz",
            f"{settings.remedy({timer.parameter: servo.pulse_rate})}, and reboot; {PUSH}",
        )


def _hover_estimate(vehicle: Vehicle, settings: FirmwareSettings) -> Iterator[Check]:
    """Only a warning: narrowing the range is safe only around a hover thrust that the user has measured."""
    hover, reach = (
        derivation.hover_thrust(vehicle, settings.get("THR_MDL_FAC")),
        settings.get("HTE_THR_RANGE", 0.0),
    )
    if reach > 2.0 * derivation.HOVER_ESTIMATE_RANGE * hover:
        found = (
            f"tilted flight can mislead PX4's estimate of it by {reach / hover:.0%}, so the vehicle may "
            "climb or sink as PX4 takes it back"
        )
        remedy = settings.remedy(derivation.steady_hover_estimate(hover))
        fix = f"set MPC_THR_HOVER to the thrust at which it hovers, about {hover:.2f}; then {remedy}"
        yield Check("hover thrust", Grade.WARNING, found, fix)


def _dead_link(vehicle: Vehicle, route: Route, settings: FirmwareSettings) -> Check:
    when, fix = route.levelling(settings)
    if when:
        return Check("dead link", Grade.OK, f"PX4 will level the rotors, {when}")
    if fix is None:
        best, obstacle = best_route(vehicle, lambda other: other.firmware_obstacle(settings))
        fix = (
            f"keep the tilt small, since {obstacle}"
            if obstacle
            else f"move the servo to {best.described}; {PUSH}"
        )
    return Check("dead link", Grade.WARNING, "PX4 will not level the rotors", fix)
