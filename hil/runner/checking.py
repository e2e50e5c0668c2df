"""The checks that precede a flight, on their own."""

from contextlib import AsyncExitStack

from hil.options import RunMode, RunOptions
from hil.runner.flyable import check_course, choose_mode
from hil.runner.real_time import RealTimeLoop
from hil.runner.session import Session
from hil.runner.venues import LinkVenue
from hil.safety.checks import Check
from hil.scenario import Scenario
from hil.scenario.building import build_course
from hil.telemetry.feed import Feed


async def check_autopilot(scenario: Scenario, options: RunOptions) -> list[Check]:
    """It changes only the rates of this link's streams, and sends a disarmed vehicle's tilt to zero."""
    mode = choose_mode(scenario, RunMode.FLIGHT)
    async with AsyncExitStack() as stack:
        venue = LinkVenue(scenario, options, stack)
        await venue.fail_early()
        course = build_course(scenario)
        session = Session(scenario, options, course, check_course(scenario, course, mode), Feed())
        session.mission.flight.check_only = True
        await venue.open()
        await RealTimeLoop(session, venue.port, str(venue.endpoint), None).run()
        return session.mission.flight.checks
