"""The lead-in and the tracking of a live flight, whose course begins and ends with its setpoints."""

from hil.live.reference import LiveReference
from hil.mission.context import FlightContext
from hil.mission.offboard_phases import fly_until
from hil.mission.transitions import NEXT, Cause, Trigger
from hil.px4.configurator import Steps
from hil.telemetry.feed import Level


def lead_in(flight: FlightContext, live: LiveReference) -> Steps[Cause]:
    plan = flight.plan
    wait = live.table.wait
    yield from fly_until(flight, plan.ready_at)
    flight.say(Level.INFO, f"ready: hovering for up to {wait:g} s, until the first setpoint comes")
    while live.began_at is None:
        if live.has_ended:
            return Cause(Trigger.ABORT, "the live source has ended without a setpoint")
        if flight.now > plan.ready_at + wait:
            return Cause(Trigger.ABORT, f"no setpoint has come (live.wait is {wait:g} s)")
        flight.offboard.fly(flight.now)
        yield
    plan.start_course(live.began_at)
    return NEXT


def tracking(flight: FlightContext, live: LiveReference) -> Steps[Cause]:
    plan = flight.plan
    while not live.has_ended and flight.now < plan.course_end:
        flight.offboard.fly(flight.now)
        yield
    if not live.has_ended:
        duration = flight.setup.course.duration
        flight.say(Level.WARNING, f"no more setpoints are flown (the scenario's duration is {duration:g} s)")
    plan.end_course(flight.now, is_landing=live.has_ended and live.is_at_floor)
    return NEXT
