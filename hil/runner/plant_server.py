"""Serves our plant to a PX4 that someone else commands."""

import contextlib
import logging
import math
import socket

from hil.errors import AutopilotError, InputError
from hil.parameters.servo_curves import OutputScale
from hil.plant.hinges import forward_tilt
from hil.px4.ports import Port, accept, bind
from hil.routes.parameter_plan import ParameterPlan
from hil.runner.px4_process import SIMULATOR_PORT
from hil.runner.signals import on_signals
from hil.runner.simulator_link import SimulatorLink
from hil.sim.setup import SimulationSetup
from hil.sim.vehicle import TRUTH_EVERY_FOR_PX4, SimulatedVehicle

_log = logging.getLogger("hil")
_REPORT_EVERY = 1250


async def serve_plant(
    setup: SimulationSetup, plan: ParameterPlan, host: str, instance: int, speed: float | None
) -> None:
    """Serve the plant until a signal comes. Each PX4 that connects gets a fresh vehicle on the ground."""
    if setup.faults:
        raise InputError("faults are timed from the trajectory's start, which the plant alone does not know")
    route, notice = plan.simulated_route()
    vehicle = SimulatedVehicle(setup, TRUTH_EVERY_FOR_PX4, route.scale)
    number = SIMULATOR_PORT + instance
    if setup.vehicle.servo.outputs:  # without a calibration all routes give the same outputs
        other = (
            "; for DO_SET_ACTUATOR, add --set vehicle.servo.route=actuator"
            if route.scale is OutputScale.CENTRED
            else ""
        )
        _log.warning("%s", notice or f"the servos' channels are read as {route.described}'s{other}")
    try:
        listener = bind(socket.SOCK_STREAM, number, host)
    except OSError as error:
        raise InputError(
            f"cannot listen on {host}:{number}: {error.strerror}; is another simulator running?"
        ) from None
    signals: list[str] = []
    with listener, on_signals(lambda name, _: signals.append(name)):
        while not signals:
            _log.info("waiting for PX4 on TCP %s:%d", host, number)
            with contextlib.closing(Port()) as port:
                while not signals and not await accept(listener, port, 0.2):
                    pass
                try:
                    await _serve(SimulatorLink(vehicle, port, speed), vehicle, signals)
                except AutopilotError as error:
                    _log.warning("%s", error)
            vehicle = SimulatedVehicle(setup, TRUTH_EVERY_FOR_PX4, route.scale)


async def _serve(link: SimulatorLink, vehicle: SimulatedVehicle, signals: list[str]) -> None:
    while not signals:
        await link.step()
        if vehicle.steps % _REPORT_EVERY == 1:
            truth = vehicle.plant.truth
            north, east, down = truth.state.position
            armed = "armed" if link.outputs and link.outputs.armed else "disarmed"
            where = f"north {north:.1f} m, east {east:.1f} m, height {-down:.1f} m"
            _log.info(
                "%7.1f s  %s, %s, tilt %.0f deg",
                link.time,
                armed,
                where,
                math.degrees(forward_tilt(vehicle.plant.world.airframe.geometry, truth.hinges)),
            )
