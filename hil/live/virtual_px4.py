"""The PX4 that a planner sees over MAVLink, after PX4's receiver. It has no socket, and passes nothing on."""

import math
from collections import deque
from collections.abc import Callable, Sequence

from hil.live.commander import ACCEPTED, COMPONENT, DENIED, VehicleStatus, VirtualCommander
from hil.live.mavlink_targets import read_attitude_target, read_global_target, read_local_target
from hil.live.virtual_parameters import HEEDED
from hil.live.virtual_telemetry import STREAMS
from hil.px4.modes import main_and_sub_mode
from hil.px4.parameters import INT32, REAL32, from_wire, to_wire
from hil.px4.wire import Decoder, Encoder, Message, mavlink

_FAILED: int = mavlink.MAV_RESULT_FAILED
_USED_PARAMETERS = {
    mavlink.MAV_CMD_NAV_RETURN_TO_LAUNCH: (),
    mavlink.MAV_CMD_NAV_LAND: (1, 2, 4, 5, 6, 7),
    mavlink.MAV_CMD_NAV_TAKEOFF: (1, 4, 5, 6, 7),
    mavlink.MAV_CMD_DO_SET_MODE: (1, 2, 3),
    mavlink.MAV_CMD_DO_CHANGE_SPEED: (1, 2, 3),
    mavlink.MAV_CMD_COMPONENT_ARM_DISARM: (1, 2),
}
"""PX4 denies these commands unless their other parameters are zero or NaN."""
_NOT_GIVEN = 2**31 - 1
_PARAMETERS_AT_ONCE = 5
"""With each state, so that a list does not overflow the planner's socket."""


