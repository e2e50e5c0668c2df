"""Our side of the offboard link, without sockets or clocks: messages and the time in, frames out."""

import math
from collections import deque

from gacore import Reference, to_euler
from hil.px4 import events
from hil.px4.clock import StreamTimes
from hil.px4.firmware import Setpoint
from hil.px4.messages import (
    AUTOPILOT_COMPONENT,
    IDENTITY,
    THRUST_BODY_SET,
    actuator_message,
    command_message,
    mode_message,
    request_message,
)
from hil.px4.modes import Mode
from hil.px4.outputs import ACTUATORS
from hil.px4.parameters import Value, same, to_wire
from hil.px4.requests import TRIES, Request, Requests
from hil.px4.timing import LinkTiming
from hil.px4.wire import Encoder, Message, mavlink, microseconds

ACCEPTED = 0
_HEARTBEAT_PERIOD, _PING_PERIOD = 0.5, 0.1
MODE_POLL_PERIOD = 0.05
"""PX4 sends its mode once a second, too seldom to notice a pilot in time, so it is asked."""
_URGENT_POLL_PERIOD = 0.008
"""When answers are overdue: so that a link that only loses some messages is not taken for a dead one."""
_IGNORE_ATTITUDE = 128
_IN_MOTOR_ORDER = (1, 18, 0)
"""Older firmware lists the speed controllers by their outputs, which need not be in the motors' order."""


