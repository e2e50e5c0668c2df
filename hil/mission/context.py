"""What the phases of a flight share."""

import math

from hil.mission.drift import Drift
from hil.mission.navigation import Navigation
from hil.mission.offboard_controller import OffboardController
from hil.mission.oscillation import RateWatch
from hil.mission.plan import Plan
from hil.mission.setup import MissionSetup
from hil.mocap.source import TimedPose
from hil.parameters.settings import FirmwareSettings
from hil.plant.dynamics import PlantState
from hil.px4.client import Client
from hil.px4.modes import Mode
from hil.px4.setup import Steps
from hil.safety.checks import Check
from hil.telemetry.feed import Feed, Level

MODE_TIMEOUT = 5.0
_ASK_PERIOD = 0.2
_BRIEF_DOUBT = 1.5
"""Seconds. PX4 v1.13 calls a good estimate invalid for as long as any one fusion fails."""


class FlightContext:
    """The state that all phases of a flight read and write."""

    def __init__(self, setup: MissionSetup, client: Client, feed: Feed) -> None:
        self.setup, self.traits, self.client, self.feed = setup, setup.traits, client, feed
        self.indoors = setup.parameters.sensors.is_mocap
        self.navigation = Navigation(self.indoors)
        self.poses: list[TimedPose] = []
        """Those that we have passed to PX4 during the checks."""
        widest = math.radians(setup.safety.max_flight_tilt_deg) if setup.traits.piloted else math.inf
        self.offboard = OffboardController(setup.vehicle, setup.controller, widest, client, self.navigation)
        if setup.traits.real_time:
            self.offboard.use_wall_clock(setup.safety.max_step_time)
        self.takeoff_rates = RateWatch()
        self.plan: Plan | None = None
        self.now = self.phase_start = 0.0
        self.truth: PlantState | None = None
        self.motors_armed = False
        """As our plant sees it."""
        self.settings = FirmwareSettings(client.parameters, setup.parameters.table.names)
        self.cut_link: Drift | None = None
        """Set while PX4 is not heard after a hand-back, and our plant shows what becomes of the vehicle."""
        self.has_new_state = False
        self.abort_reason: str | None = None
        self.check_only = False
        self.checks: list[Check] = []
        self.safe_mode = Mode.LAND if self.indoors else Mode.HOLD
        """The mode in which PX4 gets the vehicle back."""

    @property
    def may_tilt(self) -> bool:
        """A mere check levels a vehicle on the ground, and leaves one in the air alone."""
        return not (self.check_only and self.client.heartbeat.armed)

    @property
    def is_down(self) -> bool:
        """Whether our plant rests on the ground with its motors off."""
        return self.truth is not None and self.truth.on_ground and not self.motors_armed

    @property
    def has_lost_position(self) -> bool:
        """For longer than a brief doubt. Meanwhile the supervisor tells if the state is sound."""
        return not self.client.has_position and self.now - self.client.position_at > _BRIEF_DOUBT

    @property
    def offboard_timeout(self) -> float:
        return float(self.settings["COM_OF_LOSS_T"])

    @property
    def elapsed(self) -> float:
        return self.now - self.phase_start

    @property
    def ask_period(self) -> float:
        """How long to wait before asking PX4 again."""
        return _ASK_PERIOD + self.client.timing.round_trip

    @property
    def mode_on_abort(self) -> Mode:
        lands = self.setup.safety.action == "land" or not self.client.has_global_position
        return Mode.LAND if lands else self.safe_mode

    def say(self, level: Level, text: str) -> None:
        self.feed.message(self.now, level, text)

    def abort(self, reason: str) -> None:
        """The first reason is the one that counts."""
        if self.abort_reason is None:
            self.abort_reason = reason
            self.safe_mode = self.mode_on_abort
            self.say(Level.ERROR, f"aborting: {reason}")

    def add_reason(self, reason: str) -> None:
        """Abort, or add to the reason why we were aborting already."""
        if self.abort_reason is None:
            self.abort(reason)
        else:
            self.abort_reason += f"; {reason}"
            self.say(Level.ERROR, reason)

    def pause(self, seconds: float) -> Steps[None]:
        end = self.now + seconds
        while self.now < end:
            yield

    def fix_frame(self) -> None:
        self.navigation.fix_frame(self.client.home_down)
        self.feed.frame_fixed(self.now, self.navigation.offset)
