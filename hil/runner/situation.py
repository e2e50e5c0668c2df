"""What the phases of a flight share."""

from gacore import Course
from hil.options import RunMode, RunOptions
from hil.parameters.settings import FirmwareSettings
from hil.plant.dynamics import Truth
from hil.px4.client import Client
from hil.px4.modes import Mode
from hil.px4.setup import Steps
from hil.runner.drift import Drift
from hil.runner.flyable import Needs
from hil.runner.navigation import Navigation
from hil.runner.pilot import Pilot
from hil.runner.plan import Plan
from hil.safety.checks import Check
from hil.scenario import Scenario
from hil.telemetry.feed import Feed, Level

MODE_PATIENCE = 5.0
_ASK_PERIOD = 0.2


class Situation:
    def __init__(
        self,
        scenario: Scenario,
        options: RunOptions,
        course: Course,
        needs: Needs,
        client: Client,
        feed: Feed,
    ) -> None:
        self.scenario, self.options, self.course, self.needs = scenario, options, course, needs
        self.client, self.feed = client, feed
        self.mode = options.mode or RunMode.STAND_IN
        self.navigation = Navigation()
        self.pilot = Pilot(scenario, client, self.navigation, self.piloted)
        self.plan: Plan | None = None
        self.now = self.phase_start = 0.0
        self.truth: Truth | None = None
        self.motors_armed = False
        """As our plant sees it."""
        self.settings = FirmwareSettings(client.parameters, scenario.px4.names)
        self.cut_link: Drift | None = None
        """Set while PX4 is not heard after a hand-back, and our plant shows what becomes of the vehicle."""
        self.has_new_state = False
        self.abort_reason: str | None = None
        self.check_only = False
        self.checks: list[Check] = []
        self.safe_mode = Mode.HOLD
        """The mode in which PX4 gets the vehicle back."""

    @property
    def piloted(self) -> bool:
        """A person arms, takes off and lands."""
        return self.mode is RunMode.FLIGHT

    @property
    def may_tilt(self) -> bool:
        """A mere check levels a vehicle on the ground, and leaves one in the air alone."""
        return not (self.check_only and self.client.heartbeat.armed)

    @property
    def is_down(self) -> bool:
        """Whether our plant rests on the ground with its motors off."""
        return self.truth is not None and self.truth.on_ground and not self.motors_armed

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
        lands = self.scenario.safety.action == "land" or not self.client.has_global_position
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
