"""Checks of the computer that the runner is on."""

import contextlib
import os
import platform
import re
import sys
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from time import perf_counter, sleep

from gacore.jit import cache_folder, damaged_kernels, usable_cores
from hil.parameters.xrce_port import LEAST_BAUD
from hil.plant.sensors import STEP
from hil.runner import gazebo_process, px4_process
from hil.safety.checks import Check, Grade, check
from hil.safety.priority import CONTROL, GUARD, real_time_priority
from hil.telemetry.histogram import DurationHistogram
from hil.version import VERSION

_EXTRAS = {
    "mujoco": "mujoco",
    "motioncapture": "motioncapture",
    "dask": "distributed",
    "gym": "gymnasium",
    "ros2": "cyclonedds",
}
_USB_SERIAL = Path("/sys/bus/usb-serial/devices")
_TIMED_STEPS = 500
"""Sleeps of one step whose lateness is measured: two seconds."""
_MOST_JITTER = 0.001
"""Seconds. A board takes more than this for noise of its sensors."""


def inspect_computer(px4: Path | None) -> Iterator[Check]:
    """Nothing here fails: each mode needs only some of it."""
    python = f"Python {platform.python_version()}"
    yield Check("ga-hil", Grade.OK, f"{VERSION}, on {python}, {platform.platform()}, {usable_cores()} cores")
    yield from _packages()
    yield from _builds(px4)
    yield from _gazebo(px4)
    yield from _serial_ports()
    yield from _timing()
    yield _cache()


def _advice(name: str, good: bool, found: str, fix: str) -> Check:
    return check(name, good, found, fix, Grade.WARNING)


def _installed(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _packages() -> Iterator[Check]:
    required = (metadata.requires("ga-hil") or []) if _installed("ga-hil") else []
    names = [re.split(r"[^\w-]", line)[0] for line in required if "extra ==" not in line]
    found = (
        ", ".join(f"{name} {_installed(name) or 'MISSING'}" for name in names) or "ga-hil is not installed"
    )
    yield _advice("packages", bool(names) and all(map(_installed, names)), found, "pip install .")
    for extra, package in _EXTRAS.items():
        version = _installed(package)
        yield _advice(
            f"extra {extra}", bool(version), version or "not installed", f"pip install '.[{extra}]'"
        )


def _builds(given: Path | None) -> Iterator[Check]:
    builds = list(dict.fromkeys(px4_process.all_builds(given)))
    found = ", ".join(map(str, builds)) or "none, so --sitl can only use one that is running"
    yield _advice("PX4 builds", bool(builds), found, f"follow {px4_process.GUIDE}, and set PX4_DIR")
    if without := [str(build) for build in builds if not px4_process.takes_motor_commands(build)]:
        found = f"{', '.join(without)} takes no motor commands"
        yield _advice(
            "motors", False, found, "--torque-path motors needs v1.15 or later, with uxrce_dds_client"
        )
    if running := [str(number) for number in px4_process.INSTANCES if px4_process.is_running(number)]:
        yield Check("PX4 running", Grade.OK, f"instance {', '.join(running)}")


def _gazebo(given: Path | None) -> Iterator[Check]:
    version = gazebo_process.installed_version()
    found = f"gz sim {version}" if version else "none on the PATH, so no --plant gazebo"
    yield _advice("Gazebo", bool(version), found, gazebo_process.HOW_TO_GET_IT)
    if version and (build := px4_process.find_build(given)):
        has_bridge = px4_process.has_gazebo_bridge(build)
        found = f"{build} {'has' if has_bridge else 'lacks'} gz_bridge"
        yield _advice("PX4 for Gazebo", has_bridge, found, "build it again, with Gazebo installed")


def _serial_ports() -> Iterator[Check]:
    from serial.tools import list_ports

    ports = sorted(list_ports.comports())
    if not ports:
        yield Check("serial ports", Grade.OK, "none")
    for port in ports:
        allowed = sys.platform == "win32" or os.access(port.device, os.R_OK | os.W_OK)
        found = f"{port.description}; this user {'may' if allowed else 'may not'} open it"
        yield _advice(
            f"serial {port.device}", allowed, found, "join its group, such as dialout, and log in again"
        )
        yield from _latency_timer(_USB_SERIAL / Path(port.device).name / "latency_timer")


def _latency_timer(setting: Path) -> Iterator[Check]:
    """An FTDI adapter holds bytes back for 16 ms unless it is told otherwise. Others have no such setting."""
    with contextlib.suppress(OSError, ValueError):
        held = int(setting.read_text())
        found = f"it holds bytes back for up to {held} ms"
        fix = f"write 1 to {setting}, before it carries the motors' link at {LEAST_BAUD} baud"
        yield _advice(f"latency {setting.parent.name}", held <= 1, found, fix)


def _timing() -> Iterator[Check]:
    lateness = DurationHistogram()
    with real_time_priority(CONTROL) as granted:
        for _ in range(_TIMED_STEPS):
            due = perf_counter() + STEP
            sleep(STEP)
            lateness.add(perf_counter() - due)
    fix = f"on Linux, give this user rtprio {GUARD} in /etc/security/limits.conf"
    yield _advice("real-time priority", granted, "allowed" if granted else "not allowed", fix)
    usual = lateness.percentile(99.0)
    found = f"{usual * 1e3:.2f} ms late at the 99th percentile, and {lateness.longest * 1e3:.2f} ms at most"
    yield _advice(
        "timer", usual < _MOST_JITTER, found, "HITL needs under 1 ms: use an idle, physical computer"
    )


def _cache() -> Check:
    folder = cache_folder()
    existing = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    sizes = [file.stat().st_size for file in folder.rglob("*.nbc")]
    writable = existing.is_dir() and os.access(existing, os.W_OK)
    found = (
        f"{folder} holds {len(sizes)} kernels in {sum(sizes) / 1e6:.0f} MB"
        if writable
        else f"cannot write {folder}"
    )
    if writable and (damaged := damaged_kernels()):
        found += f", of which {len(damaged)} are damaged or being compiled"
        return _advice("compile cache", False, found, "the next run that needs one compiles it again")
    return _advice("compile cache", writable, found, "name a folder in NUMBA_CACHE_DIR, or each run compiles")