class Client:
    """A MAVLink client of one PX4: what it has told us, and what we have to send.

    Locks on to one PX4 and from then on hears no other sender.
    """

    def __init__(self, *, shared_clock: bool, ground_station: bool, system: int | None = None) -> None:
        """As a `ground_station` we get PX4's texts, but would hide the loss of a real one from it."""
        self.system: int | None = None
        self.other_systems: set[int] = set()
        """Other PX4s heard on the link."""
        self.heartbeat = events.Heartbeat(False, False, Mode.OTHER, False)
        self.estimate: events.Estimate | None = None
        """The newest usable one, with its time on our clock."""
        self.unusable: str | None = None
        """Why the last ODOMETRY was not usable."""
        self.estimates = 0
        self.airborne = False
        self.thrust_target: float | None = None
        self.home_down = 0.0
        self.landmark: events.Landmark | None = None
        self.battery: float | None = None
        self.has_transmitter = False
        self.gimbal_owner: tuple[int, int] | None = None
        """Who has primary control of the gimbal. None while PX4's gimbal module has not been heard."""
        self.estimator: events.EstimatorHealth | None = None
        self.position_at = -math.inf
        """When the estimator last reported a position."""
        self.version: events.Version | None = None
        self.parameters: dict[str, Value] = {}
        self.parameter_total = self.parameters_heard = 0
        self.texts: list[tuple[int, str]] = []
        """Severity and text. The reader empties it."""
        self.recent_texts: deque[str] = deque(maxlen=50)
        self.outputs: events.Outputs | None = None
        self.pulses: tuple[int, ...] = ()
        """Those of the first bank of outputs (us), when PX4 last told them."""
        self.motor_speeds: dict[int, int] = {}
        """rpm, by the motor's index, where the speed controllers report it."""
        self.last_heard = self.heartbeat_at = -math.inf
        self.answered_at = -math.inf
        """When PX4 last showed that it hears us."""
        self.heard = 0
        self.poll_period = MODE_POLL_PERIOD
        self.timing = LinkTiming(shared_clock)
        self.outbox: list[bytes] = []
        self.encode = Encoder(*IDENTITY)
        self._wanted_system = system
        self._type = mavlink.MAV_TYPE_GCS if ground_station else mavlink.MAV_TYPE_ONBOARD_CONTROLLER
        self._requests = Requests()
        self._writing: dict[str, Value] = {}
        self._chunks = (0, "")
        self._state_times, self._echo_times = StreamTimes(), StreamTimes()
        self._last_heartbeat = self.heartbeat
        self._follows_mode = False
        self._mode_order: tuple[Mode, Mode] | None = None
        """The mode in which we last gave an order and the one ordered, until a heartbeat shows either."""
        self._next_heartbeat = self._next_ping = self._next_poll = self._ticked_at = -math.inf

    @property
    def autopilot_time(self) -> float:
        return max(self._state_times.newest, self._echo_times.newest)

    @property
    def rebooted(self) -> bool:
        return self._state_times.rebooted or self._echo_times.rebooted

    @property
    def knows_mode(self) -> bool:
        """Whether a heartbeat has come since the last tick, and none has cast doubt on it."""
        return self.heartbeat_at >= self._ticked_at and self._last_heartbeat == self.heartbeat

    @property
    def has_position(self) -> bool:
        return self.estimator is not None and self.estimator.has_position

    @property
    def has_global_position(self) -> bool:
        """Whether the estimator has a global position, as Hold and Return need."""
        return (
            self.estimator is not None and self.estimator.has_position and self.estimator.has_global_position
        )

    def handle(self, message: Message, now: float) -> None:
        if message.get_srcComponent() != AUTOPILOT_COMPONENT:
            return
        sender, event = message.get_srcSystem(), events.parse(message)
        if sender != self.system:
            if not (isinstance(event, events.Heartbeat) and event.is_px4):
                return
            if self.system is not None or self._wanted_system not in (None, sender):
                self.other_systems.add(sender)
                return
            self.system = sender
        self.last_heard = now
        self.heard += 1
        self._take(event, now)

    def _take(self, event: events.Event, now: float) -> None:
        match event:
            case events.Estimate():
                self._take_estimate(event, now)
            case events.Outputs():
                self.outputs = event
            case events.Echo():
                self._echo_times.believes(event.autopilot_time, now, self.timing.offset)
                if event.token is not None:
                    self.answered_at = now
                    self.timing.hear(event.token, event.autopilot_time, now)
            case events.Acknowledgement() if event.addressee in (IDENTITY, (0, 0)):
                self.answered_at = now
                if event.result != mavlink.MAV_RESULT_IN_PROGRESS:
                    self._requests.answer(event.command, event.result)
            case events.Heartbeat():
                self._take_heartbeat(event, now)
            case events.UnusableEstimate():
                self.unusable = event.why
            case events.Parameter() if event.name != "_HASH_CHECK":
                self._take_parameter(event)
            case events.TextChunk():
                self._take_text(event)
            case events.Version():
                self.version = event
                self._requests.answer("version", event)
            case events.Airborne():
                self.airborne = event.airborne
            case events.ThrustTarget() if 0.0 <= event.thrust <= 1.0:
                self.thrust_target = event.thrust
            case events.Home() if math.isfinite(event.down):
                self.home_down = event.down
            case events.Landmark() if math.isfinite(sum(event.position)):
                self.landmark = event
            case events.SystemStatus():
                self.battery, self.has_transmitter = event
            case events.Pulses() if event.bank == 0:
                self.pulses = event.widths
            case events.MotorSpeeds() if self.version and self.version.release >= _IN_MOTOR_ORDER:
                self.motor_speeds.update(enumerate(event.speeds, event.first))
            case events.GimbalStatus():
                self.gimbal_owner = event.owner
            case events.EstimatorHealth():
                self.estimator = event
                self.position_at = now if event.has_position else self.position_at

    def _take_heartbeat(self, heartbeat: events.Heartbeat, now: float) -> None:
        before, self._last_heartbeat = self._last_heartbeat, heartbeat
        order = self._mode_order
        if not order or not heartbeat.armed or heartbeat.mode in order or heartbeat.failsafe:
            self._mode_order = None
        elif heartbeat == before:  # the pilot's switch crossed our order
            self._mode_order = None
            self.send(mode_message(self.system or 0, heartbeat.custom_mode))
        # We give the vehicle up on a change of mode, so a second heartbeat must show it too.
        if self._follows_mode and heartbeat not in (self.heartbeat, before):
            self.ask_for_heartbeat()
        else:
            self.heartbeat, self.heartbeat_at = heartbeat, now

    def _take_estimate(self, estimate: events.Estimate, now: float) -> None:
        offset = self.timing.offset
        if self._state_times.believes(estimate.time, now, offset) and offset is not None:
            self.unusable = None
            self.estimate = estimate._replace(time=estimate.time - offset) if offset else estimate
            self.estimates += 1

    def _take_parameter(self, parameter: events.Parameter) -> None:
        name, value, self.parameter_total = parameter
        self.parameters[name] = value
        self.parameters_heard += 1
        self._requests.answer(("read", name), value)
        if name in self._writing and same(value, self._writing[name]):
            self._requests.answer(("write", name), value)

    def _take_text(self, chunk: events.TextChunk) -> None:
        text = (self._chunks[1] if chunk.identifier == self._chunks[0] else "") + chunk.text
        unfinished = chunk.identifier != 0 and len(chunk.text) == 50 and len(text) < 1000
        self._chunks = (chunk.identifier, text if unfinished else "")
        if not unfinished:
            text = "".join(filter(str.isprintable, text)).strip()
            self.recent_texts.append(text)
            self.texts.append((chunk.severity, text))
            del self.texts[:-100]

    def tick(self, now: float, follow_mode: bool = False) -> None:
        """Queue whatever is due. To `follow_mode` of a disarmed PX4 too, it is asked for its heartbeat."""
        if now < self._ticked_at:  # our clock has just been set to the autopilot's
            self._next_heartbeat = self._next_ping = self._next_poll = now
            self.timing.forget()
        self._ticked_at = now
        if now >= self._next_heartbeat:  # from the start, since a UDP server answers only those it has heard
            self._next_heartbeat = now + _HEARTBEAT_PERIOD
            self.send(
                mavlink.MAVLink_heartbeat_message(
                    self._type, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, mavlink.MAV_STATE_ACTIVE, 3
                )
            )
        if self.system is None:
            return
        if now >= self._next_ping:
            self._next_ping = now + _PING_PERIOD
            self.outbox.append(self.encode.fields(mavlink.MAVLINK_MSG_ID_TIMESYNC, 0, self.timing.ask(now)))
        self._follows_mode = follow_mode or self.heartbeat.armed
        if self._follows_mode and now >= self._next_poll:
            overdue = now - self.answered_at > 1.5 * self.poll_period
            if overdue:  # if they are late rather than lost, the first answers must tell by how much
                self._next_ping = now
            self._next_poll = now + (_URGENT_POLL_PERIOD if overdue else self.poll_period)
            self.ask_for_heartbeat()
        for message in self._requests.due(now, self.timing.round_trip):
            self.send(message)

    def send(self, message: Message) -> None:
        self.outbox.append(self.encode(message))

    def command(self, command: int, *arguments: float, tries: int = TRIES) -> Request:
        """Send a command until it is answered. The answer is a MAV_RESULT."""
        return self._requests.add(command, command_message(self.system or 0, command, *arguments), tries)

    def ask_for_mode(self, mode: Mode) -> bool:
        """Ask for a flight mode, but only on a heartbeat that has just come. Returns whether it was asked.

        A blind order or a repeat could overrule a pilot. So could this one, if the pilot's switch crosses it
        on the wire: two heartbeats that are asked for just ahead of it show that, and the switch is put back.
        """
        if self.knows_mode:
            self._mode_order = self.heartbeat.mode, mode
            self.ask_for_heartbeat()
            self.ask_for_heartbeat()
            self.send(mode_message(self.system or 0, mode.custom_mode))
        return self.knows_mode

    def prompt_commander(self) -> None:
        """Have PX4 choose its controllers again, as after any command. Otherwise it takes up to 0.5 s."""
        self.send(actuator_message(self.system or 0, [math.nan] * len(ACTUATORS)))  # this moves nothing

    def ask_for_heartbeat(self) -> None:
        request = (mavlink.MAV_CMD_REQUEST_MESSAGE, 0, mavlink.MAVLINK_MSG_ID_HEARTBEAT)
        self.outbox.append(
            self.encode.fields(
                mavlink.MAVLINK_MSG_ID_COMMAND_LONG, self.system or 0, AUTOPILOT_COMPONENT, *request
            )
        )

    def ask_for_version(self) -> Request:
        message = request_message(self.system or 0, mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION)
        return self._requests.add("version", message)

    def ask_for_all_parameters(self) -> None:
        self.send(mavlink.MAVLink_param_request_list_message(self.system, AUTOPILOT_COMPONENT))

    def read_parameter(self, name: str, tries: int = TRIES) -> Request:
        """Ask for a parameter. PX4 does not answer for a name that it lacks."""
        message = mavlink.MAVLink_param_request_read_message(
            self.system, AUTOPILOT_COMPONENT, name.encode(), -1
        )
        return self._requests.add(("read", name), message, tries)

    def write_parameter(self, name: str, value: Value) -> Request:
        self._writing[name] = value
        message = mavlink.MAVLink_param_set_message(
            self.system, AUTOPILOT_COMPONENT, name.encode(), *to_wire(value)
        )
        return self._requests.add(("write", name), message)

    def send_rates(self, now: float, setpoint: Setpoint, sideways: tuple[float, float] | None = None) -> None:
        """`sideways` is the thrust's x and y. With those, firmware before v1.18 would read no thrust."""
        self.outbox.append(
            self.encode.fields(
                mavlink.MAVLINK_MSG_ID_SET_ATTITUDE_TARGET,
                _boot_ms(now),
                self.system or 0,
                AUTOPILOT_COMPONENT,
                _IGNORE_ATTITUDE | (THRUST_BODY_SET if sideways else 0),
                *(1.0, 0.0, 0.0, 0.0),
                *setpoint.rate,
                setpoint.thrust,
                *((*sideways, -setpoint.thrust) if sideways else ()),
            )
        )

    def send_torque(self, now: float, setpoint: Setpoint) -> None:
        """Send SET_ACTUATOR_CONTROL_TARGET.

        Only PX4 up to v1.13 hears this, and not in lockstep. Others ignore it without a word.
        """
        controls = (*setpoint.torque, setpoint.thrust, 0.0, 0.0, 0.0, 0.0)
        self.send(
            mavlink.MAVLink_set_actuator_control_target_message(
                microseconds(now), 0, self.system, AUTOPILOT_COMPONENT, controls
            )
        )

    def send_position(self, now: float, reference: Reference) -> None:
        """Send a setpoint for PX4's own position controller, with all the feedforward that it takes."""
        motion, preferred = reference.motion, reference.preferred
        self.send(
            mavlink.MAVLink_set_position_target_local_ned_message(
                _boot_ms(now),
                self.system,
                AUTOPILOT_COMPONENT,
                mavlink.MAV_FRAME_LOCAL_NED,
                0,
                *motion.position,
                *motion.velocity,
                *motion.acceleration,
                to_euler(preferred.attitude).yaw,
                preferred.rate.e12,
            )
        )


def _boot_ms(now: float) -> int:
    return microseconds(now) // 1000 % 2**32
