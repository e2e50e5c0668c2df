"""The phases in which PX4 flies: arming, take-off, holding and landing."""

import math

from gacore import norm
from hil.mission.context import MODE_TIMEOUT, FlightContext
from hil.mission.evidence import Evidence
from hil.mission.indoor_takeoff import stay_on_the_ground
from hil.mission.judge import Judge
from hil.mission.transitions import NEXT, Cause, Trigger
from hil.parameters.derivation import hover_thrust
from hil.px4.configurator import Steps
from hil.px4.modes import Mode
from hil.px4.wire import mavlink
from hil.safety.preflight import REBOOT_BETWEEN_RUNS
from hil.telemetry.feed import Level

ARMING_TIMEOUT = 40.0
"""Seconds. PX4's estimator and GPS checks may need half of this after a boot."""
_HOVER_SPEED = 0.3
"""m/s. Slower than this, a vehicle in gusty wind counts as hovering."""
_HOVER_TIME = 2.0
"""Seconds of a still hover that end the take-off."""
_WATCH_TIME = 5.0
"""Seconds for which a vehicle in PX4's hands is watched before we land it."""
_LONGEST_FALL = 8.0
"""Seconds for which the end of a run waits for a vehicle that falls or spins. A fall of 120 m takes less."""
_FRESH_ESTIMATE_WITHIN = 3.0
"""m from our plant. An estimate that starts further off is left over from an earlier run."""
_OVERSHOOT = 5.0
"""m above the take-off height. PX4 climbs no further unless it cannot stop."""
_SHORTFALL = 1.0
"""m below that height, besides a fifth of it. If PX4 holds lower, someone has told it to."""
_RUNAWAY_CLIMB = 0.5
"""m/s. A slower climb under Land may be a gust."""
_LOG_CLOSING_TIME = 1.5
"""Seconds. PX4 closes its own log a second after disarming."""
_RUNAWAY_TIME = 3.0
"""Seconds. A climb that has not slowed in this time under Land will not."""


def arming(flight: FlightContext) -> Steps[Cause]:
    client = flight.client
    mode = Mode.OFFBOARD if flight.indoors else Mode.TAKEOFF
    was_set = False
    for _ in _arm(flight, mode):
        if flight.elapsed > ARMING_TIMEOUT:
            return (yield from _refusal(flight))
        if was_set and client.heartbeat.mode is not mode and client.has_transmitter:
            return Cause(Trigger.ABORT, f"the pilot chose {client.heartbeat.mode} before the take-off")
        was_set |= client.heartbeat.mode is mode
        if flight.indoors:
            stay_on_the_ground(flight)
        yield
    flight.navigation.mark_takeoff()
    if flight.traits.hitl and flight.truth:
        apart = norm(flight.navigation.state.position - flight.truth.state.position)
        if apart > _FRESH_ESTIMATE_WITHIN:
            advice = f"If this flight goes wrong, {REBOOT_BETWEEN_RUNS}"
            flight.say(Level.WARNING, f"PX4's estimate starts {apart:.0f} m from the plant. {advice}")
    return NEXT


def _arm(flight: FlightContext, mode: Mode) -> Steps[None]:
    client = flight.client
    ask_at = flight.now
    while not (client.heartbeat.armed and flight.has_fresh_state):
        if flight.elapsed < ARMING_TIMEOUT - 5.0:  # what it objected to earlier may have cleared
            client.recent_texts.clear()
        yield
        if flight.now < ask_at or client.heartbeat.armed:
            continue
        if client.heartbeat.mode is not mode:
            asked = client.ask_for_mode(mode)
        elif asked := client.knows_mode and client.has_position and flight.has_fresh_state:
            client.command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1.0, tries=1)
        if asked:
            ask_at = flight.now + 2.0 * flight.ask_period


def _refusal(flight: FlightContext) -> Steps[Cause]:
    client = flight.client
    for _ in range(3):  # PX4 reports at most every two seconds
        client.command(mavlink.MAV_CMD_RUN_PREARM_CHECKS)
        yield from flight.pause(1.1)
    reasons = "".join(f"\n  {text}" for text in dict.fromkeys(client.recent_texts))
    if not client.has_position:
        reasons += "\n  (its estimator has no position)"
    if not flight.has_fresh_state:
        reasons += f"\n  ({client.unusable or 'it sends no fresh state'})"
    refusal = f"PX4 would not arm within {ARMING_TIMEOUT:.0f} s. Its reasons:{reasons or ' none given'}"
    return Cause(Trigger.FAILED, refusal)


def takeoff(flight: FlightContext) -> Steps[Cause]:
    client = flight.client
    navigation = flight.navigation
    # We set a simulation's to the scenario's height. A board keeps its own, and the lead-in climbs the rest.
    wanted = float(flight.settings.get("MIS_TAKEOFF_ALT", flight.setup.parameters.height))
    ground = navigation.state.position.z
    before = flight.now
    still = Evidence()
    too_high = Evidence()
    height = 0.0
    while still.lasted < _HOVER_TIME:
        holds = client.heartbeat.mode is Mode.HOLD
        height = ground - navigation.state.position.z
        if too_high.follow(navigation.time, height > wanted + _OVERSHOOT):
            return Cause(Trigger.ABORT, f"PX4 climbed to {height:.0f} m in a take-off to {wanted:g} m")
        is_slow = norm(navigation.state.velocity) < _HOVER_SPEED
        still.follow(navigation.time, holds and client.airborne and is_slow)
        if flight.truth is not None and client.airborne and flight.has_fresh_state:
            true = flight.truth.state
            age = flight.now - navigation.time
            navigation.measure_offset(true.position - true.velocity * age, flight.now - before, holds)
        before = flight.now
        yield
    if height < 0.8 * wanted - _SHORTFALL:
        return Cause(
            Trigger.TAKEN, f"PX4 holds at {height:.1f} m, short of {wanted:g} m: the pilot took the vehicle"
        )
    flight.fix_frame()
    return NEXT


