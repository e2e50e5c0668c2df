"""From a state or a gyro sample to its command, timed outside the runner, in turn with a bare UDP echo."""

import contextlib
import os
import re
import select
import signal
import socket
import struct
import subprocess
import sys
import threading
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from time import perf_counter, sleep, time_ns
from typing import Any

import numpy as np
from numpy.typing import NDArray
from playwright.sync_api import Page, sync_playwright

from hil.plant.sensors import STEP
from hil.px4.modes import Mode
from hil.px4.ports import bind
from hil.px4.wire import mavlink
from hil.safety.priority import PLUG_IN, real_time_priority
from hil.standin.xrce_client import XrceClient, object_id
from hil.xrce.layouts import MOTORS as MOTORS_TOPIC
from hil.xrce.wire import ObjectKind, submessages
from tests.support.bench import MOTORS, Simulation, scenario, set_up_for, simulated, take
from tests.support.broker import Broker
from tests.support.browser import launch_chromium
from tests.support.commands import background, children, settings, wait_for_text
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
_STEPS_TO_TAKE_OVER = 250
_TURN = 2000
"""ms."""
_TAKING_TURNS = f"""
const ask = window.fetch;
window.fetch = async url => {{
  while (Math.floor(Date.now() / {_TURN}) % 2) await new Promise(resolve => setTimeout(resolve, 50));
  return ask(url);
}};
"""
_SO_TIMESTAMPING, _STAMP_SENT, _STAMP_RECEIVED, _REPORT_STAMPS = 37, 2, 8, 16
"""Linux's numbers, which the socket module lacks."""
_SETPOINT = mavlink.MAVLINK_MSG_ID_SET_ATTITUDE_TARGET.to_bytes(3, "little")
_MOTORS_READER = object_id(MOTORS_TOPIC, ObjectKind.READER)


def against_an_echo(options: Namespace, scratch: Path) -> Iterator[str]:
    return _compared(_timings(options.seconds, scratch))


def of_the_gyro(options: Namespace, scratch: Path) -> Iterator[str]:
    return _compared(_timings(options.seconds, scratch, on_motors=True))


def _compared(timings: NDArray[np.float64]) -> Iterator[str]:
    for name, column in zip(("runner", "echo"), timings[:2], strict=True):
        median, p99, worst = np.percentile(column, [50, 99, 100])
        late = np.count_nonzero(column > 4.0)
        yield f"{name}: median {median:.3f} ms, 99th percentile {p99:.2f} ms, worst {worst:.1f} ms"
        yield f"{name}: {late} of {len(column)} over 4 ms"
    yield f"the medians' ratio is {np.median(timings[0]) / np.median(timings[1]):.2f}"


def with_the_live_page(options: Namespace, scratch: Path) -> Iterator[str]:
    """A flight whose page is open in Chromium on the same computer, and stands still every other turn.

    Two flights differ by more than the page does, so the comparison is within one.
    """
    with sync_playwright() as playwright:
        page = launch_chromium(playwright).new_page()
        page.add_init_script(_TAKING_TURNS)
        latencies, _, clock = _timings(options.seconds, scratch, page)
        yield f"the page came to {page.locator('#time').inner_text()}"
    yield from _by_turns(latencies, clock, "drawing", "the page")


def with_a_ros2_planner(options: Namespace, scratch: Path) -> Iterator[str]:
    """A node streams at 50 Hz. Every other turn both it and our planner's process are stopped."""
    words = [
        sys.executable,
        "-m",
        "tests.support.offboard.dds_circle",
        "motion",
        "50",
        str(options.seconds + 99),
    ]
    has_ended = threading.Event()

    def take_turns(runner: Any) -> None:
        while not has_ended.wait((_TURN - time_ns() / 1e6 % _TURN) / 1e3):
            if "phase: tracking" in (scratch / "out").read_text():
                named = {child: Path(f"/proc/{child}/cmdline").read_text() for child in children(runner)}
                is_still = round(time_ns() / 1e6 / _TURN) % 2
                for process in (node.pid, *(child for child in named if "planner_process" in named[child])):
                    os.kill(process, signal.SIGSTOP if is_still else signal.SIGCONT)

    def beside(runner: Any, stack: contextlib.ExitStack) -> None:
        turns = threading.Thread(target=take_turns, args=(runner,))
        turns.start()
        stack.callback(lambda: [os.kill(child, signal.SIGCONT) for child in children(runner)])
        stack.callback(turns.join)
        stack.callback(has_ended.set)

    with subprocess.Popen(words) as node:
        try:
            flags = "--reference", "ros2", *settings("live.timeout=5")
            latencies, _, clock = _timings(options.seconds, scratch, flags=flags, beside=beside)
        finally:
            node.kill()
    yield from _by_turns(latencies, clock, "streaming", "ROS 2")


