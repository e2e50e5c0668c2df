"""Finds a PX4 build and runs it as a child that cannot outlive us."""

import contextlib
import os
import re
import shutil
import sys
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from hil.errors import WriteError
from hil.px4.parameters import Value
from hil.runner.child import Child

GUIDE = "https://docs.px4.io/main/en/dev_setup/building_px4.html"
INSTANCES = range(10)
"""Beyond these PX4 sends every instance's offboard link to one port."""
SIMULATOR_PORT = 4560
"""TCP, where PX4 looks for its simulator. The instance is added to each of these ports."""
OUR_PORT = 14540
"""UDP, to which PX4 sends its offboard link."""
PX4_PORT = 14580
"""UDP, on which it listens."""
XRCE_PORT = 8888
"""UDP, where every instance looks for its uXRCE-DDS agent unless it is told otherwise."""
FOR_A_SIMULATOR = 10016
"""The airframe none_iris, which waits for a simulator."""
WITH_SIH = 10040
"""The airframe sihsim_quadx, which has PX4's own."""
WITH_GAZEBO = 4001
"""The airframe gz_x500. Our parameters make any vehicle of it."""
PACKAGES = (Path("/opt/px4"), Path("/opt/px4-gazebo"))
"""Where PX4's packages install SITL."""
_BUILDS = ("px4_sitl_default", "px4_sitl_sih")
_PARAMETER_SCRIPT = "px4-rc.params"
"""Up to v1.15 PX4 ignores parameters in its environment, but runs the first such file on the PATH."""


def find_build(given: Path | None = None) -> Path | None:
    """The folder with bin/px4 and etc: in `given` or PX4_DIR, or else where PX4 is usually found."""
    return next(all_builds(given), None)


def all_builds(given: Path | None) -> Iterator[Path]:
    for place in _places(given):
        root = place.expanduser()
        root = root.resolve().parents[1] if root.is_file() else root  # the program itself, or a link to it
        builds = (within / name for name in _BUILDS for within in (root / "build", root))
        for folder in (root, *builds):
            if (folder / "bin" / "px4").is_file() and (folder / "etc").is_dir():
                yield folder.resolve()


def _places(given: Path | None) -> list[Path]:
    if named := given or os.environ.get("PX4_DIR"):
        return [Path(named)]
    return [Path("~/PX4-Autopilot"), *PACKAGES, *(Path(found) for found in [shutil.which("px4")] if found)]


def how_to_get_one(given: Path | None) -> str:
    where = " or ".join(map(str, _places(given)))
    return (
        f"There is no PX4 build in {where} (looked for bin/px4 there and in build/px4_sitl_default).\n"
        f"Install PX4's SITL package or build one by PX4's guide, {GUIDE}\n"
        "and name it with --px4 or PX4_DIR.\n"
        "The same command without --sitl works now, on the built-in stand-in."
    )


def names_in(build: Path, names: Iterable[str]) -> list[str]:
    """Those that its program holds, as it does the names of its parameters and topics."""
    program = (build / "bin" / "px4").read_bytes()
    return [name for name in names if name.encode() in program]


def has_gazebo_bridge(build: Path) -> bool:
    return bool(names_in(build, ["SIM_GZ_EC_FUNC1"]))


def takes_motor_commands(build: Path) -> bool:
    """A PX4 holds that message type's name only if its uXRCE-DDS client offers the topic."""
    return bool(names_in(build, ["px4_msgs::msg::dds_::ActuatorMotors_"]))


def is_running(instance: int) -> bool:
    """Whether a PX4 on this host holds the instance's lock."""
    if sys.platform == "win32":
        return False
    try:
        descriptor = os.open(f"/tmp/px4_lock-{instance}", os.O_RDWR)
    except FileNotFoundError:
        return False
    except OSError:  # another user's file, which PX4 could not lock either
        return True
    try:
        os.lockf(descriptor, os.F_TEST, 0)
    except OSError:
        return True
    finally:
        os.close(descriptor)
    return False


class Px4Process(Child):
    """A PX4 SITL that we started.

    PX4's own log ends up in `folder`/log, and its console in `folder`/console.txt.
    """

    def __init__(
        self,
        build: Path,
        folder: Path,
        instance: int,
        parameters: Mapping[str, Value],
        airframe: int = FOR_A_SIMULATOR,
        script: Path | None = None,
        one_core: bool = False,
        xrce_port: int | None = None,
        variables: Mapping[str, str] | None = None,
    ) -> None:
        """`one_core` is for a simulator, with which PX4's threads take turns. Waking another only delays."""
        environment = {
            name: value for name, value in os.environ.items() if not name.startswith(("PX4_", "HIL_MQTT_"))
        }
        environment |= {**(variables or {}), "PX4_SYS_AUTOSTART": str(airframe)}
        if xrce_port:
            environment["PX4_UXRCE_DDS_PORT"] = str(xrce_port)
        if sys.platform == "linux" and re.search(r"[^\w/.-]", str(folder.absolute())):
            environment["PWD"] = "/proc/self/cwd"  # PX4's start-up script does not quote its folder
        # Given at boot, because some are read only then.
        environment |= {f"PX4_PARAM_{name}": f"{value:.10g}" for name, value in parameters.items()}
        environment["PATH"] = os.pathsep.join([str(folder.absolute()), os.environ.get("PATH", os.defpath)])
        command = [str(build / "bin" / "px4"), "-d", "-i", str(instance), "-w", "."]
        command += [*(["-s", str(script)] if script else []), str(build / "etc")]
        try:
            folder.mkdir(parents=True)
            lines = (f"param set {name} {value:.10g}\n" for name, value in parameters.items())
            (folder / _PARAMETER_SCRIPT).write_text("".join(lines))
        except OSError as error:
            raise WriteError(f"cannot make {folder}: {error.strerror}") from None
        super().__init__(
            "PX4", command, folder / "console.txt", environment, core_for(instance) if one_core else None
        )

    def stop(self) -> None:
        # A polite stop needs the simulated clock, which has stopped. PX4 closed its log on disarming.
        super().stop()
        for leftover in ("etc", "test_data", "dataman", _PARAMETER_SCRIPT):
            (self.console.parent / leftover).unlink(missing_ok=True)


def process_activity(pid: int) -> str:
    """What the threads of a PX4 that still runs are doing, which tells one kind of hang from another."""
    states = _thread_states(pid)
    if "T" in states.values():
        return "PX4 has been stopped, by a signal or a debugger"
    for state, doing in (("D", "waits for the disk in"), ("R", "is busy in")):
        if threads := [name for name, found in states.items() if found == state]:
            return f"PX4 {doing} {', '.join(threads)}"
    return "all of PX4's threads are asleep" if states else "PX4 still runs"


def _thread_states(pid: int) -> dict[str, str]:
    """Linux's letter for each thread of a process, by its name and id. Empty on other systems."""
    states = {}
    for status in Path(f"/proc/{pid}/task").glob("*/stat"):
        with contextlib.suppress(OSError):  # the thread has ended
            if found := re.match(r"(\d+) \((.*)\) (\w)", status.read_text()):
                states[f"{found[2]} ({found[1]})"] = found[3]
    return states


def core_for(instance: int) -> int | None:
    """The core that this instance is held to, where one can be."""
    if sys.platform != "linux":
        return None
    # Containers on one host each have an instance 0, but differ in name.
    cores = sorted(os.sched_getaffinity(0))
    return cores[(zlib.crc32(os.fsencode(os.uname().nodename)) + instance) % len(cores)]
