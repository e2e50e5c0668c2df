"""Checks an autopilot that we did not set up against the vehicle and the scenario."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from gacore.control.gyro_loop import GyroTiming
from hil.options import Traits
from hil.parameters.derivation import for_old_estimator, has_geometry, hover_thrust, reaches_geometry
from hil.parameters.files import shipped_values
from hil.parameters.settings import STICKS_OVERRIDE_OFFBOARD, FirmwareSettings
from hil.px4 import streams
from hil.px4.allocator import allocator_mix, has_legacy_mixer
from hil.px4.events import EstimatorHealth, Version
from hil.px4.modes import OFFBOARD_LOSS_ACTIONS, Mode
from hil.px4.parameters import Value, same
from hil.routes.motor_sender import SILENCE_BORNE
from hil.routes.route import Route, for_offboard_loss
from hil.routes.thrust import USUAL_THRUST_ROUTE, ThrustRoute
from hil.safety import land_detector, tilt_checks
from hil.safety.checks import PUSH, Check, Grade, check
from hil.safety.output_checks import output_checks
from hil.scenario import Vehicle
from hil.scenario.world import Sensors

LEAST_STATE_RATE = 50.0
_THINNED_STATE_RATE = 0.9 * streams.BOARD_STATE_RATE
_LONGEST_GAP = 0.75
"""Of the silence that ends a flight. A flight is far longer than its check."""
_LEAN_MARGIN = 10.0
_BATTERY_RESERVE = 0.1
_HIGHEST_THRUST_FLOOR = 0.75
"""Of the hover thrust. With a higher floor PX4 has too little left to stop a climb, and to land."""
_STICKS_DISABLED = 4
_SIH_QUAD = 10040
REBOOT_BETWEEN_RUNS = "reboot the board yourself: its estimator may remember the last HITL run"
_UPSET_SIMULATED_SENSORS = ("SENS_BOARD_", "EKF2_IMU_POS_", "EKF2_GPS_POS_", "UAVCAN_ENABLE", "GPS_2_CONFIG")


class MotorLinkStatus(NamedTuple):
    """What has been measured of the link to the motors."""

    timing: GyroTiming
    longest_gap: float
    """Seconds without a gyro sample, or without an answer."""


class AutopilotStatus(NamedTuple):
    """What has been learnt of the autopilot and its link, for the checks."""

    traits: Traits
    version: Version
    parameters: FirmwareSettings
    route: Route
    gimbal_runs: bool
    has_transmitter: bool
    estimator: EstimatorHealth | None
    battery: float | None
    state_rate: float
    delay: float
    """From a state's sampling to its command's arrival (s)."""
    roll: float
    pitch: float
    """The most that the course asks for (rad)."""
    is_steep: bool = False
    """At times the course has so little thrust along the body's z that PX4 could take it for a landing."""
    thrust_route: ThrustRoute = USUAL_THRUST_ROUTE
    motor_link: MotorLinkStatus | None = None


def needed_parameters(traits: Traits) -> list[str]:
    """The settings that the checks cannot do without."""
    names = ["MAV_FWDEXTSP", "FD_FAIL_R", "FD_FAIL_P", "SYS_AUTOSTART", "MPC_THR_MIN", "MPC_MANTHR_MIN"]
    if traits.hitl:
        return [*names, "EKF2_GPS_DELAY", *_for_simulated_sensors()]
    return [*names, "COM_RC_IN_MODE", "COM_RC_OVERRIDE"] if traits.piloted else names


def _for_simulated_sensors() -> dict[str, Value]:
    return {
        name: value
        for name, value in shipped_values("hitl").items()
        if name.startswith(_UPSET_SIMULATED_SENSORS)
    }


def preflight(vehicle: Vehicle, min_battery: float, sensors: Sensors, status: AutopilotStatus) -> list[Check]:
    """Every check but those of motion capture."""
    return [
        Check("firmware", Grade.OK, str(status.version)),  # its settings decide: an untagged build is v0.0.0
        *_airframe(vehicle, status),
        *output_checks(vehicle, status.parameters, status.traits.hitl),
        _thrust_floor(vehicle, status.parameters),
        *tilt_checks.tilt_checks(
            vehicle,
            status.route,
            status.parameters,
            status.gimbal_runs,
            status.traits.hitl,
        ),
        *_failsafes(vehicle, sensors, status),
        *_estimator(sensors, status),
        *(_simulated_sensors(sensors, status) if status.traits.hitl else _real_sensors(min_battery, status)),
        *_link(status),
    ]


