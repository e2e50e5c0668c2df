"""PX4 SITL with Gazebo, on a model that we write."""

import asyncio
from pathlib import Path
from time import monotonic

from hil.errors import AutopilotError, InputError
from hil.gazebo import omissions
from hil.gazebo.airframe import airframe_values
from hil.gazebo.folder import write_folder
from hil.gazebo.truth import GazeboPlant
from hil.gazebo.world import WORLD
from hil.px4.firmware import NEWER_THAN_THRUST_VECTOR
from hil.routes.choice import TELLING_PARAMETERS
from hil.runner import gazebo_process, px4_process
from hil.runner.backends.external import ExternalBackend
from hil.telemetry.feed import Level

_MODEL = "vehicle"
_LONGEST_START = 240.0
"""Seconds for Gazebo and then PX4 to start, on a slow or busy computer."""
_START_POLL = 0.01
"""Seconds between two reads of what Gazebo has published meanwhile."""


class GazeboBackend(ExternalBackend):
    """Starts both, and has Gazebo's truth."""

    async def find(self) -> None:
        if self.setup.simulation.sensors.is_mocap:
            raise InputError('Gazebo flies by GPS; sensors.position = "mocap" needs our plant')
        if self.options.window and not gazebo_process.has_display():
            raise InputError("--window needs a display, and neither DISPLAY nor WAYLAND_DISPLAY is set")
        if (build := px4_process.find_build(self.options.px4)) is None:
            raise AutopilotError(px4_process.how_to_get_one(self.options.px4))
        if gazebo_process.installed_version() is None:
            raise AutopilotError(f"There is no Gazebo on the PATH: {gazebo_process.HOW_TO_GET_IT}.")
        if not px4_process.has_gazebo_bridge(build):
            raise AutopilotError(
                f"{build} was built without gz_bridge: build it again, with Gazebo installed."
            )
        self._build = build
        # PX4 reads the servos' angles only as it starts, so the route is chosen from its program.
        # PX4's own position controller sends no thrust vector.
        unusable = NEWER_THAN_THRUST_VECTOR if self.setup.direct.controller.is_px4 else ()
        known = {name: 0 for name in px4_process.names_in(build, TELLING_PARAMETERS) if name not in unusable}
        self._route, self._notice = self.setup.parameters.simulated_route(
            lambda route: route.firmware_obstacle(known)
        )
        self._values = airframe_values(self.setup.simulation.vehicle, self._route)

    async def start_autopilot(self, folder: Path) -> None:
        simulation = self.setup.simulation
        plan = self.setup.parameters
        flight = self.session.mission.flight
        for text in (
            *omissions.of_surroundings(simulation.wind, simulation.sensors),
            *omissions.of_vehicle(simulation.vehicle, self._route),
        ):
            flight.say(Level.WARNING, f"in Gazebo {text}")
        if self._notice:
            flight.say(Level.WARNING, self._notice)

        write_folder(folder / "gazebo", _MODEL, simulation, self._values, self.options.speed or 1.0)
        self.session.other_plant = plant = GazeboPlant(simulation)
        gazebo = gazebo_process.GazeboProcess(
            folder / "gazebo",
            _MODEL,
            plant,
            simulation.seed,
            px4_process.core_for(self._instance),
            self.options.window,
        )
        self.stack.callback(gazebo.stop)
        self.follow_simulator = gazebo.follow
        attached = {"PX4_GZ_STANDALONE": "1", "PX4_GZ_WORLD": WORLD, "PX4_GZ_MODEL_NAME": _MODEL}
        px4 = self.start_px4(
            folder,
            self._values | plan.for_another_plant(self._route),
            px4_process.WITH_GAZEBO,
            one_core=True,
            variables=gazebo.transport | attached,
        )
        end = monotonic() + _LONGEST_START
        while not (self.port.peer or flight.abort_reason):
            runs = gazebo.follow() > 0.0
            if px4.diagnosis():
                raise AutopilotError("PX4 did not start")
            if monotonic() > end:
                late, tail = ("PX4", px4.console_tail()) if runs else ("Gazebo", gazebo.console_tail())
                raise AutopilotError(f"{late} did not start within {_LONGEST_START:.0f} s. {tail}")
            await asyncio.sleep(_START_POLL)


BACKEND = GazeboBackend
