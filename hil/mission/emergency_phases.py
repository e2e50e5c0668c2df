"""The phases that end a flight which has gone wrong while we had the vehicle."""

import math

from gacore import E3, norm
from hil.mission.context import MODE_TIMEOUT, FlightContext
from hil.mission.offboard_phases import ask_px4_to_take_over, fly_until_level
from hil.mission.touchdown import DESCENT_SPEED, FreeFall, GroundContact, Stop, spin_down_time
from hil.mission.transitions import NEXT, Cause, Trigger
from hil.px4.configurator import Steps
from hil.px4.modes import OFFBOARD_LOSS_ACTIONS, Mode
from hil.safety.room import leeway

_SURELY_LEVEL = math.radians(6.0)
"""An estimate of the tilt that is this small leaves room for the estimate's own error."""
_LONGEST_WAIT = 2.2
"""Seconds since the last state that could be flown on. Dead reckoning is then about a metre off."""
_BLIND_DRIFT = 1.5
"""m/s2. Dead reckoning may have the attitude 9 degrees wrong, if the states stop in a brisk manoeuvre."""
_UNTILTING_TIME = 0.7
"""Seconds in which a usual servo comes level and PX4 takes over."""
_NEAR_THE_GROUND = 1.0
"""m above the take-off point. Below it, dead reckoning could fly into the ground."""
_WAITING_HEIGHT = 0.5
"""m that a descent goes back up from there while it has no fresh states."""
_SPINNING_DESCENT = 0.9
"""m/s. A spin grows, and PX4's estimator bears it only for some seconds."""
_SAFE_SPIN = 2.5
"""rad/s, with which a vehicle may touch down."""
_LONGEST_SPIN_DOWN = 8.0
"""Seconds. What is left of a hexarotor has little yaw to spare."""
_HURRY_ABOVE = 2.2
"""m above the take-off point, down to which such a vehicle goes faster still."""
_LANDED_PATIENCE = 5.0
"""Seconds for PX4's land detector to agree with us."""
_LONGEST_CONTACT = 1.0
"""Seconds on the low thrust without a verdict."""
_UNCONFIRMED = "PX4 did not confirm the hand-back"


def untilting(flight: FlightContext) -> Steps[Cause]:
    """Brake, and bring the tilt back to zero. In a room, PX4 gets the vehicle only at rest."""
    flight.offboard.break_off(flight.now, to_rest=flight.setup.safety.ceiling is not None)
    yield from fly_until_level(flight, flight.plan.end + flight.client.timing.round_trip)
    return NEXT


def coasting(flight: FlightContext) -> Steps[Cause]:
    """Brake by dead reckoning, and wait for the states to come back.

    The tilt stays as it is meanwhile, since nothing would show whether the servo follows. But PX4 still has
    a state, so before we could have drifted to the fence we level the rotors unseen, and hand over.
    """
    offboard = flight.offboard
    # Without a loop on the gyro nothing would keep a vehicle that we cannot see from tumbling.
    if offboard.whole_tilt <= _SURELY_LEVEL or not offboard.thrust_route.damps_rates:
        offboard.break_off(flight.now, in_haste=True)
        return Cause(Trigger.LEVEL)
    offboard.break_off(flight.now, keep_tilt=True)
    room = leeway(flight.setup.safety, flight.plan.start, flight.plan.rest)
    wait = min(math.sqrt(2.0 * room / _BLIND_DRIFT) - _UNTILTING_TIME, _LONGEST_WAIT)
    yield from _fly_blind(flight, offboard.flown_on + wait)
    if not flight.has_usable_state:
        offboard.break_off(flight.now, in_haste=True)
        yield from _fly_blind(flight, flight.plan.end)
    if not flight.has_usable_state:
        return Cause(Trigger.LEVEL, "no usable state came in time, so the rotors were levelled unseen")
    return Cause(Trigger.NEXT, "the states came back" if flight.elapsed else None)


def _fly_blind(flight: FlightContext, until: float) -> Steps[None]:
    while flight.now < until and not flight.has_usable_state:
        flight.offboard.fly(flight.now)
        yield


def unheard(flight: FlightContext) -> Steps[Cause]:
    """Stop the setpoints, which could undo PX4's failsafe, until PX4 shows that it is still in Offboard."""
    client = flight.client
    flight.offboard.send_last_setpoint(flight.now)
    while flight.elapsed < flight.offboard_timeout and client.heartbeat.mode is Mode.OFFBOARD:
        # A fresh state shows that the heartbeat is no old one, out of a queue.
        if client.knows_mode and flight.is_heard and flight.has_usable_state:
            return Cause(Trigger.HEARD, "PX4 answered again, still in offboard")
        yield
    return NEXT