def _by_turns(
    latencies: NDArray[np.float64], clock: NDArray[np.float64], doing: str, what: str
) -> Iterator[str]:
    turn, into_turn = np.divmod(clock, _TURN)
    medians = []
    for name, parity in (("still", 1), (doing, 0)):
        median, p99 = np.percentile(latencies[(turn % 2 == parity) & (into_turn > _TURN / 5)], [50, 99])
        medians.append(median)
        yield f"{name}: median {median:.3f} ms, 99th percentile {p99:.2f} ms"
    yield f"{what} adds {medians[1] / medians[0] - 1.0:.1%}"


def _timings(
    seconds: float,
    scratch: Path,
    page: Page | None = None,
    on_motors: bool = False,
    flags: Sequence[str] = (),
    beside: Callable[[Any, contextlib.ExitStack], None] | None = None,
) -> NDArray[np.float64]:
    """In ms, a row each for the runner, the echo and the time of day. The page, if given, watches.

    `beside` gets the runner as it starts, and what closes before it is ended.
    """
    flown = scenario("circle", sensors__position="mocap", **MOTORS if on_motors else {})
    vehicle = Simulation(simulated(flown), set_up_for(flown))
    with contextlib.ExitStack() as stack:
        link, probe, xrce = (
            stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM)) for _ in range(3)
        )
        link.bind(("127.0.0.1", 0))
        for each in (link, probe, xrce):
            each.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPING, _STAMP_RECEIVED | _REPORT_STAMPS)
        echo = stack.enter_context(
            subprocess.Popen(
                [sys.executable, "-c", _ECHO.format(seconds=seconds + 300)], stdout=subprocess.PIPE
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
            *settings(f"duration={seconds + 10}", "safety.max_step_time=0.14"),
            "--no-report",
            *(["--live"] if page else []),
            *flags,
        ]
        if on_motors:
            with bind(socket.SOCK_DGRAM, 0) as free:
                agent = free.getsockname()
            xrce.connect(agent)
            flight += ["--torque-path", "motors", "--xrce", f"udp://127.0.0.1:{agent[1]}"]
        url = f"udpout://127.0.0.1:{link.getsockname()[1]}"
        runner = stack.enter_context(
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
        if beside:
            beside(runner, stack)
        if page:
            wait_for_text(scratch / "out", "/\n")
            page.goto(re.findall(r"http://\S+", (scratch / "out").read_text())[0], wait_until="commit")
        stack.enter_context(cores_kept_awake())
        stack.enter_context(real_time_priority(PLUG_IN))  # a vehicle does not wait for a browser
        for _ in range(12_000):  # the runner speaks once it has seen the rigid body
            if select.select([link], [], [], 0.01)[0]:
                link.connect(link.recvfrom(65536)[1])
                break
            server.show(vehicle.truth.state.position, vehicle.truth.state.attitude)
        timings = []
        with contextlib.suppress(ConnectionRefusedError):
            timings = _fly(vehicle, link, xrce if on_motors else None, probe, seconds)
    if not timings:
        raise SystemExit(f"the flight ended early: {(scratch / 'out').read_text()}")
    return np.array(timings).T * 1e3


def _fly(
    vehicle: Simulation, link: socket.socket, xrce: socket.socket | None, probe: socket.socket, seconds: float
) -> list[tuple[float, float, float]]:
    """Be the autopilot, the vehicle and the pilot. States go out at 125 Hz, as PX4's do."""
    stand_in, timings, start = vehicle.stand_in, [], perf_counter()
    steps_in_offboard = 0

    def sleep_for_steps(steps: float) -> None:
        sleep(max(start + vehicle.now + steps * STEP - perf_counter(), 0.0))

    while len(timings) < seconds / (2 * STEP):
        flight = stand_in.commander
        if vehicle.now > seconds + 120.0 or (timings and flight.mode is not Mode.OFFBOARD):
            return []
        # Before its take-over the runner may leave a state unanswered, and a wait would stall the vehicle.
        steps_in_offboard = steps_in_offboard + 1 if flight.mode is Mode.OFFBOARD else 0
        timed = steps_in_offboard > _STEPS_TO_TAKE_OVER
        vehicle.advance()
        stand_in.to_link[:] = [frame for frame in stand_in.to_link if frame[7:9] != b"\x4b\x01"]  # ODOMETRY
        sleep_for_steps(0.0)
        if xrce:
            ours = _pass_gyro(stand_in.xrce, xrce, timed)
        vehicle.advance()
        data = take(stand_in.to_link)
        if not flight.armed and vehicle.now > 15.0:
            flight.set_mode(Mode.TAKEOFF)
            flight.arm()
        elif flight.state.position.z < -3.0 and abs(flight.state.velocity.z) < 0.3 and not timings:
            flight.set_mode(Mode.OFFBOARD)
        sleep_for_steps(-0.5)
        echoed = _round_trip(probe, data, lambda _: True)[0]
        sleep_for_steps(0.0)
        if xrce:
            _pass_gyro(stand_in.xrce, xrce, False)
            link.send(data)
            heard = []
        else:
            ours, heard = _round_trip(link, data, _is_setpoint if timed else None)
        if timed:
            timings.append((ours, echoed, time_ns() / 1e9))
        sleep_for_steps(0.4)
        for datagram in heard + _waiting_in(link):
            stand_in.from_link(datagram)
            link.send(take(stand_in.to_link)) if stand_in.to_link else None
    return timings


def _pass_gyro(client: XrceClient, link: socket.socket, timed: bool) -> float:
    """Send the client's messages, of which the last is the gyro's, and give it the answers."""
    messages, client.outbox = client.outbox, []
    took, heard = 0.0, []
    with contextlib.suppress(ConnectionRefusedError):  # until the runner listens
        heard = _waiting_in(link)
        for message in messages[:-1]:
            link.send(message)
        if messages:
            took, answers = _round_trip(link, messages[-1], _is_motor_command if timed else None)
            heard += answers
    for message in heard:
        client.receive(message)
    return took


def _is_setpoint(answer: bytes) -> bool:
    return answer[7:].startswith(_SETPOINT)


def _is_motor_command(answer: bytes) -> bool:
    return any(part.payload[2:4] == _MOTORS_READER for part in submessages(answer[4:]))


def _waiting_in(link: socket.socket) -> list[bytes]:
    heard = []
    while select.select([link], [], [], 0.0)[0]:
        heard.append(link.recv(65536))
    return heard


def _round_trip(
    link: socket.socket, data: bytes, is_answer: Callable[[bytes], bool] | None
) -> tuple[float, list[bytes]]:
    """Both ends are the kernel's stamps on loopback. So the peer's waking counts, and our work does not."""
    link.sendmsg([data], [(socket.SOL_SOCKET, _SO_TIMESTAMPING, struct.pack("I", _STAMP_SENT))])
    heard, arrived = [], _receive(link, socket.MSG_ERRQUEUE)[1]
    while is_answer and select.select([link], [], [], 0.1)[0]:
        answer, sent = _receive(link)
        heard.append(answer)
        if is_answer(answer) and sent > arrived:
            return (sent - arrived) / 1e9, heard
    return (time_ns() - arrived) / 1e9, heard


def _receive(link: socket.socket, flags: int = 0) -> tuple[bytes, int]:
    data, notes, _, _ = link.recvmsg(65536, 256, flags)
    [stamp] = (note for _, kind, note in notes if kind == _SO_TIMESTAMPING)
    seconds, nanoseconds = struct.unpack_from("ll", stamp)
    return data, seconds * 10**9 + nanoseconds
