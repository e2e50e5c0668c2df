"""Serves our plant to a PX4 that someone else commands."""

import contextlib
import logging
import math
import socket

from hil.errors import AutopilotError, InputError
from hil.parameters.derivation import simulated_route
from hil.parameters.tilt_route import TiltRoute
from hil.px4.ports import Port, accept, bind
from hil.px4.process import SIMULATOR_PORT
from hil.runner.lockstep import SimulatorLink
from hil.runner.rig import Rig
from hil.runner.session import TRUTH_EVERY_FOR_PX4
from hil.runner.signals import on_signals
from hil.scenario import Scenario

_log = logging.getLogger("hil")
_REPORT_EVERY = 1250


async def serve_plant(scenario: Scenario, host: str, instance: int, speed: float | None) -> None:
    """Until a signal comes. Each PX4 that connects gets a fresh vehicle on the ground."""
    if scenario.faults:
        raise InputError("faults are timed from the trajectory's start, which the plant alone does not know")
    route, notice = simulated_route(scenario)
    rig, number = Rig(scenario, TRUTH_EVERY_FOR_PX4, route), SIMULATOR_PORT + instance
    if scenario.vehicle.servo.outputs:  # without a calibration both routes give the same outputs
        other = (
            "; for DO_SET_ACTUATOR, add --set vehicle.servo.route=actuator"
            if route is TiltRoute.GIMBAL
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
                    await _serve(SimulatorLink(rig, port, speed), rig, signals)
                except AutopilotError as error:
                    _log.warning("%s", error)
            rig = Rig(scenario, TRUTH_EVERY_FOR_PX4, route)


async def _serve(link: SimulatorLink, rig: Rig, signals: list[str]) -> None:
    while not signals:
        await link.step()
        if rig.steps % _REPORT_EVERY == 1:
            truth = rig.plant.truth
            north, east, down = truth.state.position
            armed = "armed" if link.outputs and link.outputs.armed else "disarmed"
            where = f"north {north:.1f} m, east {east:.1f} m, height {-down:.1f} m"
            _log.info(
                "%7.1f s  %s, %s, tilt %.0f deg", link.time, armed, where, math.degrees(truth.tilt.value)
            )
