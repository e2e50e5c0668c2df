"""The checks that precede a flight, on their own."""

from contextlib import AsyncExitStack

from hil.options import RunOptions
from hil.runner.backends.flight import LinkBackend
from hil.runner.real_time import RealTimeLoop
from hil.runner.setup import FlightSetup
from hil.safety.checks import Check
from hil.scenario import Scenario
from hil.telemetry.feed import Feed


async def check_autopilot(scenario: Scenario, options: RunOptions) -> list[Check]:
    """Run the checks. That changes only this link's stream rates, and a disarmed vehicle's tilt to zero."""
    async with AsyncExitStack() as stack:
        backend = LinkBackend(FlightSetup(scenario, options), Feed(), stack)
        await backend.find()
        backend.compile()
        flight = backend.session.mission.flight
        flight.check_only = True
        await backend.open()
        await RealTimeLoop(backend.session, backend.port, str(backend.endpoint), None).run()
        return flight.checks
