"""`rose` through PX4, against the same PX4 with a simulator that does no work."""

import contextlib
import socket
import statistics
import subprocess
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

from hil import load_scenario
from hil.parameters.settings import in_every_spelling
from hil.plant.sensors import STEP
from hil.runner import px4_process
from hil.runner.lockstep_links import LockstepLinks
from hil.runner.setup import parameter_plan, simulation_setup
from hil.sim.vehicle import SimulatedVehicle
from tests.support.commands import hil, summary_of

_BOOT, _TIMED = 2500, 6250
_BUSY = "import time\nend = time.monotonic() + 3600\nwhile time.monotonic() < end: pass"


def against_the_ceiling(options: Namespace, scratch: Path) -> Iterator[str]:
    build = px4_process.find_build()
    if build is None:
        yield "skipped: no PX4 build"
        return
    yield from _pairs(options.pairs, build, scratch / "alone")
    with subprocess.Popen([sys.executable, "-c", _BUSY]) as busy:
        try:
            yield from (
                f"beside a busy process: {line}" for line in _pairs(options.pairs, build, scratch / "busy")
            )
        finally:
            busy.kill()


def _pairs(count: int, build: Path, scratch: Path) -> Iterator[str]:
    vehicle = SimulatedVehicle(simulation_setup(load_scenario("rose")), truth_every=None)
    frames = [vehicle.advance((index + 1) * STEP) for index in range(_BOOT + _TIMED)]
    ours, ceilings = [], {False: [], True: []}
    for pair in range(count):
        ceilings[False].append(_ceiling(build, frames, scratch / f"idle-{pair}", one_core=False))
        hil("run", "--sitl", "--px4", build, "--no-report", "--out", scratch / f"run-{pair}")
        ours.append(summary_of(scratch / f"run-{pair}")["real_time_factor"])
        ceilings[True].append(_ceiling(build, frames, scratch / f"pinned-{pair}", one_core=True))
    yield f"{statistics.median(ours):.1f} times real time"
    for one_core, speeds in ceilings.items():
        shares = [run / ceiling for run, ceiling in zip(ours, speeds, strict=True)]
        yield (
            f"{statistics.median(shares):.0%} of the ceiling of {statistics.median(speeds):.1f}, with PX4 "
            f"{'held to one core as we start it' if one_core else 'free to use every core'} "
            f"(pairs: {', '.join(f'{share:.0%}' for share in shares)})"
        )


def _ceiling(build: Path, frames: list[bytes], folder: Path, one_core: bool) -> float:
    """Sensor frames made beforehand, a blocking socket, and no decoding."""
    with contextlib.ExitStack() as stack:
        links = stack.enter_context(contextlib.closing(LockstepLinks()))
        px4 = px4_process.Px4Process(
            build,
            folder,
            links.reserve_free_instance(None),
            in_every_spelling(parameter_plan(load_scenario("rose")).for_our_plant()),
            one_core=one_core,
        )
        stack.callback(px4.stop)
        links.listener.settimeout(30.0)
        link = stack.enter_context(links.listener.accept()[0])
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.settimeout(0.02)
        for frame in frames[:_BOOT]:
            link.sendall(frame)
            with contextlib.suppress(TimeoutError):
                link.recv(4096)
        with contextlib.suppress(TimeoutError):
            link.recv(65536)
        link.settimeout(10.0)
        start = perf_counter()
        for frame in frames[_BOOT:]:
            link.sendall(frame)
            link.recv(4096)
        return _TIMED * STEP / (perf_counter() - start)