def _airframe(vehicle: Vehicle, status: AutopilotStatus) -> Iterator[Check]:
    parameters = status.parameters
    matches = has_geometry(vehicle, parameters)
    if has_legacy_mixer(parameters):
        airframe = parameters.get("SYS_AUTOSTART", 0)
        matches &= airframe == 1001 or 4000 < airframe < 5000
        yield check(
            "rotor geometry",
            matches,
            f"the fixed mixer of airframe {airframe}",
            "choose a Quadrotor x airframe; the vehicle must be a square X",
        )
    else:
        found = f"PX4's mixer {'matches' if matches else 'differs from'} the vehicle file's"
        if not (matches or status.traits.board) and reaches_geometry(vehicle, parameters):
            # As with gz_x500, whose airframe has other arms than its model.
            matches, found = True, f"{found}, but gives all that we ask of the simulated rotors"
        if not allocator_mix(parameters)[:, :4].any(axis=0).all():
            found = "PX4 controls only some axes: its CA_ROTOR* give the rotors too little effect on another"
        yield check(
            "rotor geometry", matches, found, f"correct the file's rotors, or PX4's CA_ROTOR*; {PUSH}"
        )
    if parameters.get("SYS_AUTOSTART") == _SIH_QUAD and "SIH_MASS" in parameters:
        alike = vehicle.rotors.curve == 0.0 and math.isclose(
            vehicle.mass, parameters["SIH_MASS"], rel_tol=0.2
        )
        found = f"SIH flies {parameters['SIH_MASS']:g} kg with a linear thrust curve"
        yield check(
            "simulated vehicle", alike, found, "fly the scenario sih-circle, or --set vehicle=sih-quad"
        )
    if status.traits.piloted:
        hitl = parameters.get("SYS_HITL", 0)
        yield check(
            "sensors", hitl != 1, f"SYS_HITL is {hitl}", "restore the parameters from before HITL, and reboot"
        )


def _thrust_floor(vehicle: Vehicle, parameters: FirmwareSettings) -> Check:
    hover = hover_thrust(vehicle, float(parameters["THR_MDL_FAC"]))
    highest = max("MPC_THR_MIN", "MPC_MANTHR_MIN", key=parameters.__getitem__)
    found = f"{parameters.name(highest)} is {parameters[highest]:.3g}, and the vehicle hovers at {hover:.3g}"
    good = parameters[highest] <= _HIGHEST_THRUST_FLOOR * hover
    return check("thrust floor", good, found, f"lower it to {hover / 3.0:.2g}, or PX4 cannot land; {PUSH}")


def _offboard_loss(vehicle: Vehicle, sensors: Sensors, status: AutopilotStatus) -> Check:
    parameters, estimator = status.parameters, status.estimator
    timeout, action = parameters["COM_OF_LOSS_T"], parameters["COM_OBL_RC_ACT"]
    mode = OFFBOARD_LOSS_ACTIONS.get(int(action))
    found = f"{mode or f'action {action}'} after {timeout:.2g} s"
    is_local = estimator is not None and estimator.has_position and not estimator.has_global_position
    is_local |= sensors.is_mocap  # v1.14 and v1.15 call that position global, and then refuse Hold
    wanted = for_offboard_loss(Mode.LAND if is_local else status.route.failsafe)
    obstacle = None
    if mode in (Mode.HOLD, Mode.RETURN) and is_local:
        obstacle = "a global position"
    elif mode is Mode.POSITION and not status.has_transmitter:
        obstacle = "a transmitter"
    if obstacle:
        found += f", which PX4 cannot enter without {obstacle}"
    least, most = status.thrust_route.loss_times(vehicle)
    good = least <= round(timeout, 3) <= most and mode is not None and obstacle is None
    fix = parameters.remedy({"COM_OF_LOSS_T": min(0.3, most)} | wanted)
    return check("offboard loss", good, found, fix if is_local else f"{fix}; {PUSH}")


def _failsafes(vehicle: Vehicle, sensors: Sensors, status: AutopilotStatus) -> Iterator[Check]:
    parameters = status.parameters
    yield check(
        "offboard",
        parameters["MAV_FWDEXTSP"] == 1,
        f"{parameters.name('MAV_FWDEXTSP')} decides if PX4 takes our setpoints",
        f"set it to 1; {PUSH}",
    )
    yield _offboard_loss(vehicle, sensors, status)
    for axis, name, angle in (("roll", "FD_FAIL_R", status.roll), ("pitch", "FD_FAIL_P", status.pitch)):
        limit, needed = parameters[name], math.ceil(math.degrees(angle) + _LEAN_MARGIN)
        planned = f"{math.degrees(angle):.0f} deg of {axis}"
        found = f"{parameters.name(name)} is {limit or 'off'}, and the plan needs {planned}"
        yield check(
            "failure detector",
            limit == 0 or limit >= needed,
            found,
            f"{f'raise it to {needed}' if needed <= 180 else 'set it to 0'}, or fly more gently",
        )
    if status.is_steep:
        yield _land_detector(parameters)
    if status.traits.piloted:
        yield _pilot(status)


def _land_detector(parameters: FirmwareSettings) -> Check:
    wrong = {name: most for name, most in land_detector.STOCK.items() if parameters.get(name, most) > most}
    found = "the plan has little upward thrust, and PX4 must see it move so as not to take that for a landing"
    return check("land detector", not wrong, found, parameters.remedy(wrong))