def descending(flight: FlightContext) -> Steps[Cause]:
    """Come to rest, and go straight down until something stops the vehicle.

    Without fresh states it waits, and keeps clear of a ground that it would not notice. So it does,
    once, while a spin dies down.
    """
    offboard = flight.offboard
    navigation = flight.navigation
    has_waited = False
    while True:
        if not has_waited and _would_touch_spinning(flight):
            has_waited = True
            yield from _wait_out_the_spin(flight)
        if not flight.has_fresh_state:
            offboard.break_off(flight.now)
            if _is_near_the_ground(flight):
                flight.plan.shift(flight.now, E3 * -_WAITING_HEIGHT)
        while not flight.has_fresh_state:
            offboard.fly(flight.now)
            yield
        offboard.break_off(flight.now)
        if hurries := offboard.should_hurry_down:
            height = -navigation.present.position.z
            flight.plan.descend(flight.now, _SPINNING_DESCENT, height - _HURRY_ABOVE)
        else:
            spins = offboard.rescue and offboard.rescue.must_spin
            flight.plan.descend(flight.now, _SPINNING_DESCENT if spins else DESCENT_SPEED)
        stop = Stop(offboard.airframe.geometry)
        while flight.has_fresh_state and offboard.should_hurry_down == hurries:
            offboard.fly(flight.now)
            yield
            if not has_waited and _would_touch_spinning(flight):
                break
            rescue = offboard.rescue
            is_likely = not rescue or (_is_near_the_ground(flight) and not rescue.is_spinning_up(flight.now))
            if flight.has_new_state and stop.follow(
                navigation.time, navigation.state, offboard.reference, is_likely
            ):
                return NEXT


def _would_touch_spinning(flight: FlightContext) -> bool:
    rescue = flight.offboard.rescue
    spins = abs(flight.navigation.state.rate.e12) > _SAFE_SPIN
    return rescue is not None and rescue.can_stop_turning and spins and _is_near_the_ground(flight)


def _wait_out_the_spin(flight: FlightContext) -> Steps[None]:
    flight.offboard.break_off(flight.now)
    flight.plan.shift(flight.now, E3 * min(-_NEAR_THE_GROUND - flight.plan.rest.z, 0.0))
    end = flight.now + _LONGEST_SPIN_DOWN
    while flight.now < end and norm(flight.navigation.state.rate) > _SAFE_SPIN / 2.0:
        flight.offboard.fly(flight.now)
        yield


def _is_near_the_ground(flight: FlightContext) -> bool:
    return -flight.navigation.present.position.z < _NEAR_THE_GROUND


def ground_contact(flight: FlightContext) -> Steps[Cause]:
    """Lower the thrust, and see whether the vehicle sinks again.

    If the states stop meanwhile, a vehicle near the ground waits: a blind take-off would throw it over.
    """
    offboard = flight.offboard
    navigation = flight.navigation
    contact = GroundContact(navigation.state, offboard.airframe.geometry)
    is_low = _is_near_the_ground(flight)
    while not contact.is_carried:
        undecided = not flight.has_fresh_state or flight.elapsed > _LONGEST_CONTACT
        if contact.is_sinking or (undecided and not is_low):
            return Cause(Trigger.FALLING)
        offboard.fly(flight.now)
        yield
        contact.follow(navigation.time, navigation.state, _has_low_thrust(flight))
    return NEXT


def _has_low_thrust(flight: FlightContext) -> bool:
    """Whether the newest state is of a vehicle on the low thrust. Otherwise staying up proves nothing.

    The link's delay is taken as it is known now, since it may have grown just as the phase began.
    """
    client = flight.client
    delay = client.timing.uplink + spin_down_time(flight.offboard.airframe.geometry)
    has_arrived = flight.navigation.time >= flight.phase_start + delay and flight.offboard.has_lowered_thrust
    return has_arrived and flight.offboard.is_answered(flight.now) and client.heartbeat.mode is Mode.OFFBOARD


def touched_down(flight: FlightContext) -> Steps[Cause]:
    """Stop the rotors, until PX4 knows that it has landed."""
    navigation = flight.navigation
    fall = FreeFall(navigation.time, navigation.state, flight.offboard.airframe.geometry)
    while flight.client.airborne and flight.elapsed < _LANDED_PATIENCE:
        if fall.follow(navigation.time, navigation.state):
            return Cause(
                Trigger.FALLING, "an updraught was taken for the ground, and the rotors started again"
            )
        flight.offboard.cut_thrust(flight.now)
        yield
    return Cause(Trigger.NEXT, "we landed it")


def letting_go(flight: FlightContext) -> Steps[Cause]:
    """Stop the setpoints, and ask PX4 to take over. If it does not hear that, its failsafe will."""
    for _ in ask_px4_to_take_over(flight):
        if drift := flight.cut_link:
            action = OFFBOARD_LOSS_ACTIONS.get(int(flight.settings["COM_OBL_RC_ACT"]))
            is_landing = action in (Mode.LAND, Mode.RETURN) and not flight.is_down
            if drift.span >= MODE_TIMEOUT and not is_landing:
                return Cause(Trigger.FAILED, f"{_UNCONFIRMED}; {drift.describe(flight.is_down)}")
        elif flight.elapsed > MODE_TIMEOUT:
            return Cause(Trigger.FAILED, _UNCONFIRMED)
        yield
    return NEXT
