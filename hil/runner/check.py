"""The checks that precede a flight, on their own."""

import logging
from contextlib import AsyncExitStack

from hil.options import RunOptions
from hil.runner.backends.flight import LinkBackend
from hil.runner.second_compiler import compiling_beside
from hil.runner.setup import FlightSetup
from hil.safety.checks import Check
from hil.safety.prognosis import prognosis_table
from hil.scenario import Scenario
from hil.telemetry.feed import Feed, Level, Listener


class _Prompts(Listener):
    """Shows what a check asks the user to do."""

    def message(self, time: float, level: Level, text: str) -> None:
        if level is Level.INFO and not text.startswith("phase:"):
            logging.getLogger("hil").info("%s", text)


async def check_autopilot(scenario: Scenario, options: RunOptions) -> tuple[list[Check], str]:
    """Run the checks. That changes only this link's stream rates, and a disarmed vehicle's tilt to zero.

    Returns them, and the table of what failures would leave on the route that this autopilot has.
    """
    async with AsyncExitStack() as stack:
        backend = LinkBackend(FlightSetup(scenario, options), Feed(_Prompts()), stack)
        await backend.find()
        with compiling_beside(backend.late_kernels):
            backend.compile()
        inspection = backend.session.mission.inspection
        inspection.check_only = True
        await backend.open()
        await backend.loop(None, None).run()
    freedom = backend.session.mission.flight.offboard.freedom
    return inspection.checks, prognosis_table(scenario.vehicle.airframe_model(), freedom)
