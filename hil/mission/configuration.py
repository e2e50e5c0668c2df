"""All that is done before arming. We set up a simulated PX4; a board we only check."""

from hil.errors import AutopilotError, InputError
from hil.mission.context import FlightContext
from hil.mission.inspection import Inspection
from hil.mission.motor_link_setup import verify_motor_link
from hil.mission.servo_proof import prove_servos
from hil.mission.transitions import NEXT, Cause, Trigger
from hil.parameters.derivation import for_mocap
from hil.parameters.geometry import for_geometry
from hil.px4 import firmware, streams
from hil.px4.allocator import uncertain_axes
from hil.px4.client import MODE_POLL_PERIOD
from hil.px4.configurator import Configurator, Steps
from hil.px4.events import Version
from hil.px4.outputs import channels_of, is_simulator
from hil.routes.choice import TELLING_PARAMETERS, find_route
from hil.routes.route import Route
from hil.routes.thrust import USUAL_THRUST_ROUTE, XRCE_PARAMETERS, Autopilot, ThrustRoute, choose_thrust_route
from hil.safety import preflight, tilt_checks
from hil.scenario.toml_files import nearest
from hil.telemetry.feed import Level

_GIMBAL_TIMEOUT = 2.0
"""Seconds. A gimbal module that runs reports its status several times in this time."""
_POLLS_PER_TIMEOUT = 4.0
"""Of the mode, within `COM_OF_LOSS_T`. Their answers show that PX4 still hears us."""


def connecting(flight: FlightContext) -> Steps[Cause]:
    """Wait for the autopilot's first messages.

    Where we keep the autopilot's time, nothing can be timed until that is known.
    """
    while not (flight.client.autopilot_time and flight.client.last_heard > flight.now - 1.0):
        yield
    return NEXT


def configuring(flight: FlightContext, inspection: Inspection) -> Steps[Cause]:
    client = flight.client
    traits = flight.traits
    options = flight.setup.link
    configurator = Configurator(client, lambda: flight.now)
    _require_right_state(flight)
    version = yield from configurator.version()
    flight.say(Level.INFO, f"connected to {'the ' if version.is_stand_in else ''}{version}")
    if version.is_stand_in and traits.autopilot == "px4" and not traits.board:
        raise AutopilotError("the stand-in answered, where a real PX4 was asked for")
    must_be_simulated = not (traits.board or version.is_stand_in)
    if must_be_simulated and not version.runs_on_a_computer:  # not even its streams may be touched yet
        _require_simulator(flight, version, (yield from configurator.all_parameters()))
    if flight.traits.piloted and options.system is None:
        yield from configurator.only_autopilot()
    ground_station = traits.piloted or options.ground_station
    state_rate = streams.STATE_RATE if traits.real_time or version.is_stand_in else streams.SITL_STATE_RATE
    state_rate = streams.SERIAL_STATE_RATE if options.serial else state_rate
    rotors = len(flight.setup.vehicle.rotors.positions)
    yield from configurator.streams(streams.intervals(state_rate, rotors, ground_station))
    is_complete = yield from configurator.all_parameters()
    if must_be_simulated:
        _require_simulator(flight, version, is_complete or version.runs_on_a_computer)
    settings = flight.settings
    yield from _look_for_routes(flight, configurator)
    thrust_route = _choose_thrust_route(flight, version)
    if not traits.board:
        yield from _set_up_simulation(flight, configurator)
    vehicle = flight.setup.vehicle
    rotor_count = len(vehicle.rotors.positions)
    route = thrust_route.with_tilt(find_route(vehicle, settings, traits.hitl))
    needed = [*firmware.needed_parameters(settings, rotor_count), *route.parameters(vehicle)]
    needed += [
        *(() if vehicle.is_plain() else for_geometry(vehicle)),
        "COM_OF_LOSS_T",
        "COM_OBL_RC_ACT",
        *(["CA_R_REV"] if thrust_route.has_gyro_loop else []),
    ]
    if traits.real_time:
        needed += [*preflight.needed_parameters(traits), *for_mocap(flight.setup.parameters.sensors)]
    yield from settings.read(configurator, needed)
    settings.require(needed)
    firmware.require_rotor_count(settings, rotor_count)
    faults = tilt_checks.route_faults(vehicle, route, settings, client.gimbal_owner is not None)
    if faults and not traits.real_time:
        raise AutopilotError(f"the tilt goes by {route.described}, but {faults}")
    if not faults:
        flight.offboard.tilt_commander.configure(route, settings)
    if not thrust_route.has_gyro_loop:
        _require_sideways_thrust(flight, route)
    if traits.our_plant and not traits.board:
        yield from prove_servos(flight, route)
    client.poll_period = min(MODE_POLL_PERIOD, flight.offboard_timeout / _POLLS_PER_TIMEOUT)
    if motors := flight.offboard.motors:
        yield from verify_motor_link(flight, motors.link)
        motors.configure(settings)
    flight.offboard.configure(
        firmware.read_firmware(settings), thrust_route, firmware.takes_thrust_vector(settings)
    )
    if traits.real_time:
        yield from inspection.run(version, route)
    client.timing.forget()
    flight.feed.begin(flight.now, client.parameters, str(version))
    if inspection.check_only:
        return Cause(Trigger.ABORT)
    return Cause(Trigger.LEFT_TO_PILOT) if flight.traits.piloted else NEXT