def _pilot(status: AutopilotStatus) -> Check:
    parameters = status.parameters
    if parameters["COM_RC_IN_MODE"] == _STICKS_DISABLED:
        fix = f"set {parameters.name('COM_RC_IN_MODE')} for your transmitter"
        return Check("pilot", Grade.FAILED, "the sticks are disabled", fix)
    if not (override := int(parameters["COM_RC_OVERRIDE"])) & STICKS_OVERRIDE_OFFBOARD:
        fix = f"{parameters.remedy({'COM_RC_OVERRIDE': override | STICKS_OVERRIDE_OFFBOARD})}; {PUSH}"
        return Check("pilot", Grade.FAILED, "the sticks do not override offboard", fix)
    found = "a stick movement takes the vehicle" if status.has_transmitter else "PX4 hears no transmitter"
    return check("pilot", status.has_transmitter, found, "switch it on before arming", Grade.WARNING)


def _estimator(sensors: Sensors, status: AutopilotStatus) -> Iterator[Check]:
    parameters, estimator = status.parameters, status.estimator
    if estimator is not None and estimator.has_position:
        found = f"it has a position; its worst innovation is {estimator.worst_test_ratio:.2f} of the gate"
        fix = "check the axes of the poses" if sensors.is_mocap else "calibrate the compass, away from metal"
        fix = REBOOT_BETWEEN_RUNS if status.traits.hitl else fix
        yield check("estimator", estimator.worst_test_ratio < 1.0, found, fix)
    elif not sensors.is_mocap:
        fix = "wait for a GPS fix, and check the calibration"
        if parameters.get("GPS_1_CONFIG") == 0 and status.traits.piloted:
            fix = f"HITL leaves {parameters.name('GPS_1_CONFIG')} at 0: give it the GPS port, and reboot"
        if parameters.get("EKF2_GPS_CTRL") == 0:
            fix = 'it is set up without GPS: restore the parameters, or set sensors.position = "mocap"'
        yield Check("estimator", Grade.FAILED, "it has no position", fix)


def _simulated_sensors(sensors: Sensors, status: AutopilotStatus) -> Iterator[Check]:
    parameters = status.parameters
    name, delay = (
        ("EKF2_EV_DELAY", sensors.mocap_delay) if sensors.is_mocap else ("EKF2_GPS_DELAY", sensors.gps_delay)
    )
    yield check(
        "mocap delay" if sensors.is_mocap else "GPS delay",
        abs(delay * 1e3 - parameters[name]) <= 2.0,
        f"{parameters.name(name)} is {parameters[name]:g} ms",
        f"set it to {delay * 1e3:g} and reboot",
    )
    push = f"and reboot; {PUSH} with --target hitl"
    wrong = parameters.differing(_for_simulated_sensors(), tolerance=0.01)
    found = "turns them, shifts them or adds real ones" if wrong else "takes them as they are"
    yield check("simulated sensors", not wrong, f"the board {found}", f"{parameters.remedy(wrong)}, {push}")
    if wrong := parameters.differing(for_old_estimator(parameters)):
        found = "it takes its height from the barometer, or fuses fixes late"
        yield Check("estimator", Grade.FAILED, found, f"{parameters.remedy(wrong)}, {push}")


def _real_sensors(min_battery: float, status: AutopilotStatus) -> Iterator[Check]:
    parameters, battery = status.parameters, status.battery
    simulated = {name: value for name, value in shipped_values("hitl").items() if name.endswith("_NOISE")}
    if all(same(parameters.get(name, math.nan), value) for name, value in simulated.items()):
        yield Check(
            "estimator",
            Grade.FAILED,
            "it is tuned for simulated sensors",
            "restore the parameters from before HITL, which also cleared the board's rotation",
        )
    if battery is None:
        yield Check(
            "battery", Grade.WARNING, "it is not measured", "set up the power module, or fly by a timer"
        )
    else:
        needed = min_battery + _BATTERY_RESERVE
        yield check("battery", battery >= needed, f"{battery:.0%}", f"charge it to at least {needed:.0%}")


def _link(status: AutopilotStatus) -> Iterator[Check]:
    yield check(
        "state rate",
        status.state_rate >= _THINNED_STATE_RATE,
        f"{status.state_rate:.0f} Hz of a board's {streams.BOARD_STATE_RATE:.0f}",
        "use a faster link, or raise its MAV_*_RATE: at 0 PX4 fills only half of a serial line",
        Grade.WARNING if status.state_rate >= LEAST_STATE_RATE else Grade.FAILED,
    )
    if status.motor_link:
        yield _motor_link(status.motor_link, SILENCE_BORNE * status.parameters["COM_OF_LOSS_T"])


def _motor_link(link: MotorLinkStatus, silence_borne: float) -> Check:
    period, delay = link.timing
    found = (
        f"the gyro comes at {1.0 / period:.0f} Hz, a command takes {delay * 1e3:.0f} ms, and the longest gap "
        f"was {link.longest_gap * 1e3:.0f} ms; one of {silence_borne * 1e3:.0f} ms would end the flight"
    )
    fix = "use a wired link of its own, on an idle computer with real-time priority, or --torque-path rates"
    return check("motor link", link.longest_gap <= _LONGEST_GAP * silence_borne, found, fix)
