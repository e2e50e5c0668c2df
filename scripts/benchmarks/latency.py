"""From a state sent to its command received, timed outside the runner, in turn with a bare UDP echo."""

import contextlib
import select
import socket
import struct
import subprocess
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter, sleep, time_ns

import numpy as np

from hil.plant.sensors import STEP
from hil.px4.modes import Mode
from hil.px4.wire import mavlink
from tests.support.bench import Simulation, scenario, set_up_for, simulated, take
from tests.support.broker import Broker
from tests.support.commands import background, settings
from tests.support.cores import cores_kept_awake
from tests.support.lab import AXES, NatNetServer

_ECHO = """
import asyncio
class Echo(asyncio.DatagramProtocol):
    def connection_made(self, transport):
        self.transport = transport
        print(transport.get_extra_info("sockname")[1], flush=True)
    def datagram_received(self, data, sender):
        self.transport.sendto(data, sender)
async def serve():
    await asyncio.get_running_loop().create_datagram_endpoint(Echo, local_addr=("127.0.0.1", 0))
    await asyncio.sleep({seconds})
asyncio.run(serve())
"""
_SO_TIMESTAMPING, _STAMP_SENT, _STAMP_RECEIVED, _REPORT_STAMPS = 37, 2, 8, 16
"""Linux's numbers, which the socket module lacks."""
_SETPOINT = mavlink.MAVLINK_MSG_ID_SET_ATTITUDE_TARGET.to_bytes(3, "little")


def against_an_echo(options: Namespace, scratch: Path) -> Iterator[str]:
    flown = scenario("circle", sensors__position="mocap")
    vehicle = Simulation(simulated(flown), set_up_for(flown))
    with contextlib.ExitStack() as stack:
        link, probe = (
            stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM)) for _ in range(2)
        )
        link.bind(("127.0.0.1", 0))
        for each in (link, probe):
            each.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPING, _STAMP_RECEIVED | _REPORT_STAMPS)
        echo = stack.enter_context(
            subprocess.Popen(
                [sys.executable, "-c", _ECHO.format(seconds=options.seconds + 300)], stdout=subprocess.PIPE
            )
        )
        stack.callback(echo.kill)
        probe.connect(("127.0.0.1", int(echo.stdout.readline())))
        broker = stack.enter_context(contextlib.closing(Broker(scratch))).start()
        server = stack.enter_context(contextlib.closing(NatNetServer()))
        server.watch(vehicle.vehicle)
        flight = [
            "circle",
            *settings("sensors.position=mocap", *AXES),
            *("--mocap", server.url, "--body", "quad"),
            *settings(f"duration={options.seconds + 10}", "safety.max_step_time=0.14"),
            "--no-report",
        ]
        url = f"udpout://127.0.0.1:{link.getsockname()[1]}"
        stack.enter_context(
            background(
                "run",
                *flight,
                "--flight",
                url,
                "--mqtt",
                broker.url,
                "--out",
                scratch / "run",
                output=scratch / "out",
            )
        )
        stack.enter_context(cores_kept_awake())
        for _ in range(12_000):  # the runner speaks once it has seen the rigid body
            if select.select([link], [], [], 0.01)[0]:
                link.connect(link.recvfrom(65536)[1])
                break
            server.show(vehicle.truth.state.position, vehicle.truth.state.attitude)
        timings = []
        with contextlib.suppress(ConnectionRefusedError):
            timings = _fly(vehicle, link, probe, options.seconds)
    if not timings:
        yield f"the flight ended early: {(scratch / 'out').read_text()}"
        return
    for name, column in zip(("runner", "echo"), np.array(timings).T * 1e3, strict=True):
        median, p99, worst = np.percentile(column, [50, 99, 100])
        late = np.count_nonzero(column > 4.0)
        yield f"{name}: median {median:.2f} ms, 99th percentile {p99:.2f} ms, worst {worst:.1f} ms"
        yield f"{name}: {late} of {len(column)} over 4 ms"


def _fly(
    vehicle: Simulation, link: socket.socket, probe: socket.socket, seconds: float
) -> list[tuple[float, float]]:
    """Be the autopilot, the vehicle and the pilot. States go out at 125 Hz, as PX4's do."""
    stand_in, timings, start = vehicle.stand_in, [], perf_counter()
    while len(timings) < seconds / (2 * STEP):
        if vehicle.now > seconds + 120.0 or (timings and stand_in.commander.mode is not Mode.OFFBOARD):
            return []
        vehicle.advance()
        stand_in.to_link[:] = [frame for frame in stand_in.to_link if frame[7:9] != b"\x4b\x01"]  # ODOMETRY
        vehicle.advance()
        flight, data = stand_in.commander, take(stand_in.to_link)
        if not flight.armed and vehicle.now > 15.0:
            flight.set_mode(Mode.TAKEOFF)
            flight.arm()
        elif flight.state.position.z < -3.0 and not timings:
            flight.set_mode(Mode.OFFBOARD)
        sleep(max(start + vehicle.now - perf_counter(), 0.0))
        timed = flight.mode is Mode.OFFBOARD
        ours, heard = _round_trip(link, data, _SETPOINT if timed else None)
        sleep(max(start + vehicle.now + STEP - perf_counter(), 0.0))
        if timed:
            timings.append((ours, _round_trip(probe, data, b"")[0]))
        while select.select([link], [], [], 0.0)[0]:
            heard.append(link.recv(65536))
        for datagram in heard:
            stand_in.from_link(datagram)
            link.send(take(stand_in.to_link)) if stand_in.to_link else None
    return timings


def _round_trip(link: socket.socket, data: bytes, awaited: bytes | None) -> tuple[float, list[bytes]]:
    """`awaited` is how the message id of the answer's first frame begins.

    Both ends are the kernel's stamps on loopback. So the peer's waking counts, and our own work does not.
    """
    link.sendmsg([data], [(socket.SOL_SOCKET, _SO_TIMESTAMPING, struct.pack("I", _STAMP_SENT))])
    heard, arrived = [], _receive(link, socket.MSG_ERRQUEUE)[1]
    while awaited is not None and select.select([link], [], [], 0.1)[0]:
        answer, sent = _receive(link)
        heard.append(answer)
        if answer[7:].startswith(awaited) and sent > arrived:
            return (sent - arrived) / 1e9, heard
    return (time_ns() - arrived) / 1e9, heard


def _receive(link: socket.socket, flags: int = 0) -> tuple[bytes, int]:
    data, notes, _, _ = link.recvmsg(65536, 256, flags)
    [stamp] = (note for _, kind, note in notes if kind == _SO_TIMESTAMPING)
    seconds, nanoseconds = struct.unpack_from("ll", stamp)
    return data, seconds * 10**9 + nanoseconds
