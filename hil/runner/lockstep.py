"""The clock that waits for PX4: one step of ours for each of its answers."""

import asyncio
from time import monotonic, perf_counter

from hil.errors import AutopilotError
from hil.mission.transitions import IN_CONTROL
from hil.plant.sensors import STEP
from hil.runner.lockstep_links import LockstepLinks
from hil.runner.motor_lockstep import MotorLockstep
from hil.runner.session import FlightSession
from hil.runner.simulator_link import HUNG_AFTER, Pacer, SimulatorLink

_RECEIPT_TIMEOUT_DISARMED = 0.003
"""Wall-clock seconds to wait for PX4 to have read our commands, while their timing does not matter."""
_RECEIPT_TIMEOUT = 1.0
"""The same in flight, and throughout on the stand-in."""
_LONGEST_BOOT = 30.0
"""Simulated seconds until the first heartbeat."""


async def fly_in_lockstep(
    session: FlightSession, links: LockstepLinks, speed: float | None, has_planner: bool = False
) -> None:
    """Tick a session and its plant, one step for each answer of PX4's.

    Whatever can be done while PX4 works is done then: the log, the control step, the plant's step.
    PX4 sends a state at every other step. The steps between have none to wait for.
    A planner lives on the wall clock, so with one the run slows to real time at the hand-over.
    """
    offboard = links.offboard
    assert session.vehicle is not None
    simulator = SimulatorLink(session.vehicle, links.simulator, speed)
    link = session.link
    client = session.client
    flight = session.mission.flight

    def receive(data: bytes) -> None:
        link.receive(data, simulator.time, datagram=True)
        if client.system is not None:
            offboard.keep_peer()

    offboard.on_data = receive
    motors = links.motors and MotorLockstep(session, links.motors, simulator)
    started = monotonic()
    frames = simulator.advance()
    seen = 0
    is_stand_in, is_between_states = True, False
    while not session.finished:
        if has_planner and not simulator.pacer and flight.phase in IN_CONTROL:
            simulator.pacer = Pacer(1.0)
        await simulator.ask(frames)
        session.publish_a_part()
        if motors:
            await motors.wait()
        elif not is_between_states:
            await simulator.answer(sooner=lambda: client.estimates != seen)  # noqa: B023
        now = simulator.time
        if not is_between_states:
            offboard.drain()
        if client.system is None:
            # PX4 starts its modules in wall-clock time, however fast its own clock runs.
            await asyncio.sleep(STEP / 4.0)
            if now > _LONGEST_BOOT and monotonic() - started > HUNG_AFTER:
                raise AutopilotError("PX4 takes sensor data, but no heartbeat comes on its offboard link")
        arrived = perf_counter()
        awaited = link.has_receipt()
        commands = session.decide(now) + session.routine(now, with_requests=not is_between_states)
        is_stand_in = client.version is None or client.version.is_stand_in  # its runs repeat to the last bit
        is_between_states = client.estimates != seen and not (is_between_states or is_stand_in or motors)
        seen = client.estimates
        if commands:
            commands += link.ask_for_receipt()
        took = perf_counter() - arrived
        # The offboard link is outside lockstep. Sending between PX4's steps, and waiting until it has
        # read the commands, makes all speeds alike.
        if commands:
            # An answer that waits can be read while PX4 reads.
            if not (links.simulator.is_open and links.simulator.has_more()):
                await simulator.answer()
            offboard.send(commands)
        await simulator.answer()
        if motors:
            motors.send()
        if flight.phase in IN_CONTROL:
            session.latency.add(took)
        session.observe(now)
        frames = simulator.advance()
        if commands and awaited:
            timing_matters = client.heartbeat.armed or (client.version is not None and is_stand_in)
            timeout = _RECEIPT_TIMEOUT if timing_matters else _RECEIPT_TIMEOUT_DISARMED
            await offboard.wakeup.until(link.has_receipt, timeout)
    session.publish()
