"""The modes of the PX4 that a planner sees, after PX4's commander. MAVLink and ROS 2 share them.

The rules:
1. Setpoints are flown only in Offboard, and Offboard needs a stream of them. Every other mode flies its
   own legs. Both come out as setpoints for the governor, and nothing else leaves for the runner but warnings
   and the end of the planner's part.
2. Our vehicle hovers already when the planner thinks that it is on the ground. So the planner's first
   take-off counts from the ground, and until then a setpoint on the ground means to wait.
3. A stream that asks for nothing gets Offboard by itself, once it does not look like a script's priming.
4. A landing is flown down to the lowest height allowed. There the vehicle is handed back, for good.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gacore import STANDARD_GRAVITY
from hil.live.attitude_targets import AttitudeFollower, AttitudeTarget
from hil.live.navigator import BRAKE, Navigator
from hil.live.vehicle_view import PlannerSetup, Site, VehicleView, mode_of
from hil.live.virtual_parameters import VirtualParameters
from hil.processes import Note
from hil.px4.modes import AUTO, Mode
from hil.px4.wire import mavlink
from hil.setpoints import LiveSetpoint

ACCEPTED: int = mavlink.MAV_RESULT_ACCEPTED
NOT_NOW: int = mavlink.MAV_RESULT_TEMPORARILY_REJECTED
DENIED: int = mavlink.MAV_RESULT_DENIED
UNSUPPORTED: int = mavlink.MAV_RESULT_UNSUPPORTED
COMPONENT: int = mavlink.MAV_COMP_ID_AUTOPILOT1

_SET_NAV_STATE = 100001
"""A command of PX4's own, for ROS 2."""
_FORCE = 21196
_PRIMING = 3.0
"""Seconds for which one unchanging setpoint is taken to prime the stream."""
_LONGEST_PRIMING = 12.0
"""Seconds after which a user should hear why nothing flies."""
_ON_THE_GROUND = 0.15
"""m."""
_SINKING = (-_ON_THE_GROUND, 0.05, 0.3)
"""The down position, velocity or acceleration beyond which a setpoint would reach the ground."""
_LANDING_PROOF = 1.0
"""Seconds for which Offboard must ask to sink through the floor. A dip is no landing."""
_REMINDER = 5.0
"""Seconds before the same warning is given again."""
_MOST_WARNINGS = 10
"""In that time, since a flood may bring any number of different ones."""


class ModeRule(NamedTuple):
    """A row of the table."""

    legs: Callable[[Navigator, VehicleView], list[LiveSetpoint]] | None = Navigator.hold
    """What it flies, unless its command says more. None is the planner's stream."""
    then: Mode | None = None
    """Follows once the legs are flown."""
    lands: bool = False
    """Whether sinking to the floor ends the flight."""
    outlasts_flight: bool = True
    """Whether PX4 comes back to it on disarming."""
    needs_control: bool = True
    """If not, it is granted even while PX4 finishes the planner's landing."""


MODES = {
    Mode.HOLD: ModeRule(needs_control=False),
    Mode.POSITION: ModeRule(needs_control=False),
    Mode.TAKEOFF: ModeRule(then=Mode.HOLD, outlasts_flight=False),
    Mode.OFFBOARD: ModeRule(None, lands=True),
    Mode.RETURN: ModeRule(Navigator.return_home, lands=True, outlasts_flight=False, needs_control=False),
    Mode.LAND: ModeRule(Navigator.land, lands=True, outlasts_flight=False, needs_control=False),
}
"""Any other needs sticks or a mission, and is refused as by a PX4 without them."""
_MODE_COMMANDS = {
    mavlink.MAV_CMD_NAV_LOITER_UNLIM: Mode.HOLD,
    mavlink.MAV_CMD_NAV_LAND: Mode.LAND,
    mavlink.MAV_CMD_NAV_RETURN_TO_LAUNCH: Mode.RETURN,
}


class VehicleStatus(NamedTuple):
    """What a planner is shown, and is told at once when it changes."""

    mode: Mode
    intended_mode: Mode
    is_armed: bool
    is_airborne: bool
    is_healthy: bool
    """Scripts wait for this, so it holds from when they can be followed."""
    in_failsafe: bool


