"""The pre-flight checks of the tilt servos' outputs, and of what a dead link does to them."""

from collections.abc import Iterator

from hil.parameters import derivation, gimbal, servo_outputs
from hil.parameters.settings import FirmwareSettings
from hil.parameters.tilt_route import TiltRoute, gimbal_obstacle, level_value, outputs_with, servo_functions
from hil.px4.firmware import has_legacy_mixer
from hil.px4.modes import OFFBOARD_LOSS_ACTIONS, Mode
from hil.px4.outputs import Output, channels_of, output_functions, simulated_bank
from hil.px4.parameters import Value
from hil.safety.checks import PUSH, Check, Grade, check
from hil.scenario.vehicle import ServoOutput, ServoTable, Vehicle

_PULSE_TOLERANCE = 2.0
"""us. A quarter of a degree on a usual servo."""


def gimbal_faults(servo: ServoTable, route: TiltRoute, settings: FirmwareSettings, runs: bool) -> str | None:
    """What keeps the gimbal module from passing our tilt through, with the remedy."""
    if route is not TiltRoute.GIMBAL:
        return None
    if obstacle := gimbal_obstacle(servo):
        return f"{obstacle}; {PUSH} up for DO_SET_ACTUATOR"
    wrong = settings.differing(gimbal.MODES | gimbal.pass_through(servo))
    wrong |= {
        name: span
        for name, span in gimbal.ranges(servo).items()
        if not 1.0 <= settings[name] <= gimbal.WIDEST_RANGE
    }
    if wrong:
        return f"the gimbal would not pass it on as it is; {settings.remedy(wrong)}, and reboot"
    return None if runs else "the gimbal module does not run; reboot the autopilot"


def tilt_checks(
    vehicle: Vehicle, route: TiltRoute, settings: FirmwareSettings, gimbal_runs: bool, hitl: bool
) -> Iterator[Check]:
    servo, calibrations = vehicle.servo, vehicle.servo.calibrations()
    if has_legacy_mixer(settings) and calibrations:
        found = "it is the mixer file's RC AUX passthrough, which cannot be read from here"
        yield Check("tilt output", Grade.WARNING, found, "test it, and its disarmed value, on the bench")
        return
    if hitl and not has_legacy_mixer(settings):
        yield _simulated_outputs(vehicle, route, settings)
    if not calibrations:
        yield Check("tilt output", Grade.OK, "none needed")
        return
    functions, assigned = servo_functions(servo, route), output_functions(settings, hitl)
    groups = [outputs_with(function, assigned) for function in functions]
    if not all(groups):
        found = f"no output has the function {functions[groups.index([])]}"
        yield Check(
            "tilt output", Grade.FAILED, found, f"assign the servo's output; {PUSH} with --servo-output"
        )
        return
    found = f"{', '.join(str(output) for group in groups for output in group)}, by {route.described}"
    faults = gimbal_faults(servo, route, settings, gimbal_runs)
    yield check("tilt output", not faults, found, f"{faults}. {PUSH}")
    for calibration, group in zip(calibrations, groups, strict=True):
        for output in group:
            if servo_outputs.has_range(output, settings):
                yield from _board_output(servo, calibration, route, output, settings)
    yield _dead_link(servo, route, settings)


def _simulated_outputs(vehicle: Vehicle, route: TiltRoute, settings: FirmwareSettings) -> Check:
    wanted = derivation.for_simulated_outputs(vehicle, route, channels_of(simulated_bank(settings)))
    wrong = {
        name: function for name, function in wanted.items() if function and settings.get(name) != function
    }
    found = f"{'not ' if wrong else ''}on the channels of our plant"
    return check(
        "motor and tilt outputs", not wrong, found, f"{settings.remedy(wrong)}; {PUSH} with --target hitl"
    )


def _board_output(
    servo: ServoTable, calibration: ServoOutput, route: TiltRoute, output: Output, settings: FirmwareSettings
) -> Iterator[Check]:
    def pulses(name: str, wanted: dict[str, Value], good: str, bad: str) -> Check:
        wrong = settings.differing(wanted, _PULSE_TOLERANCE)
        present = ", ".join(f"{key} is {settings[key]}" for key in wrong)
        return check(
            name, not wrong, f"{present}: {bad}" if wrong else good, f"{settings.remedy(wrong)}; {PUSH}"
        )

    if route is TiltRoute.GIMBAL and not output.gives_pulses and abs(level_value(calibration)) > 1e-6:
        fix = 'give the output its actuator function, with servo.route = "actuator"'
        yield Check("servo range", Grade.FAILED, f"the middle of {output} is not zero tilt", fix)
        return
    arguments = (servo, calibration, route, output, settings)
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


def _dead_link(servo: ServoTable, route: TiltRoute, settings: FirmwareSettings) -> Check:
    mode = OFFBOARD_LOSS_ACTIONS.get(int(settings["COM_OBL_RC_ACT"]))
    if route is TiltRoute.ACTUATOR:
        obstacle = gimbal_obstacle(servo) or gimbal.firmware_obstacle(settings, ())
        fix = (
            f"keep the tilt small, since {obstacle}"
            if obstacle
            else f"move the servo to the gimbal output; {PUSH}"
        )
    elif not gimbal.levels_by_itself(settings):
        fix = "flash PX4 v1.15 or later"
    elif mode not in (Mode.LAND, Mode.RETURN):
        fix = f"only Land and Return level them: {settings.remedy(derivation.for_offboard_loss(route))}"
    else:
        return Check("dead link", Grade.OK, f"PX4 will level the rotors, in {mode}")
    return Check("dead link", Grade.WARNING, "PX4 will not level the rotors", fix)
