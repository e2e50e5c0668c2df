"""The phases in which we fly the scenario, and the hand-overs on either side of them."""

import math

from gacore import Vector, norm, to_euler
from hil.mission.context import MODE_TIMEOUT, FlightContext
from hil.mission.evidence import Evidence
from hil.mission.plan import Plan, anchored
from hil.mission.transitions import NEXT, Cause, Trigger
from hil.mocap.checks import SUSPECT_RATIO, pose_trouble
from hil.px4.configurator import Steps
from hil.px4.modes import Mode
from hil.safety.feasibility import FlightEnvelope, possible_starts
from hil.telemetry.feed import Level
from hil.telemetry.phase import Phase

_OFFER_TIME = 0.5
"""Seconds for which setpoints are streamed before we ask for Offboard."""
_PILOTS_HOVER_SPEED = 1.0
"""m/s. A pilot in wind cannot be asked to hover more still than this."""
_HOLD_PATIENCE = 1.0
"""Seconds after which we ask for Land, if PX4 refuses Hold."""
_CALM_FOR = 0.3
"""Seconds. A swing passes through calm at each of its ends."""


def engaging(flight: FlightContext) -> Steps[Cause]:
    client = flight.client
    offboard = flight.offboard
    offered_at, ask_at = flight.now, flight.now + _OFFER_TIME
    while client.heartbeat.mode is not Mode.OFFBOARD:
        if flight.elapsed > MODE_TIMEOUT:
            return Cause(Trigger.ABORT, _why_not_engaged(flight))
        is_open = not offboard.route_obstacle(flight.now)
        # After a pause PX4 may be in a failsafe that we have not heard of, which a setpoint would end.
        may_offer = flight.now - offered_at < flight.offboard_timeout or client.knows_mode
        if flight.has_new_state and flight.is_heard and is_open and may_offer:
            offered_at = flight.now
            offboard.stream_setpoint(flight.now)
        ready = offboard.tilt_commander.in_command and flight.has_fresh_state and is_open
        if ready and flight.now >= ask_at and client.ask_for_mode(Mode.OFFBOARD):
            ask_at = flight.now + flight.ask_period
        yield
    north, east, _ = flight.navigation.state.position
    if flight.indoors:  # the course was checked against the walls from the middle of the room
        north, east = flight.setup.safety.floor_centre
    return _take_over(flight, Vector(north, east, -flight.setup.parameters.height))


def _why_not_engaged(flight: FlightContext) -> str:
    if not flight.has_fresh_state:
        return "PX4 sends no fresh state to fly on"
    if not flight.offboard.tilt_commander.in_command:
        return "PX4 would not give us the gimbal"
    if obstacle := flight.offboard.route_obstacle(flight.now):
        return obstacle
    return f"PX4 would not enter offboard (is {flight.settings.name('MAV_FWDEXTSP')} 1?)"


def taking_back(flight: FlightContext) -> Steps[Cause]:
    """Ask for Offboard at once, and again at each heartbeat: PX4 is losing the vehicle."""
    client = flight.client
    offboard = flight.offboard
    ordered = Mode.LAND if Phase.LANDING in flight.visited else Mode.HOLD
    expected = (client.heartbeat.mode, ordered, Mode.OFFBOARD)
    while True:
        if (mode := client.heartbeat.mode) not in expected:
            return Cause(Trigger.TAKEN, f"PX4 changed to {mode}: the pilot took the vehicle")
        offboard.stream_setpoint(flight.now)
        if mode is Mode.OFFBOARD:
            break
        if not client.ask_for_mode(Mode.OFFBOARD):
            client.ask_for_heartbeat()
        yield
    client.prompt_commander()  # an indoor take-off is in Offboard already, with other controllers
    setup, state = flight.setup, flight.navigation.state
    # The descent replaces a plan's legs. A flight that has none yet gets one whose course never starts.
    plan = offboard.plan or Plan(
        flight.now, state, anchored(setup.course, state.position), setup.envelope.legs, 0.0
    )
    offboard.take_over(flight.now, plan)
    return NEXT


def standby(flight: FlightContext) -> Steps[Cause]:
    client = flight.client
    offered_at = -math.inf
    told = None
    tell_at = flight.now
    while not (client.heartbeat.mode is Mode.OFFBOARD and client.airborne and flight.now - offered_at < 1.0):
        waiting = _why_not_now(flight)
        if waiting != told and flight.now >= tell_at:
            told = waiting
            tell_at = flight.now + 1.0
            flight.say(Level.INFO, f"waiting {waiting}" if waiting else "ready: switch to offboard to begin")
        if not waiting and flight.has_new_state and flight.is_heard:
            offered_at = flight.now
            flight.offboard.stream_setpoint(flight.now)
        yield
    flight.fix_frame()
    return _take_over(flight, flight.navigation.state.position)