class VirtualCommander:
    """Takes the vehicle's views and a planner's wishes, and leaves what follows for the runner."""

    def __init__(self, setup: PlannerSetup) -> None:
        self.setup = setup
        self.site = Site(setup.origin)
        self.parameters = VirtualParameters(setup)
        self.navigator = Navigator(self.parameters)
        self.to_runner: deque[Note] = deque()
        self.setpoint: Note | None = None
        """The newest, for the runner."""
        self.texts: deque[str] = deque(maxlen=_MOST_WARNINGS)
        """Warnings for the planner."""
        self.is_planner_gone = False
        """For the link to set. A hover then lasts no longer than after a lost stream."""
        self.view: VehicleView
        self.has_view = False
        """Until the first one, nothing but `follow` and `warn` may be called."""
        self.now = 0.0
        """The wall clock, on which a planner lives. For the caller to set."""
        self._attitudes = AttitudeFollower(setup)
        self._mode = self._mode_after_flight = Mode.HOLD
        self._has_asked = False
        """For a mode or to arm."""
        self._has_chosen = False
        """A mode, which from then on is flown."""
        self._has_armed = False
        self._has_flown = False
        self._has_landed = False
        self._has_disarmed = False
        self._streaming_since = self._heard_at = self._offered_at = self._flown_at = -math.inf
        self._offered: LiveSetpoint | None = None
        self._takeoff_altitude = math.nan
        self._sinking_since = math.inf
        self._warned_at: dict[str, float] = {}

    @property
    def status(self) -> VehicleStatus:
        view = self.view
        is_armed = view.is_armed and not self._has_disarmed
        has_lost_stream = self._mode is Mode.OFFBOARD and self._has_flown and not self._is_streaming
        in_failsafe = view.is_followed and has_lost_stream and not self._has_landed
        # Our own hand-back passes through these. Any other is a pilot's or a failsafe's.
        if self._has_landed and (not is_armed or view.mode in (Mode.OFFBOARD, Mode.HOLD, Mode.LAND)):
            mode = self._mode if is_armed else self._mode_after_flight
        elif view.is_followed:
            mode = Mode.HOLD if in_failsafe else self._mode
        else:
            mode = Mode.HOLD if view.mode is Mode.OFFBOARD else view.mode
        intended = self._mode if in_failsafe else mode
        is_healthy = view.is_followed or self._has_landed
        return VehicleStatus(mode, intended, is_armed, view.is_airborne, is_healthy, in_failsafe)

    @property
    def is_parked(self) -> bool:
        """Whether the planner's landing is over, and the vehicle disarmed."""
        return self._has_landed and not self.view.is_armed

    def is_addressed(self, system: int, component: int, what: str) -> bool:
        """Whether a message with this target is for us."""
        if system not in (0, self.setup.system):
            self.warn(f"{what} for system {system} is ignored: this is system {self.setup.system}")
            return False
        return component in (0, COMPONENT)

    def follow(self, view: VehicleView) -> None:
        """Take in the vehicle's state, and fly the mode's legs."""
        if view.is_followed and not (self.has_view and self.view.is_followed):
            self.navigator.home = view.reference.position._replace(z=0.0)
        if view.origin and not self.setup.origin:
            self.site = Site(view.origin)
        self.view = view
        self.has_view = True
        rule = MODES[self._mode]
        if not (self._is_in_control and self._has_chosen and rule.legs):
            return
        setpoint = self.navigator.follow(view)
        has_arrived = self.navigator.has_arrived
        if has_arrived and rule.then:
            self._mode = rule.then
        if rule.lands or not (has_arrived and self.is_planner_gone):
            self._fly(setpoint, self.now)

    def offer(self, target: LiveSetpoint | AttitudeTarget, age: float = 0.0, is_signal: bool = True) -> None:
        """A setpoint of the planner's stream. Over ROS 2 it is not the `signal` that Offboard needs.

        Raises `ValueError` for one that cannot be flown.
        """
        if isinstance(target, AttitudeTarget):
            target.check()
            target = self._attitudes.setpoint_for(target, self.view, self.now - age)
        if is_signal:
            self._hear()
        before, self._offered = self._offered, target
        before_at, self._offered_at = self._offered_at, self.now - age
        # They are compared as text, since NaN differs from itself.
        if self._is_bare and before and not _keeps_on_the_ground(target) and repr(before) != repr(target):
            self._mode = Mode.OFFBOARD
            if not _keeps_on_the_ground(before):  # the motion began with it
                self.to_runner.append({"setpoint": before, "at": before_at})
        self._stream(age)

    def signal(self) -> None:
        """The stream lives. As in PX4, its last setpoint then holds until there is a new one."""
        self._hear()
        if self.now - self._flown_at > self.setup.timeout / 4.0:
            self._stream(0.0)

    def obey(self, command: int, parameters: Sequence[float]) -> int:
        """The MAV_RESULT of a command with its seven parameters."""
        first, second, third = (round(value) if math.isfinite(value) else 0 for value in parameters[:3])
        try:
            match command:
                case mavlink.MAV_CMD_COMPONENT_ARM_DISARM if first in (0, 1):
                    return self._arm() if first else self._disarm(second == _FORCE)
                case mavlink.MAV_CMD_DO_SET_MODE:
                    return self._choose(_mode_named(first, second, third))
                case mavlink.MAV_CMD_NAV_TAKEOFF:
                    return self._choose(Mode.TAKEOFF, self._take_off(parameters[6]))
                case mavlink.MAV_CMD_DO_REPOSITION:
                    return self._reposition(bool(second & 1), parameters[0], *parameters[3:])
                case mavlink.MAV_CMD_DO_CHANGE_ALTITUDE if self._mode is not Mode.HOLD:
                    return NOT_NOW
                case mavlink.MAV_CMD_DO_CHANGE_ALTITUDE:
                    return self._reposition(False, *[math.nan] * 4, parameters[0])
                case mavlink.MAV_CMD_DO_CHANGE_SPEED:
                    self.navigator.cruise_speed = parameters[1] if parameters[1] > 0.0 else None
                    return ACCEPTED
                case mavlink.MAV_CMD_RUN_PREARM_CHECKS:
                    return ACCEPTED
                case _ if command == _SET_NAV_STATE:
                    return self._choose(mode_of(first))
                case _ if command in _MODE_COMMANDS:
                    return self._choose(_MODE_COMMANDS[command])
        except ValueError as error:
            self.warn(f"the planner's command {command} is denied: {error}")
            return DENIED
        self.warn(f"the planner's command {command} is not supported")
        return UNSUPPORTED

    def warn(self, text: str) -> None:
        """Tell both the runner and the planner."""
        self._warned_at = {said: at for said, at in self._warned_at.items() if self.now - at < _REMINDER}
        if text not in self._warned_at and len(self._warned_at) < _MOST_WARNINGS:
            self._warned_at[text] = self.now
            self.to_runner.append({"warning": text})
            self.texts.append(text)

    @property
    def _is_in_control(self) -> bool:
        return self.view.is_followed and not self._has_landed

    @property
    def _is_streaming(self) -> bool:
        return self.now - self._heard_at < self.setup.timeout

    @property
    def _is_bare(self) -> bool:
        """Whether a stream could be flown, but has asked for nothing."""
        is_idle = not self._has_asked and self._mode is not Mode.OFFBOARD
        return is_idle and self._is_in_control and self._is_streaming

    def _hear(self) -> None:
        if self.now - self._heard_at > max(self.setup.timeout, _PRIMING):  # a slow stream is still one
            self._streaming_since = self.now
            self._offered = None
        self._heard_at = self.now

    def _stream(self, age: float) -> None:
        """Fly what is offered, if the mode allows."""
        if not (self._is_in_control and self._is_streaming):
            return
        offered = self._offered
        is_waiting = offered is None or (not self._has_flown and _keeps_on_the_ground(offered))
        has_outlasted_priming = self.now - self._streaming_since > _PRIMING
        if self._is_bare and has_outlasted_priming and (offered is None or not is_waiting):
            self._mode = Mode.OFFBOARD
        if self._mode is not Mode.OFFBOARD:
            if not self._has_chosen and self.now - self._streaming_since > _LONGEST_PRIMING:
                self.warn("setpoints come, but are not flown until Offboard is asked for")
            return
        if offered is None or is_waiting:
            self._fly(BRAKE, self.now)
            return
        self._has_flown = True
        self._fly(offered, self.now - age)

    def _fly(self, setpoint: LiveSetpoint, meant_for: float) -> None:
        max_speed = min(self.parameters["MPC_XY_VEL_MAX"], setpoint.max_speed or math.inf)
        self.setpoint = {"setpoint": setpoint._replace(max_speed=max_speed), "at": meant_for}
        self._flown_at = self.now
        may_land = self._has_chosen and MODES[self._mode].lands
        if not (may_land and self.view.reference.position.z > self.setup.floor and _sinks(setpoint)):
            self._sinking_since = math.inf
            return
        self._sinking_since = min(self._sinking_since, self.view.time)
        if self._mode is not Mode.OFFBOARD or self.view.time - self._sinking_since >= _LANDING_PROOF:
            self._has_landed = True
            self.setpoint = None
            rest = "the pilot" if self.setup.is_piloted else "PX4"
            self.to_runner.append({"end": f"the planner lands in {self._mode}: the rest is up to {rest}"})

    def _arm(self) -> int:
        if not self._is_in_control:
            return NOT_NOW
        self._has_asked = True
        if self._mode is Mode.OFFBOARD and not (self._is_streaming or self._has_armed or self._has_flown):
            self.warn("arming in Offboard is refused: no setpoints are streamed")
            return NOT_NOW
        self._has_armed = True
        return ACCEPTED

    def _disarm(self, is_forced: bool) -> int:
        """Granted only where it is so already, or where the runner is about to do it."""
        view = self.view
        if view.is_armed and (view.is_airborne or self.setup.is_piloted):
            self.warn(f"the planner may not disarm {'in the air' if view.is_airborne else 'for the pilot'}")
            return DENIED if is_forced else NOT_NOW
        self._has_disarmed = self._has_landed
        return ACCEPTED

    def _choose(self, mode: Mode, legs: list[LiveSetpoint] | None = None) -> int:
        rule = MODES.get(mode)
        if rule is None:
            self.warn(f"the planner may not choose {mode}")
            return NOT_NOW
        if self._is_in_control:
            self._has_asked = True
            # PX4 grants any mode while it is disarmed.
            if not (rule.legs or self._is_streaming) and (self._has_armed or self._has_flown):
                self.warn("Offboard is refused: no setpoints are streamed")
                return NOT_NOW
            self._start(mode, legs)
        elif not self._has_landed or (mode is not self._mode and rule.needs_control):
            return NOT_NOW
        elif self.view.is_airborne and not rule.lands:
            self.warn(f"{mode} comes too late: the vehicle has been handed back for its landing")
        self._mode = mode
        self._mode_after_flight = mode if rule.outlasts_flight else self._mode_after_flight
        return ACCEPTED

    def _start(self, mode: Mode, legs: list[LiveSetpoint] | None) -> None:
        """A mode that is asked for again goes on as it was."""
        is_new = mode is not self._mode or not self._has_chosen
        self._has_chosen = True
        if mode is Mode.TAKEOFF and is_new:
            legs = legs or self._take_off(math.nan)
        self._has_flown |= legs is not None
        own_legs = MODES[mode].legs
        if is_new:
            self.navigator.cruise_speed = None
            self._offered = None if mode is not self._mode else self._offered  # PX4 takes none from before
            self.navigator.start(
                legs or (own_legs(self.navigator, self.view) if own_legs else [BRAKE]), self.view
            )
        elif legs:
            self.navigator.start(legs, self.view)

    def _take_off(self, altitude: float) -> list[LiveSetpoint] | None:
        """Its legs, or None if it is under way. Only a simulation's first one may end below the hover."""
        before, self._takeoff_altitude = self._takeoff_altitude, altitude
        if self._mode is Mode.TAKEOFF and (altitude == before or not math.isfinite(altitude)):
            return None
        here = self.view.reference.position.z
        start = here if self._has_flown else 0.0
        down = self.site.origin.altitude - altitude
        down = down if math.isfinite(down) else start - self.parameters["MIS_TAKEOFF_ALT"]
        may_descend = down < start == 0.0 and not self.setup.is_piloted
        if down >= start:
            self.warn("the vehicle is higher than the take-off's altitude, which counts from sea level")
        return self.navigator.take_off(down if may_descend else min(down, here))

    def _reposition(self, changes_mode: bool, speed: float, heading: float, *place: float) -> int:
        if not (changes_mode or self._mode is Mode.HOLD):
            raise ValueError("it does not ask for Hold")
        if not self._is_in_control:
            return NOT_NOW
        latitude, longitude, altitude, heading = (
            value if math.isfinite(value) else math.nan for value in (*place, heading)
        )
        goal = self.site.position_of(latitude, longitude, altitude)
        if all(map(math.isnan, (*goal, heading))):  # this is how ground stations pause a flight
            legs = [BRAKE]
        else:
            legs = self.navigator.reposition(self.view, goal, heading)
        result = self._choose(Mode.HOLD, legs)
        self.navigator.cruise_speed = speed if speed > 0.0 else self.navigator.cruise_speed
        return result


def _mode_named(base_mode: int, main_mode: int, sub_mode: int) -> Mode:
    """Only the automatic modes have sub-modes that count."""
    if not base_mode & mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED or not 0 <= main_mode < 256:
        return Mode.OTHER
    return Mode.from_custom_mode(main_mode << 16 | (sub_mode << 24 if main_mode == AUTO else 0))


def _downward(setpoint: LiveSetpoint) -> tuple[int, float]:
    """The derivative that leads on the down axis, and its value."""
    for order, vector in enumerate((setpoint.position, setpoint.velocity, setpoint.acceleration)):
        if vector is not None and not math.isnan(vector[2]):
            return order, vector[2]
    return 0, math.nan


def _sinks(setpoint: LiveSetpoint) -> bool:
    order, value = _downward(setpoint)
    return value > _SINKING[order]


def _keeps_on_the_ground(setpoint: LiveSetpoint) -> bool:
    """Whether it asks for the ground's own height, or for less than half of a hover's thrust."""
    order, value = _downward(setpoint)
    return abs(value) < _ON_THE_GROUND if order == 0 else order == 2 and value > STANDARD_GRAVITY / 2.0
