"""What the phases of a flight read."""

import math

from gacore import E3, norm
from hil.mission.drift import Drift
from hil.mission.navigation import Navigation
from hil.mission.offboard_controller import OffboardController
from hil.mission.plan import Plan
from hil.mission.setup import MissionSetup
from hil.mission.transitions import OUR_MODES, Trigger
from hil.parameters.settings import FirmwareSettings
from hil.plant.dynamics import PlantState
from hil.px4.client import Client
from hil.px4.configurator import Steps
from hil.px4.modes import Mode
from hil.routes.tilt_commander import TiltCommander
from hil.telemetry.feed import Feed, Level
from hil.telemetry.phase import Phase
from hil.xrce.link import MotorLink

MODE_TIMEOUT = 5.0
"""Seconds within which PX4 must enter a mode that we ask for."""
SLOWEST_CLIMB = 0.3
"""m/s, up or down. Time limits allow for it."""
_ASK_PERIOD = 0.2
"""Seconds between two orders for a mode, besides the link's round trip."""
_PROMPT = 0.1
"""Seconds of the link's round trip."""
_GIVEN_UP = frozenset({Phase.RELEASED, Phase.LETTING_GO, Phase.TAKING_BACK, Phase.DESCENDING})
_CALM_RATE = 1.5
"""rad/s."""
_CALM_CLIMB = 1.0
"""m/s, up or down."""
_CALM_LEAN = math.cos(math.radians(40.0))


class FlightContext:
    """A flight's parts and its present moment. The phases read this, and only `Mission` changes it."""

    def __init__(
        self, setup: MissionSetup, client: Client, feed: Feed, motor_link: MotorLink | None = None
    ) -> None:
        self.setup = setup
        self.traits = setup.traits
        self.client = client
        self.feed = feed
        self.indoors = setup.parameters.sensors.is_mocap
        self.navigation = Navigation(setup.vehicle.airframe_model(), self.indoors)
        self.offboard = OffboardController(
            setup.offboard(), TiltCommander(setup.vehicle, client), client, self.navigation, motor_link
        )
        if setup.traits.real_time:
            self.offboard.use_wall_clock(setup.safety.max_step_time)
        self.settings = FirmwareSettings(client.parameters, setup.parameters.table.names)
        self.phase = Phase.CONNECTING
        self.visited = {self.phase}
        self.now = 0.0
        self.phase_start = 0.0
        self.has_new_state = False
        """Whether one has come since the last tick."""
        self.state_arrived_at = -math.inf
        self.truth: PlantState | None = None
        self.motors_armed = False
        """As our plant sees it."""
        self.cut_link: Drift | None = None
        """Set once PX4 falls silent while we fly, if our plant shows what becomes of the vehicle."""
        self._reasons: dict[Trigger | str, str] = {}

    @property
    def plan(self) -> Plan:
        """From the hand-over on."""
        assert self.offboard.plan is not None
        return self.offboard.plan

    @property
    def abort_reason(self) -> str | None:
        """Why the flight was broken off, and then what else went wrong, in order."""
        return "; ".join(self._reasons.values()) or None

    @property
    def is_down(self) -> bool:
        """Whether our plant rests on the ground with its motors off."""
        return self.truth is not None and self.truth.on_ground and not self.motors_armed

    @property
    def state_age(self) -> float:
        # A clock that follows the autopilot's hides a slowly growing backlog; the round trip shows it.
        return max(self.now - self.navigation.time, self.client.timing.round_trip * self.traits.real_time)

    @property
    def has_fresh_state(self) -> bool:
        return self.state_age <= self.setup.safety.max_state_age

    @property
    def has_usable_state(self) -> bool:
        """Whether states come, and soon enough to end a flight on, though they may be too old to go on."""
        keep_coming = self.now - self.state_arrived_at <= self.setup.safety.max_state_age / 2.0
        return keep_coming and self.state_age <= self.offboard.oldest_state

    @property
    def is_heard(self) -> bool:
        """If not, PX4 may be in its failsafe, which one setpoint would undo."""
        return self.now - self.client.answered_at <= self.offboard_timeout

    @property
    def has_prompt_link(self) -> bool:
        """Whether our orders act about when the model has them act."""
        return self.client.timing.round_trip < _PROMPT and self.offboard.is_answered(self.now)

    @property
    def should_calm_first(self) -> bool:
        """Whether the vehicle moves too wildly to be handed over. Behind a slow link PX4 calms it better."""
        _, velocity, attitude, rate = self.navigation.state
        is_calm = (
            norm(rate) < _CALM_RATE and abs(velocity.z) < _CALM_CLIMB and attitude.rotate(E3).z > _CALM_LEAN
        )
        return not is_calm and self.has_prompt_link and self.has_fresh_state

    @property
    def may_take_back(self) -> bool:
        """Whether PX4 flies only because we have told it to, and we could fly in its place."""
        heartbeat = self.client.heartbeat
        is_ours = not (self.traits.piloted or self.setup.controller.is_px4) and _GIVEN_UP.isdisjoint(
            self.visited
        )
        return is_ours and heartbeat.armed and heartbeat.mode in OUR_MODES and not heartbeat.failsafe

    @property
    def battery_is_low(self) -> bool:
        return self.client.battery is not None and self.client.battery < self.setup.safety.min_battery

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
        lands = self.setup.safety.action == "land" or self.battery_is_low or Phase.DESCENDING in self.visited
        lands |= self.offboard.route_failure is not None
        return Mode.HOLD if self.can_hold and not lands else Mode.LAND

    @property
    def can_hold(self) -> bool:
        """Hold needs a global position. v1.14 and v1.15 report one under motion capture too, wrongly."""
        return self.client.has_global_position and not self.indoors

    def say(self, level: Level, text: str) -> None:
        self.feed.message(self.now, level, text)

    @property
    def why_unheard(self) -> str:
        return f"PX4 has not answered for {self.offboard_timeout:.2f} s, so its failsafe is due"

    def abort(self, reason: str, trigger: Trigger | None = None) -> None:
        """End the flight, or add to the reason why it is ending. Signals and the guard's death come here.

        Of the later reasons with one `trigger` only the last is kept, so that they cannot pile up.
        """
        if reason in list(self._reasons.values())[-1:]:
            return
        self.say(Level.ERROR, reason if self._reasons else f"aborting: {reason}")
        key = trigger if self._reasons and trigger else reason
        self._reasons.pop(key, None)
        self._reasons[key] = reason

    def pause(self, seconds: float) -> Steps[None]:
        end = self.now + seconds
        while self.now < end:
            yield

    def fix_frame(self) -> None:
        self.navigation.fix_frame(self.client.home_down)
        self.feed.frame_fixed(self.now, self.navigation.offset)
