"""The PX4 that a planner sees. It tells our vehicle's state, and takes nothing from it but setpoints.

An offboard script arms, takes off and asks for Offboard. Our vehicle is flying by then, so those commands
are granted and change nothing. No command is passed on to the autopilot.
"""

import math
from collections import deque
from collections.abc import Sequence

from hil.live.position_targets import read_target
from hil.live.virtual_telemetry import STREAMS, VehicleView
from hil.processes import Note
from hil.px4.modes import Mode
from hil.px4.wire import Decoder, Encoder, Message, mavlink
from hil.setpoints import LiveSetpoint

_ACCEPTED = mavlink.MAV_RESULT_ACCEPTED
_NOT_NOW = mavlink.MAV_RESULT_TEMPORARILY_REJECTED
_DENIED = mavlink.MAV_RESULT_DENIED
_MODE_COMMANDS = {
    mavlink.MAV_CMD_NAV_TAKEOFF: Mode.TAKEOFF,
    mavlink.MAV_CMD_NAV_LOITER_UNLIM: Mode.HOLD,
    mavlink.MAV_CMD_NAV_LAND: Mode.LAND,
    mavlink.MAV_CMD_NAV_RETURN_TO_LAUNCH: Mode.RETURN,
}
_NOT_FLOWN = (
    mavlink.MAVLINK_MSG_ID_SET_POSITION_TARGET_GLOBAL_INT,
    mavlink.MAVLINK_MSG_ID_SET_ATTITUDE_TARGET,
    mavlink.MAVLINK_MSG_ID_SET_ACTUATOR_CONTROL_TARGET,
    mavlink.MAVLINK_MSG_ID_MANUAL_CONTROL,
    mavlink.MAVLINK_MSG_ID_MISSION_COUNT,
)
_HEARD = (
    mavlink.MAVLINK_MSG_ID_SET_POSITION_TARGET_LOCAL_NED,
    mavlink.MAVLINK_MSG_ID_COMMAND_LONG,
    mavlink.MAVLINK_MSG_ID_COMMAND_INT,
    mavlink.MAVLINK_MSG_ID_SET_MODE,
    mavlink.MAVLINK_MSG_ID_PARAM_SET,
    *_NOT_FLOWN,
)
_TAKEOFF_HEIGHT = "MIS_TAKEOFF_ALT"
_BRAKE = LiveSetpoint(velocity=(0.0, 0.0, 0.0))
_REMINDER = 5.0
"""Seconds before the same warning is given again."""
_MOST_WARNINGS = 10
"""In that time, since a flood may bring any number of different ones."""


