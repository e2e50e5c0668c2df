"""The phases in which PX4 flies: arming, take-off, holding and landing."""

import math

from gacore import norm
from hil.errors import AutopilotError
from hil.mission.context import MODE_TIMEOUT, FlightContext
from hil.mission.drift import Drift
from hil.mission.indoor_takeoff import stay_on_the_ground
from hil.mission.transitions import Trigger
from hil.px4.modes import OFFBOARD_LOSS_ACTIONS, Mode
from hil.px4.setup import Steps
from hil.px4.wire import mavlink
from hil.safety.preflight import REBOOT_BETWEEN_RUNS
from hil.telemetry.feed import Level

ARMING_TIMEOUT = 40.0
UNCONFIRMED = "PX4 did not confirm the hand-back"
_HOVER_SPEED, _HOVER_TIME = 0.3, 2.0
_WATCH_TIME = 5.0
_SLOWEST_CLIMB = 0.3
_FRESH_ESTIMATE_WITHIN = 3.0


def arming(flight: FlightContext) -> Steps[Trigger]:
    for _ in _arm(flight, Mode.OFFBOARD if flight.indoors else Mode.TAKEOFF):
        if flight.indoors:
            stay_on_the_ground(flight)
        yield
    if flight.traits.hitl and flight.truth:
        apart = norm(flight.navigation.state.position - flight.truth.state.position)
        if apart > _FRESH_ESTIMATE_WITHIN:
            advice = f"If this flight goes wrong, {REBOOT_BETWEEN_RUNS}"
            flight.say(Level.WARNING, f"PX4's estimate starts {apart:.0f} m from the plant. {advice}")
    return Trigger.NEXT


def _arm(flight: FlightContext, mode: Mode) -> Steps[None]:
    client = flight.client
    while not client.heartbeat.armed:
        if flight.elapsed > ARMING_TIMEOUT:
            yield from _report_refusal(flight)
        if flight.elapsed < ARMING_TIMEOUT - 5.0:  # what it objected to earlier may have cleared
            client.recent_texts.clear()
        if client.heartbeat.mode is not mode:
            client.ask_for_mode(mode)
        elif client.has_position and client.estimate:
            client.command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1.0, tries=1)
        yield from _refresh_mode(flight)


def _refresh_mode(flight: FlightContext) -> Steps[None]:
    yield from flight.pause(flight.ask_period)
    flight.client.ask_for_heartbeat()
    yield from flight.pause(flight.ask_period)


def _report_refusal(flight: FlightContext) -> Steps[None]:
    client = flight.client
    for _ in range(3):  # PX4 reports at most every two seconds
        client.command(mavlink.MAV_CMD_RUN_PREARM_CHECKS)
        yield from flight.pause(1.1)
    reasons = "".join(f"\n  {text}" for text in dict.fromkeys(client.recent_texts))
    if not client.has_position:
        reasons += "\n  (its estimator has no position)"
    raise AutopilotError(
        f"PX4 would not arm within {ARMING_TIMEOUT:.0f} s. Its reasons:{reasons or ' none given'}"
    )


def takeoff(flight: FlightContext) -> Steps[Trigger]:
    client, navigation, still_since, before = flight.client, flight.navigation, math.inf, flight.now
    while flight.now - still_since < _HOVER_TIME:
        armed, mode = client.heartbeat.armed, client.heartbeat.mode
        if not armed or mode not in (Mode.TAKEOFF, Mode.HOLD):
            flight.abort(
                f"PX4 changed to {mode} during take-off" if armed else "PX4 disarmed without taking off"
            )
            return Trigger.TAKEN
        if flight.elapsed > 40.0 + flight.setup.parameters.height / _SLOWEST_CLIMB:
            flight.abort("PX4 did not come to a steady hover")
        if flight.has_new_state:
            flight.takeoff_rates.add(navigation.time, navigation.state.rate)
        still = mode is Mode.HOLD and client.airborne and norm(navigation.state.velocity) < _HOVER_SPEED
        still_since = min(still_since, flight.now) if still else math.inf
        if flight.truth is not None and client.airborne:
            true, age = flight.truth.state, flight.now - navigation.time
            navigation.measure_offset(
                true.position - true.velocity * age, flight.now - before, mode is Mode.HOLD
            )
        before = flight.now
        yield
    flight.fix_frame()
    return Trigger.NEXT


def holding(flight: FlightContext) -> Steps[Trigger]:
    """Let PX4 hold until the vehicle is still, while the zero tilt is repeated."""
    yield from flight.pause(1.0)
    moving = not flight.traits.piloted
    while moving and flight.elapsed < _WATCH_TIME:
        moving = norm(flight.navigation.state.velocity) > _HOVER_SPEED
        yield
    return _ours_to_land(flight)


def released(flight: FlightContext) -> Steps[Trigger]:
    if flight.cut_link:
        yield from _watch_unheard(flight, flight.cut_link)
    yield from flight.pause(1.0 if flight.traits.piloted else _WATCH_TIME)
    return _ours_to_land(flight)


def _watch_unheard(flight: FlightContext, drift: Drift) -> Steps[None]:
    """Follow our plant down, if PX4's failsafe lands. It returns only if PX4 is heard again."""
    client, action = flight.client, OFFBOARD_LOSS_ACTIONS.get(int(flight.settings["COM_OBL_RC_ACT"]))
    timeout = _landing_timeout(flight) if action in (Mode.LAND, Mode.RETURN) else 0.0
    while client.heartbeat.mode is Mode.OFFBOARD:
        if flight.is_down or flight.elapsed >= timeout:
            raise AutopilotError(f"{UNCONFIRMED}; {drift.describe(flight.is_down)}")
        yield
    flight.cut_link = None


def _landing_timeout(flight: FlightContext) -> float:
    return 60.0 + abs(flight.navigation.state.position.z) / _SLOWEST_CLIMB


def _ours_to_land(flight: FlightContext) -> Trigger:
    """Whether we land the vehicle or a pilot does.

    We land only what we took off with, and only while PX4 is merely holding it.
    """
    ours = not flight.traits.piloted and flight.client.heartbeat.mode in (Mode.HOLD, Mode.LAND)
    return Trigger.NEXT if ours else Trigger.LEFT_TO_PILOT


def landing(flight: FlightContext) -> Steps[Trigger]:
    client, timeout = flight.client, _landing_timeout(flight)
    if not client.heartbeat.armed:  # an order to arm may be under way
        yield from _refresh_mode(flight)
    while client.heartbeat.armed and client.heartbeat.mode in (Mode.HOLD, Mode.TAKEOFF, Mode.OFFBOARD):
        if flight.elapsed > MODE_TIMEOUT:
            raise AutopilotError("PX4 does not answer the order to land")
        client.ask_for_mode(Mode.LAND)
        yield from flight.pause(flight.ask_period)
    while client.heartbeat.armed:  # PX4 disarms by itself once it is down
        if client.heartbeat.mode is not Mode.LAND and client.airborne:
            return Trigger.LEFT_TO_PILOT
        if flight.elapsed > timeout:
            raise AutopilotError(f"PX4 has not landed and disarmed after {timeout:.0f} s")
        yield
    yield from flight.pause(1.5)  # PX4 closes its own log a second after disarming
    return Trigger.NEXT
