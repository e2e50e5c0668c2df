"""How a scenario is to be flown."""

import sys
from dataclasses import dataclass
from enum import Enum, StrEnum, auto
from pathlib import Path
from typing import Any, Literal, NamedTuple

from hil.errors import InputError
from hil.setpoints import LiveSource

DEFAULT_BAUD = 921_600


class Clock(Enum):
    """Who keeps a flight's time."""

    LOCKSTEP = auto()
    """We do, and the vehicle waits for us."""
    WALL = auto()
    AUTOPILOT = auto()
    SIMULATOR = auto()
    """The autopilot does, and may pause with its simulator."""


class Traits(NamedTuple):
    """What differs between the back ends. Everything else asks this, and never which mode it is."""

    autopilot: Literal["px4", "stand-in", "none"] = "px4"
    clock: Clock = Clock.LOCKSTEP
    our_plant: bool = True
    board: bool = False
    """The autopilot is the user's, at the end of a link: we check its parameters and never write them."""
    piloted: bool = False
    """A person arms, takes off and lands."""
    gazebo: bool = False
    """We start Gazebo as the plant, set its pace and read its truth."""

    @property
    def has_truth(self) -> bool:
        return self.our_plant or self.gazebo

    @property
    def real_time(self) -> bool:
        """The vehicle does not wait for us."""
        return self.clock is not Clock.LOCKSTEP

    @property
    def has_autopilot(self) -> bool:
        return self.autopilot != "none"

    @property
    def hitl(self) -> bool:
        return self.board and self.our_plant


class RunMode(StrEnum):
    """A back end. Each has its traits here, and a module of the same name in `hil.runner.backends`."""

    STAND_IN = "stand-in", Traits("stand-in")
    SITL = "sitl", Traits()
    EXTERNAL = "external", Traits(clock=Clock.SIMULATOR, our_plant=False)
    """PX4 SITL with a plant that is not ours."""
    GAZEBO = "gazebo", Traits(clock=Clock.SIMULATOR, our_plant=False, gazebo=True)
    HITL = "hitl", Traits(clock=Clock.WALL, board=True)
    FLIGHT = "flight", Traits(clock=Clock.AUTOPILOT, our_plant=False, board=True, piloted=True)
    DIRECT = "direct", Traits("none")

    traits: Traits

    def __new__(cls, name: str, traits: Any = None) -> "RunMode":
        mode = str.__new__(cls, name)
        mode._value_, mode.traits = name, traits
        return mode

    @property
    def has_our_plant(self) -> bool:
        return self.traits.our_plant

    @property
    def in_real_time(self) -> bool:
        return self.traits.real_time


class TorquePath(StrEnum):
    """How our torque reaches PX4."""

    AUTO = "auto"
    RATES = "rates"
    """Through PX4's rate loop."""
    ACTUATOR_CONTROLS = "actuator-controls"
    """SET_ACTUATOR_CONTROL_TARGET, which PX4 takes up to v1.13."""
    MOTORS = "motors"
    """To the motors themselves, over uXRCE-DDS, which PX4 takes from v1.15 on."""


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """The options of `python -m hil.run`, under the same names."""

    mode: RunMode | None = None
    """None takes the stand-in, or direct mode for a scenario that needs it."""
    name: str = "scenario"
    """For the summary and the default folder."""
    out: Path | None = None
    speed: float | None = None
    """Times real time; None for as fast as it goes."""
    px4: Path | None = None
    instance: int | None = None
    url: str | None = None
    """The link of `--hitl` or `--flight`."""
    baud: int = DEFAULT_BAUD
    system: int | None = None
    torque_path: TorquePath = TorquePath.AUTO
    mqtt: str | None = None
    gcs: str | None = None
    """HOST:PORT of a ground station that may watch."""
    report: bool = True
    progress: bool = False
    mocap: str | None = None
    """A motion capture system whose poses we pass to PX4, as SYSTEM://HOST[:PORT]."""
    body: str | None = None
    """The vehicle's name in that system."""
    reference: str | LiveSource | None = None
    """Setpoints in place of the scenario's trajectory: the address for a planner's, or a function."""
    live: bool = False
    """Serve a page on loopback that shows the flight."""
    live_port: int = 0
    """Its port; 0 takes any free one."""
    plotjuggler: str | None = None
    """HOST:PORT of PlotJuggler's UDP server."""
    until_disarmed: bool = False
    """With a pilot: go on logging and judging after the hand-back, until the vehicle is disarmed."""
    xrce: str | None = None
    """For the motors: the second link, on which PX4's uXRCE-DDS client connects. SITL needs none."""
    px4_messages: Path | None = None
    """For the motors: a folder with the .msg files of a firmware whose layouts we do not know."""
    window: bool = False
    """Open Gazebo's window."""

    @property
    def has_planner(self) -> bool:
        """Whether the setpoints come from another program."""
        return isinstance(self.reference, str)

    def check(self) -> None:
        """Refuse an option that the mode would ignore."""
        traits = RunMode(self.mode or RunMode.STAND_IN).traits
        if sys.platform == "win32" and traits.autopilot == "px4":
            raise InputError(
                f"the mode {self.mode} needs Linux; on Windows use WSL 2, the stand-in or --direct"
            )
        on_a_link = traits.board
        if on_a_link and not self.url:
            raise InputError(f"--{self.mode} needs a device or a URL")
        if not on_a_link and (self.url or self.gcs or self.system):
            raise InputError(
                "--gcs and --system go with --hitl or --flight; SITL reaches QGroundControl by itself"
            )
        if (traits.autopilot != "px4" or on_a_link) and (self.px4 or self.instance is not None):
            raise InputError("--px4 and --instance go with --sitl")
        if self.until_disarmed and not traits.piloted:
            raise InputError("--until-disarmed goes with --flight; any other run lands its vehicle itself")
        if (self.mocap is None) != (self.body is None):
            raise InputError("--mocap and --body go together")
        if self.mocap is not None and traits.has_truth:
            raise InputError("--mocap goes with --flight or an external plant; ours makes its own poses")
        if self.window and not traits.gazebo:
            raise InputError("--window goes with --plant gazebo")
        if traits.real_time and not traits.gazebo and self.speed not in (None, 1.0):
            raise InputError("--speed needs a clock of ours, and in this mode the autopilot keeps the time")
        if self.reference is not None and not (self.has_planner or callable(self.reference)):
            raise InputError(f"reference: expected an address or a function, not {self.reference!r:.60}")
        if self.reference is not None and not traits.has_autopilot:
            raise InputError("--reference needs an autopilot to hand back to; use the stand-in or --sitl")
        if self.has_planner and self.speed not in (None, 1.0):
            raise InputError("--reference runs in real time, as the planner does; leave out --speed")
        if not 0 <= self.live_port < 65536 or (self.live_port and not self.live):
            raise InputError("--live-port takes a port up to 65535, and goes with --live")