class VirtualPx4:
    """Takes a planner's bytes to a `VirtualCommander`, and leaves the frames that answer them."""

    def __init__(self, commander: VirtualCommander) -> None:
        self.to_planner: deque[bytes] = deque(maxlen=100)
        self.has_had_setpoint = False
        self.has_had_command = False
        self._commander = commander
        self._handlers: dict[str, Callable[[Message], None]] = {
            "SET_POSITION_TARGET_LOCAL_NED": self._take_target,
            "SET_POSITION_TARGET_GLOBAL_INT": self._take_target,
            "SET_ATTITUDE_TARGET": self._take_target,
            "COMMAND_LONG": self._take_long_command,
            "COMMAND_INT": self._take_whole_command,
            "SET_MODE": self._take_mode,
            "PARAM_REQUEST_LIST": self._list_parameters,
            "PARAM_REQUEST_READ": self._read_parameter,
            "PARAM_SET": self._set_parameter,
            "TIMESYNC": self._tell_time,
            "MISSION_REQUEST_LIST": self._answer_mission,
            "MISSION_CLEAR_ALL": self._answer_mission,
            "MISSION_COUNT": self._answer_mission,
            "SET_ACTUATOR_CONTROL_TARGET": self._refuse,
            "MANUAL_CONTROL": self._refuse,
        }
        self._decoder = Decoder([getattr(mavlink, f"MAVLINK_MSG_ID_{name}") for name in self._handlers])
        self._encode = Encoder(commander.setup.system, COMPONENT)
        self._periods = {identifier: stream.period for identifier, stream in STREAMS.items()}
        self._due = dict.fromkeys(STREAMS, -math.inf)
        self._unlisted: list[str] = []
        self._shown: VehicleStatus | None = None

    def tell_state(self) -> None:
        """Send what is due, now that the commander has a new view."""
        time = self._commander.view.time
        self._tell_news()
        for identifier, period in self._periods.items():
            if time >= self._due[identifier] and period < math.inf:
                self._due[identifier] = max(self._due[identifier] + period, time + period / 2.0)
                self._tell(identifier)
        for name in self._unlisted[:_PARAMETERS_AT_ONCE]:
            self._tell_parameter(name)
        del self._unlisted[:_PARAMETERS_AT_ONCE]

    def from_planner(self, data: bytes) -> None:
        if not self._commander.has_view:
            return
        for message in self._decoder.feed(data, datagram=True):
            kind = message.get_type()
            target = getattr(message, "target_system", 0), getattr(message, "target_component", 0)
            if self._commander.is_addressed(*target, kind):
                self._handlers[kind](message)
        self._tell_news()

    def _tell_news(self) -> None:
        texts, status = self._commander.texts, self._commander.status
        while texts:
            text = texts.popleft().encode()[:50]
            self._send(mavlink.MAVLink_statustext_message(mavlink.MAV_SEVERITY_WARNING, text))
        if status != self._shown:
            self._shown = status
            for name in ("HEARTBEAT", "SYS_STATUS", "EXTENDED_SYS_STATE"):
                self._tell(getattr(mavlink, f"MAVLINK_MSG_ID_{name}"))

    def _take_target(self, message: Message) -> None:
        commander = self._commander
        try:
            match message.get_type():
                case "SET_POSITION_TARGET_LOCAL_NED":
                    commander.offer(read_local_target(message, commander.view.state.attitude))
                case "SET_POSITION_TARGET_GLOBAL_INT":
                    commander.offer(read_global_target(message, commander.site))
                case _:
                    commander.offer(read_attitude_target(message))
        except ValueError as error:
            commander.warn(f"a setpoint was dropped: {error}")
        else:
            self.has_had_setpoint |= commander.view.is_followed

    def _take_long_command(self, message: Message) -> None:
        self._answer(message, message.command, [getattr(message, f"param{n}") for n in range(1, 8)])

    def _take_whole_command(self, message: Message) -> None:
        """As in PX4, the altitude counts from sea level in any frame."""
        place = [math.nan if part == _NOT_GIVEN else part / 1e7 for part in (message.x, message.y)]
        first = [getattr(message, f"param{n}") for n in range(1, 5)]
        self._answer(message, message.command, [*first, *place, message.z])

    def _take_mode(self, message: Message) -> None:
        mode = message.base_mode, *main_and_sub_mode(message.custom_mode)
        self._answer(message, mavlink.MAV_CMD_DO_SET_MODE, [*mode, *[math.nan] * 4])

    def _answer(self, message: Message, command: int, parameters: Sequence[float]) -> None:
        result = self._obey(command, parameters)
        self._send(mavlink.MAVLink_command_ack_message(command, result, 0, 0, *_sender(message)))

    def _obey(self, command: int, parameters: Sequence[float]) -> int:
        used = _USED_PARAMETERS.get(command, range(1, 8))
        for number, value in enumerate(parameters, 1):
            if number not in used and abs(value) > 0.0:
                self._commander.warn(
                    f"the planner's command {command} is denied: it has no parameter {number}"
                )
                return DENIED
        identifier = round(parameters[0]) if math.isfinite(parameters[0]) else 0
        match command:
            case mavlink.MAV_CMD_REQUEST_AUTOPILOT_CAPABILITIES:
                return self._tell(mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION)
            case mavlink.MAV_CMD_REQUEST_MESSAGE:
                return self._tell(identifier)
            case mavlink.MAV_CMD_SET_MESSAGE_INTERVAL:
                return self._set_period(identifier, parameters[1] / 1e6)
        self.has_had_command = True
        return self._commander.obey(command, parameters)

    def _set_period(self, identifier: int, period: float) -> int:
        """A negative one stops the stream, and zero is its default."""
        if identifier == mavlink.MAVLINK_MSG_ID_HEARTBEAT or identifier not in mavlink.mavlink_map:
            return _FAILED
        if identifier in STREAMS:
            default = STREAMS[identifier].period
            self._periods[identifier] = math.inf if period < 0.0 else period if period > 0.0 else default
            self._due[identifier] = -math.inf
        elif not period < 0.0:  # a script may stop at a refusal, though it never reads the stream
            self._commander.warn(
                f"the planner asks for {mavlink.mavlink_map[identifier].msgname}, which we lack"
            )
        return ACCEPTED

    def _list_parameters(self, _: Message) -> None:
        self._unlisted = list(self._commander.parameters.values)

    def _read_parameter(self, message: Message) -> None:
        names = list(self._commander.parameters.values)
        name = names[message.param_index] if 0 <= message.param_index < len(names) else message.param_id
        if name in names:
            self._tell_parameter(name)
        elif not name.startswith("_"):  # such as the hash that a ground station asks for
            self._commander.warn(f"the planner reads the parameter {name!a}, which we lack")

    def _set_parameter(self, message: Message) -> None:
        name = message.param_id
        try:
            if message.param_type not in (INT32, REAL32) or not (name.isascii() and name.isidentifier()):
                raise ValueError("PX4 has no such name or type")
            self._commander.parameters.set(name, from_wire(message.param_value, message.param_type))
        except ValueError as error:
            self._commander.warn(f"the parameter {name!a} is not set: {error}")
            return
        if name not in HEEDED:
            self._commander.warn(f"the planner's {name} is confirmed, but has no effect")
        self._tell_parameter(name)

    def _tell_parameter(self, name: str) -> None:
        values = self._commander.parameters.values
        place = len(values), list(values).index(name)
        self._send(mavlink.MAVLink_param_value_message(name.encode(), *to_wire(values[name]), *place))

    def _tell_time(self, message: Message) -> None:
        if message.tc1 == 0:
            self._send(mavlink.MAVLink_timesync_message(round(self._commander.view.time * 1e9), message.ts1))

    def _answer_mission(self, message: Message) -> None:
        """There is none, and none is taken."""
        sender, kind = _sender(message), message.mission_type
        if message.get_type() == "MISSION_REQUEST_LIST":
            self._send(mavlink.MAVLink_mission_count_message(*sender, 0, kind))
            return
        result = mavlink.MAV_MISSION_ACCEPTED
        if message.get_type() == "MISSION_COUNT" and message.count:
            result = mavlink.MAV_MISSION_UNSUPPORTED
            self._refuse(message)
        self._send(mavlink.MAVLink_mission_ack_message(*sender, result, kind))

    def _refuse(self, message: Message) -> None:
        self._commander.warn(f"the planner's {message.get_type()} is not flown")

    def _tell(self, identifier: int) -> int:
        """Send that message, if it is one of ours. Returns the MAV_RESULT."""
        if identifier not in STREAMS:
            return DENIED
        self._send(STREAMS[identifier].make(self._commander))
        return ACCEPTED

    def _send(self, message: Message) -> None:
        self.to_planner.append(self._encode(message))


def _sender(message: Message) -> tuple[int, int]:
    return message.get_srcSystem(), message.get_srcComponent()