class VirtualPx4:
    """Takes a planner's bytes and the runner's notes, and leaves what answers them in three places."""

    def __init__(self, home: Sequence[float], is_piloted: bool) -> None:
        """`home` is a latitude, a longitude and an altitude."""
        self.to_planner: deque[bytes] = deque(maxlen=100)
        self.to_runner: deque[Note] = deque()
        self.setpoint: Note | None = None
        """The newest, for the runner."""
        self.has_had_setpoint = False
        self._home = home
        self._is_piloted = is_piloted
        self._decoder = Decoder(_HEARD)
        self._encode = Encoder(1, mavlink.MAV_COMP_ID_AUTOPILOT1)
        self._state: Note = {}
        self._mode = Mode.HOLD
        self._is_paused = False
        """The planner has left Offboard by itself."""
        self._due = dict.fromkeys(STREAMS, -math.inf)
        self._warned_at: dict[str, float] = {}

    def from_runner(self, state: Note, now: float) -> None:
        """`state` is a `flight_note`, with the vehicle's `place` and whether the planner `is_followed`."""
        flags = "armed", "airborne", "is_followed"
        has_changed = any(state[flag] != self._state.get(flag) for flag in flags)
        self._state = state
        if not state["is_followed"] and self._mode is Mode.OFFBOARD:
            self._mode = Mode.HOLD
        for identifier, stream in STREAMS.items():
            if has_changed or now >= self._due[identifier]:
                self._due[identifier] = now + stream.period
                self._tell(identifier)

    def from_planner(self, data: bytes, now: float) -> None:
        if not self._state:
            return
        for message in self._decoder.feed(data, datagram=True):
            match message.get_type():
                case _ if message.get_msgId() in _NOT_FLOWN:
                    self.warn(f"the planner's {message.get_type()} is not flown", now)
                case "SET_POSITION_TARGET_LOCAL_NED":
                    self._take_target(message, now)
                case "SET_MODE":
                    self._change_mode(Mode.from_custom_mode(message.custom_mode), now)
                case "PARAM_SET":
                    self._refuse_parameter(message, now)
                case _:
                    self._answer_command(message, now)

    def warn(self, text: str, now: float) -> None:
        """Tell both the runner and the planner."""
        self._warned_at = {said: at for said, at in self._warned_at.items() if now - at < _REMINDER}
        if text not in self._warned_at and len(self._warned_at) < _MOST_WARNINGS:
            self._warned_at[text] = now
            self.to_runner.append({"warning": text})
            self._send(mavlink.MAVLink_statustext_message(mavlink.MAV_SEVERITY_WARNING, text.encode()[:50]))

    def _take_target(self, message: Message, now: float) -> None:
        estimate = self._state["estimate"]
        try:
            setpoint = read_target(message, *(estimate.get(name, 0.0) for name in ("roll", "pitch", "yaw")))
        except ValueError as error:
            self.warn(f"a setpoint was dropped: {error}", now)
            return
        if self._state["is_followed"] and not self._is_paused:
            self.has_had_setpoint = True
            self.setpoint = {"setpoint": setpoint, "at": now}
            self._enter(Mode.OFFBOARD)

    def _answer_command(self, message: Message, now: float) -> None:
        result = self._obey(message, now)
        sender = message.get_srcSystem(), message.get_srcComponent()
        self._send(mavlink.MAVLink_command_ack_message(message.command, result, 0, 0, *sender))

    def _obey(self, message: Message, now: float) -> int:
        """The MAV_RESULT."""
        command = message.command
        first, second, third = (
            round(value) if math.isfinite(value) else 0
            for value in (message.param1, message.param2, message.param3)
        )
        if command == mavlink.MAV_CMD_REQUEST_AUTOPILOT_CAPABILITIES:
            return self._tell(mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION)
        if command in (mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAV_CMD_SET_MESSAGE_INTERVAL):
            return self._tell(first)
        if command == mavlink.MAV_CMD_COMPONENT_ARM_DISARM:
            return self._arm() if first else self._disarm(now)
        if command == mavlink.MAV_CMD_DO_SET_MODE:
            return self._change_mode(Mode.from_custom_mode(second << 16 | third << 24), now)
        if command in _MODE_COMMANDS:
            return self._change_mode(_MODE_COMMANDS[command], now)
        self.warn(f"the planner's command {command} is not passed on", now)
        return int(mavlink.MAV_RESULT_UNSUPPORTED)

    def _arm(self) -> int:
        return int(_ACCEPTED if self._state["is_followed"] else _NOT_NOW)

    def _disarm(self, now: float) -> int:
        """Granted only where it is so already, or where the runner is about to do it."""
        if self._state["armed"] and (self._state["airborne"] or self._is_piloted):
            self.warn("the planner may not disarm", now)
            return int(_DENIED)
        return int(_ACCEPTED)

    def _change_mode(self, mode: Mode, now: float) -> int:
        if mode in (Mode.LAND, Mode.RETURN) and not self._is_piloted:
            if self._mode is not Mode.LAND:
                self.to_runner.append({"end": f"the planner has asked for {mode}: landing here"})
            self._is_paused = True
            self._enter(Mode.LAND)
        elif mode in (Mode.HOLD, Mode.TAKEOFF, Mode.POSITION):
            if self._mode is Mode.OFFBOARD:
                self._is_paused = True
                self.setpoint = {"setpoint": _BRAKE, "at": now} if self.has_had_setpoint else None
                self._enter(Mode.HOLD)
        elif mode is not Mode.OFFBOARD:
            self.warn(f"the planner may not choose {mode}", now)
            return int(_DENIED)
        elif self._state["is_followed"] and self._mode is not Mode.LAND:
            self._is_paused = False
            self._enter(Mode.OFFBOARD)
        else:
            return int(_NOT_NOW)
        return int(_ACCEPTED)

    def _refuse_parameter(self, message: Message, now: float) -> None:
        """Scripts set the take-off height as a matter of course, and stop if that is not confirmed."""
        if message.param_id != _TAKEOFF_HEIGHT:
            self.warn("the planner may not set parameters", now)
            return
        self.warn("the planner's take-off height is not used: the vehicle is in the air already", now)
        echo = _TAKEOFF_HEIGHT.encode(), message.param_value, message.param_type, 1, 0
        self._send(mavlink.MAVLink_param_value_message(*echo))

    def _enter(self, mode: Mode) -> None:
        if mode is not self._mode:
            self._mode = mode
            self._tell(mavlink.MAVLINK_MSG_ID_HEARTBEAT)

    def _tell(self, identifier: int) -> int:
        """Send that message, if it is one of ours. Returns the MAV_RESULT."""
        if identifier not in STREAMS:
            return int(_DENIED)
        self._send(STREAMS[identifier].make(VehicleView(self._state, self._mode, self._home)))
        return int(_ACCEPTED)

    def _send(self, message: Message) -> None:
        self.to_planner.append(self._encode(message))