def _why_not_now(flight: FlightContext) -> str:
    """What we are waiting for before a pilot may hand over, if anything.

    While there is a reason we offer no setpoint, and so PX4 refuses the pilot's switch.
    """
    client = flight.client
    state = flight.navigation.state
    safety = flight.setup.safety
    envelope = flight.setup.envelope
    if not (client.heartbeat.armed and client.airborne):
        return "for the pilot to take off"
    if client.heartbeat.mode is Mode.OFFBOARD:
        return "for the pilot to leave offboard, which we did not offer"
    if client.heartbeat.failsafe:  # on hearing setpoints PX4 could go back to offboard unasked
        return "for the pilot to end PX4's failsafe by choosing a mode"
    if not flight.offboard.tilt_commander.in_command:
        return "for control of the gimbal"
    if obstacle := flight.offboard.route_obstacle(flight.now):
        return f"while {obstacle}"
    if not (client.has_position and flight.has_fresh_state):
        return "for a position estimate"
    if flight.indoors and (trouble := pose_trouble(client.estimator, SUSPECT_RATIO)):
        return f"while {trouble}"
    low, high = possible_starts(safety, FlightEnvelope() if flight.setup.absolute else envelope)
    north, east, down = state.position + flight.navigation.offset
    for name, least, value, most in (
        ("a height", -high.z, (0.0 if flight.indoors else client.home_down) - down, -low.z),
        ("a north", low.x, north, high.x),
        ("an east", low.y, east, high.y),
    ):
        if not least < value < most:
            return f"for {name} between {least:.1f} m and {most:.1f} m, from which the trajectory fits"
    return "for a hover" if norm(state.velocity) > _PILOTS_HOVER_SPEED else ""


def _take_over(flight: FlightContext, start: Vector) -> Cause:
    setup = flight.setup
    course = setup.course if setup.absolute else anchored(setup.course, start)
    state = flight.navigation.state
    wait = None
    if setup.live:
        course = setup.live.course_from(course, start, to_euler(state.attitude).yaw)
        wait = setup.live.table.wait
    flight.offboard.take_over(flight.now, Plan(flight.now, state, course, setup.envelope.legs, wait))
    return NEXT


def lead_in(flight: FlightContext) -> Steps[Cause]:
    yield from fly_until(flight, flight.plan.course_start - 1e-9)
    return NEXT


def tracking(flight: FlightContext) -> Steps[Cause]:
    yield from fly_until(flight, flight.plan.course_end + 1e-9)
    return NEXT


def lead_out(flight: FlightContext) -> Steps[Cause]:
    yield from fly_until_level(flight, flight.plan.end)
    return NEXT


def fly_until(flight: FlightContext, end: float) -> Steps[None]:
    while flight.now < end:
        flight.offboard.fly(flight.now)
        yield


def fly_until_level(flight: FlightContext, earliest: float) -> Steps[None]:
    """Fly until a state sampled at `earliest` or later shows the rotors level, and the vehicle calm."""
    offboard = flight.offboard
    calm = Evidence()
    while True:
        has_calmed = calm.follow(flight.now, not flight.should_calm_first) >= _CALM_FOR
        if has_calmed and offboard.flown_on >= earliest and not offboard.is_tilted:
            return
        offboard.fly(flight.now)
        yield


def handing_back(flight: FlightContext) -> Steps[Cause]:
    for _ in ask_px4_to_take_over(flight):
        flight.offboard.fly(flight.now)
        flight.offboard.tilt_commander.level()
        yield
    return NEXT


def ask_px4_to_take_over(flight: FlightContext) -> Steps[None]:
    """Ask for Hold or Land until PX4 has left Offboard."""
    client = flight.client
    tilt_commander = flight.offboard.tilt_commander
    ask_at = flight.now
    flight.offboard.expect_px4()
    while client.heartbeat.mode is Mode.OFFBOARD:
        # Land makes PX4 level a gimbal that we do not command.
        may_hold = flight.elapsed < _HOLD_PATIENCE and flight.can_hold and tilt_commander.in_command
        wanted = flight.mode_on_abort if flight.abort_reason else Mode.HOLD
        if flight.now >= ask_at and client.ask_for_mode(wanted if may_hold else Mode.LAND):
            ask_at = flight.now + flight.ask_period
        yield