def _require_simulator(flight: FlightContext, version: Version, knows_its_outputs: bool) -> None:
    """We are about to write to this autopilot, to arm it and to fly it."""
    if not (knows_its_outputs and is_simulator(flight.client.parameters, version)):
        raise AutopilotError(
            f"the {version} that answers is not shown to be a simulator, and may drive real motors. Nothing "
            "was written. For a board use --hitl or --flight"
        )


def _look_for_routes(flight: FlightContext, configurator: Configurator) -> Steps[None]:
    """Learn which routes the firmware has, and whether its gimbal module runs."""
    client = flight.client
    of_the_motors = XRCE_PARAMETERS if flight.setup.link.motors else ()
    yield from flight.settings.read(configurator, [*TELLING_PARAMETERS, *of_the_motors])
    end = flight.now + _GIMBAL_TIMEOUT
    while flight.settings.get("MNT_MODE_IN", -1) >= 0 and client.gimbal_owner is None and flight.now < end:
        yield


def _set_up_simulation(flight: FlightContext, configurator: Configurator) -> Steps[None]:
    plan = flight.setup.parameters
    settings = flight.settings
    if flight.traits.our_plant:
        route, notice = plan.simulated_route(lambda route: _obstacle_to(route, flight))
        if notice:
            flight.say(Level.WARNING, notice)
        channels = [
            output
            for bank in ("PWM_MAIN", "PWM_AUX")
            for output in channels_of(bank)
            if str(output) in settings
        ]
        wanted = plan.for_our_plant(route, channels, settings)
    else:
        wanted = plan.for_another_plant(find_route(plan.vehicle, settings))
    own = plan.table.parameters
    yield from settings.read(configurator, [*wanted, *own])
    for name in settings.missing(own):
        raise InputError(f"px4.parameters: the autopilot has no {name}{nearest(name, settings)}")
    settings.require(wanted)
    yield from configurator.write(settings.translate(wanted) | settings.translate(own))


def _require_sideways_thrust(flight: FlightContext, route: Route) -> None:
    """Raises `AutopilotError` if the flight needs the thrust's x and y, and they would not arrive."""
    vehicle = flight.setup.vehicle
    envelope = flight.setup.envelope
    is_canted = flight.offboard.airframe.geometry.side_reach > 0.0
    if not ((envelope.tilt or envelope.pushes_sideways) and (is_canted or route.in_thrust_vector)):
        return
    if obstacle := _no_thrust_vector(flight):
        if is_canted or vehicle.hinges:
            cure = 'without it, fly attitude.mode = "free" and no tilt'
            raise AutopilotError(f"this flight needs a sideways thrust, but {obstacle}; {cure}")
        raise AutopilotError(
            f'the tilt goes by {route.described}, but {obstacle}; push servo.route = "gimbal"'
        )
    if axes := uncertain_axes(flight.settings):
        raise AutopilotError(f"rounding decides PX4's scale of {axes[0]}; push the vehicle's parameters")


def _no_thrust_vector(flight: FlightContext) -> str | None:
    if flight.setup.controller.is_px4:
        return "PX4's own position controller sends no sideways thrust"
    return firmware.thrust_vector_obstacle(flight.settings)


def _obstacle_to(route: Route, flight: FlightContext) -> str | None:
    """Why a simulated PX4 that runs already cannot be set up for a route."""
    if route.in_thrust_vector and flight.setup.controller.is_px4:
        return _no_thrust_vector(flight)
    gimbal_runs = flight.client.gimbal_owner is not None
    return route.firmware_obstacle(flight.settings) or route.restart_obstacle(flight.settings, gimbal_runs)


def _require_right_state(flight: FlightContext) -> None:
    heartbeat = flight.client.heartbeat
    if flight.traits.hitl and not heartbeat.hitl:
        raise AutopilotError(
            "the board is not in HITL mode. Set SYS_HITL to 1 and reboot it: "
            "`python -m hil.params push DEVICE --target hitl` sets that and the rest"
        )
    if heartbeat.armed and not flight.traits.piloted:
        raise AutopilotError("PX4 is armed already; land and disarm it first")


def _choose_thrust_route(flight: FlightContext, version: Version) -> ThrustRoute:
    autopilot = Autopilot(str(version), flight.client.parameters, _may_be_lockstep(flight))
    route = choose_thrust_route(flight.setup.link.torque_path, autopilot)
    if flight.setup.controller.is_px4:
        return USUAL_THRUST_ROUTE
    if route.notice:
        flight.say(Level.INFO, route.notice)
    return route


def _may_be_lockstep(flight: FlightContext) -> bool:
    """Whether the autopilot may be a lockstep build.

    No message tells. HITL never is, and only SITL builds have a simulated battery.
    """
    return not flight.traits.hitl and (
        not flight.traits.piloted or "SIM_BAT_DRAIN" in flight.client.parameters
    )