def holding(flight: FlightContext, judge: Judge) -> Steps[Cause]:
    """Let PX4 hold until the vehicle is still, while the zero tilt is repeated."""
    yield from flight.pause(1.0)
    moving = not flight.traits.piloted
    while moving and flight.elapsed < _WATCH_TIME:
        moving = norm(flight.navigation.state.velocity) > _HOVER_SPEED
        yield
    return (yield from _who_lands(flight, judge))


def released(flight: FlightContext, judge: Judge) -> Steps[Cause]:
    yield from flight.pause(1.0 if flight.traits.piloted else _WATCH_TIME)
    return (yield from _who_lands(flight, judge))


def _who_lands(flight: FlightContext, judge: Judge) -> Steps[Cause]:
    """We land only what we took off with, and only while PX4 is merely holding it."""
    mode = flight.client.heartbeat.mode
    if _landing_is_watched(flight) or (mode is Mode.HOLD and not flight.traits.piloted):
        return NEXT
    return (yield from _left_to_pilot(flight, judge))


def _landing_is_watched(flight: FlightContext) -> bool:
    return flight.client.heartbeat.mode is Mode.LAND or flight.setup.until_disarmed


def _left_to_pilot(flight: FlightContext, judge: Judge) -> Steps[Cause]:
    yield from _await_verdict(flight, judge)
    heartbeat = flight.client.heartbeat
    is_known = flight.traits.piloted or str(heartbeat.mode) in (flight.abort_reason or "").rpartition("; ")[2]
    is_news = heartbeat.armed and not is_known
    return Cause(Trigger.LEFT_TO_PILOT, f"it was left to the pilot, in {heartbeat.mode}" if is_news else None)


def _await_verdict(flight: FlightContext, judge: Judge) -> Steps[None]:
    end = flight.now + _LONGEST_FALL
    while judge.is_in_doubt and flight.now < end:
        yield


def landing(flight: FlightContext, judge: Judge) -> Steps[Cause]:
    client = flight.client
    navigation = flight.navigation
    ask_at = flight.now
    if flight.traits.piloted:
        return (yield from _watch_landing(flight, judge))
    if not client.heartbeat.armed:  # an order to arm may be under way
        yield from flight.pause(2.0 * flight.ask_period)
    while client.heartbeat.armed and client.heartbeat.mode in (Mode.HOLD, Mode.TAKEOFF, Mode.OFFBOARD):
        if flight.elapsed > MODE_TIMEOUT:
            return Cause(Trigger.FAILED, "PX4 does not answer the order to land")
        if flight.now >= ask_at and client.ask_for_mode(Mode.LAND):
            ask_at = flight.now + flight.ask_period
        yield
    climbing = Evidence()
    climb = math.inf
    while client.heartbeat.armed:  # PX4 disarms by itself once it is down
        if client.heartbeat.mode is Mode.OFFBOARD:  # late setpoints have ended a failsafe's Land
            if flight.now >= ask_at and client.ask_for_mode(Mode.LAND):
                ask_at = flight.now + flight.ask_period
        elif client.heartbeat.mode is not Mode.LAND and client.airborne:
            return (yield from _left_to_pilot(flight, judge))
        climb = climb if climbing.lasted else -navigation.state.velocity.z
        unchecked = -navigation.state.velocity.z > max(_RUNAWAY_CLIMB, 0.8 * climb)
        if climbing.follow(navigation.time, unchecked) > _RUNAWAY_TIME:
            return Cause(Trigger.FAILED, _runaway(flight))
        yield
    yield from flight.pause(_LOG_CLOSING_TIME)
    yield from _await_verdict(flight, judge)
    return NEXT


def _watch_landing(flight: FlightContext, judge: Judge) -> Steps[Cause]:
    """A pilot's vehicle gets no orders. It is only watched, for the verdict."""
    client = flight.client
    down = Evidence()
    while client.heartbeat.armed and _landing_is_watched(flight):
        if down.follow(flight.now, judge.is_on_ground) > _WATCH_TIME:  # PX4 may be set never to disarm
            break
        yield
    return (yield from _left_to_pilot(flight, judge))


def _runaway(flight: FlightContext) -> str:
    return (
        f"PX4 climbs in Land, and is {-flight.navigation.present.position.z:.0f} m up. Its least thrust, "
        f"MPC_THR_MIN, is {flight.settings.get('MPC_THR_MIN', math.nan):.3g}, and must be well under the "
        f"hover thrust, which by the vehicle file is {hover_thrust(flight.setup.vehicle):.3g}"
    )
