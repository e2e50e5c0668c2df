"""The stand-in's links, without sockets. It copies PX4's refusals and silences too."""

import math
from collections.abc import Callable, Mapping

from gacore import ZERO_VECTOR, Bivector, State, Vector, from_quaternion, to_quaternion
from gacore.limits import clamp
from hil.parameters.files import shipped_values
from hil.px4.allocator import starts_as_vtol
from hil.px4.events import STAND_IN_BUILD
from hil.px4.firmware import takes_thrust_vector
from hil.px4.messages import THRUST_BODY_SET
from hil.px4.modes import Mode
from hil.px4.outputs import FIRST_ACTUATOR, FIRST_MOTOR, TESTED_FUNCTIONS
from hil.px4.parameters import Value, from_wire, to_wire
from hil.px4.wire import Decoder, Encoder, Message, mavlink, microseconds
from hil.standin.board import Board
from hil.standin.commander import Commander, DirectActuators, RateSetpoint
from hil.standin.defaults import STOCK
from hil.standin.gimbal import Gimbal
from hil.standin.position_loop import PositionSetpoint
from hil.standin.xrce_client import XrceClient

_EARTH_RADIUS = 6_371_000.0
_FIRST_OUTPUT = 0.06
"""PX4 too gives no outputs while it boots."""
_MAGNETOMETER_FIELDS = 0b111000000
_ROUNDING = Vector(0.0056, 0.0056, 0.0005)
"""m. The most by which the true state's place is rounded."""
_KEPT_AHEAD = 0.96
"""In each step. The velocity is rounded too, so it only smooths the place's steps, over 0.1 s."""
_UNKNOWN_COVARIANCES = (math.nan,) * 42
_AUTOSAVE_DELAY = 2.0
"""Seconds, at the most."""
_POSITION_KNOWN = 0b101111
_ANSWERED_BY_MAVLINK = (mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAV_CMD_SET_MESSAGE_INTERVAL)
_ITSELF = (1, 1)
_IN_LOCKSTEP = 1
"""The flags of HIL_ACTUATOR_CONTROLS."""


class StandIn:
    """A small imitation of PX4. Feed it bytes, then send what it has left in `to_simulator` and `to_link`."""

    def __init__(self, parameters: Mapping[str, Value] | None = None, serial_number: int = 1) -> None:
        """It boots with these parameters on top of a stock PX4's."""
        # Those of our parameter files that it does not act on, it only stores.
        stored = {
            name: value * 0
            for file in ("hitl", "sitl", "px4-tuned", "mocap")
            for name, value in shipped_values(file).items()
        }
        self.parameters: dict[str, Value] = stored | STOCK | dict(parameters or {})
        self.to_simulator: list[bytes] = []
        self.to_link: list[bytes] = []
        self._now = 0.0
        self._encode = Encoder(*_ITSELF)
        self._origin: tuple[int, int, int] | None = None
        self._start = ZERO_VECTOR
        """Where the first true state is in the frame of the poses."""
        self._travelled = ZERO_VECTOR
        self._sampled = self._field = 0.0
        self._ground_station = False
        self.serial_number = serial_number
        self._unstored: dict[str, Value] = {}
        """The stored value of each parameter that has been set since."""
        self._autosave_at = math.inf
        self.xrce = XrceClient(
            lambda *command: self.commander.take_motors(*command),
            lambda: self.commander.take_setpoint(DirectActuators()),
        )
        self.boot()
        self._handlers: dict[int, Callable[[Message], None]] = {
            mavlink.MAVLINK_MSG_ID_HIL_SENSOR: self._on_sensors,
            mavlink.MAVLINK_MSG_ID_HIL_GPS: self._on_gps,
            mavlink.MAVLINK_MSG_ID_VISION_POSITION_ESTIMATE: self._on_pose,
            mavlink.MAVLINK_MSG_ID_HIL_STATE_QUATERNION: self._on_truth,
            mavlink.MAVLINK_MSG_ID_HEARTBEAT: self._on_heartbeat,
            mavlink.MAVLINK_MSG_ID_TIMESYNC: self._on_timesync,
            mavlink.MAVLINK_MSG_ID_COMMAND_LONG: self._on_command,
            mavlink.MAVLINK_MSG_ID_PARAM_SET: self._on_parameter_set,
            mavlink.MAVLINK_MSG_ID_PARAM_REQUEST_READ: lambda message: self._send_parameter(message.param_id),
            mavlink.MAVLINK_MSG_ID_PARAM_REQUEST_LIST: self._on_parameter_list,
            mavlink.MAVLINK_MSG_ID_SET_ATTITUDE_TARGET: self._on_rates,
            mavlink.MAVLINK_MSG_ID_GIMBAL_MANAGER_SET_ATTITUDE: self._on_gimbal,
            mavlink.MAVLINK_MSG_ID_MANUAL_CONTROL: lambda m: self.commander.take_sticks((m.x, m.y, m.z, m.r)),
            mavlink.MAVLINK_MSG_ID_SET_POSITION_TARGET_LOCAL_NED: self._on_position,
        }
        self._simulator_decoder, self._link_decoder = Decoder(self._handlers), Decoder(self._handlers)
        self._messages: dict[int, Callable[[], Message | bytes | None]] = {
            mavlink.MAVLINK_MSG_ID_HEARTBEAT: self._heartbeat,
            mavlink.MAVLINK_MSG_ID_ODOMETRY: self._odometry,
            mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: self._landed_state,
            mavlink.MAVLINK_MSG_ID_ATTITUDE_TARGET: self._attitude_target,
            mavlink.MAVLINK_MSG_ID_ESTIMATOR_STATUS: self._estimator_status,
            mavlink.MAVLINK_MSG_ID_SYS_STATUS: self._system_status,
            mavlink.MAVLINK_MSG_ID_GIMBAL_MANAGER_STATUS: self._gimbal_status,
            mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION: self._version,
            mavlink.MAVLINK_MSG_ID_SERVO_OUTPUT_RAW: lambda: mavlink.MAVLink_servo_output_raw_message(
                0, 0, *self.board.pulses
            ),
        }
        self._periods = dict(zip(self._messages, (1.0, 1 / 30, 0.2, 0.1, 1.0, 1.0, 2.0), strict=False))
        self._due = dict.fromkeys(self._messages, 0.0)

    def boot(self) -> None:
        """Start again with the parameters that are stored, as a board does. The clock runs on."""
        self.parameters.update(self._unstored)
        self._store()
        if self.parameters["SYS_HITL"]:
            self.parameters["GPS_1_CONFIG"] = 0
        self.gimbal = Gimbal(self.parameters) if self.parameters["MNT_MODE_IN"] >= 0 else None
        self.commander = Commander(self.parameters, self.gimbal.level if self.gimbal else lambda: None)
        self.board = Board(self.parameters)
        self._is_vtol = starts_as_vtol(self.parameters)
        self._actuators: dict[int, float] = {}
        self._tests: dict[int, tuple[float, float]] = {}
        """The value and the end of each function's actuator test."""

    def from_simulator(self, data: bytes) -> None:
        for message in self._simulator_decoder.feed(data):
            self._handlers[message.get_msgId()](message)

    def from_link(self, data: bytes) -> None:
        for message in self._link_decoder.feed(data, datagram=True):
            if getattr(message, "target_system", 0) in (0, 1):
                self._handlers[message.get_msgId()](message)

    def _send(self, message: Message | bytes | None) -> None:
        if message is not None:
            self.to_link.append(message if isinstance(message, bytes) else self._encode(message))

    def _on_sensors(self, message: Message) -> None:
        self._now, commander = message.time_usec / 1e6, self.commander
        if message.fields_updated & _MAGNETOMETER_FIELDS and message.xmag != self._field:
            self._field, commander.last_new_field = message.xmag, self._now
        if self._now >= self._autosave_at:
            self._store()
        gyro = Bivector(message.xgyro, message.ygyro, message.zgyro)
        self.xrce.read()
        throttles = commander.step(self._now, gyro, self.xrce.thrust)
        self.xrce.step(self._now, gyro, commander.control_mode, commander.control_mode_at == self._now)
        if self._now < _FIRST_OUTPUT:
            return
        if commander.armed:
            values = dict(enumerate(throttles, FIRST_MOTOR)) | self._actuators
            servos = self.board.servo_motors
            if commander.control_mode.allocates:
                values |= zip(servos.functions, servos.outputs(commander.servo_inputs), strict=True)
            if self.gimbal and commander.mode is Mode.POSITION_SLOW:
                self.gimbal.owner = _ITSELF
            values |= self.gimbal.values(self._now) if self.gimbal else {}
        else:
            values = {function: value for function, (value, end) in self._tests.items() if self._now < end}
        channels = self.board.channels(values, terminated=commander.mode is Mode.TERMINATION)
        armed = mavlink.MAV_MODE_FLAG_SAFETY_ARMED if commander.armed else 0
        outputs = (message.time_usec, *channels, armed, _IN_LOCKSTEP)
        self.to_simulator.append(self._encode.fields(mavlink.MAVLINK_MSG_ID_HIL_ACTUATOR_CONTROLS, *outputs))
        for identifier, period in self._periods.items():
            if self._now >= self._due[identifier] - 1e-6:
                self._due[identifier] = self._now + period
                self._send(self._messages[identifier]())
        while commander.warnings:
            self._say(commander.warnings.pop(0))

    def _on_gps(self, _: Message) -> None:
        self.commander.last_fix = self._now

    def _on_pose(self, message: Message) -> None:
        commander = self.commander
        if self.parameters["EKF2_EV_CTRL"]:
            if commander.last_pose == -math.inf:
                self._start += Vector(message.x, message.y, message.z) - commander.state.position
            commander.last_pose = self._now

    def _on_truth(self, message: Message) -> None:
        """Take the true state for the estimate.

        This stands for the estimator. It comes after the sensors, so the state is a step old, as PX4's.
        """
        self._origin = latitude, longitude, altitude = self._origin or (message.lat, message.lon, message.alt)
        north = math.radians((message.lat - latitude) / 1e7)
        east = math.remainder(math.radians((message.lon - longitude) / 1e7), math.tau)
        east *= math.cos(math.radians(message.lat / 1e7))
        rounded = (north * _EARTH_RADIUS, east * _EARTH_RADIUS, (altitude - message.alt) / 1e3)
        velocity = Vector(message.vx / 100, message.vy / 100, message.vz / 100)
        # The message rounds the place to a centimetre, and each such step would kick the motors.
        ahead = self._travelled + velocity * (message.time_usec / 1e6 - self._sampled)
        self._travelled = Vector(*map(_smoothed, rounded, ahead, _ROUNDING))
        self._sampled, self.commander.state = (
            message.time_usec / 1e6,
            State(
                self._start + self._travelled,
                velocity,
                from_quaternion(message.attitude_quaternion),
                Bivector(message.rollspeed, message.pitchspeed, message.yawspeed),
            ),
        )

    def _on_heartbeat(self, message: Message) -> None:
        self._ground_station |= message.type == mavlink.MAV_TYPE_GCS

    def _on_timesync(self, message: Message) -> None:
        if message.tc1 == 0:
            self._send(mavlink.MAVLink_timesync_message(microseconds(self._now) * 1000, message.ts1))

    def _on_rates(self, message: Message) -> None:
        rate = Bivector(message.body_roll_rate, message.body_pitch_rate, message.body_yaw_rate)
        setpoint = RateSetpoint(rate, message.thrust)
        if message.type_mask & THRUST_BODY_SET:
            x, y, z = message.thrust_body if takes_thrust_vector(self.parameters) else (0.0, 0.0, 0.0)
            setpoint = RateSetpoint(rate, -z, (0.0, 0.0) if self._is_vtol else (x, y))
        self.commander.take_setpoint(setpoint)

    def _on_gimbal(self, message: Message) -> None:
        if self.gimbal:
            self.gimbal.point((message.get_srcSystem(), message.get_srcComponent()), message.q)

    def _on_position(self, m: Message) -> None:
        velocity, acceleration = Vector(m.vx, m.vy, m.vz), Vector(m.afx, m.afy, m.afz)
        self.commander.take_setpoint(
            PositionSetpoint(Vector(m.x, m.y, m.z), m.yaw, velocity, acceleration, m.yaw_rate)
        )

    def _on_parameter_set(self, message: Message) -> None:
        name = message.param_id
        if name in self.parameters and to_wire(self.parameters[name])[1] == message.param_type:
            self._unstored.setdefault(name, self.parameters[name])
            self._autosave_at = min(self._autosave_at, self._now + _AUTOSAVE_DELAY)
            self.parameters[name] = from_wire(message.param_value, message.param_type)
            self.parameters_changed()
            self._send_parameter(name)

    def _store(self) -> None:
        self._unstored, self._autosave_at = {}, math.inf

    def _on_parameter_list(self, _: Message) -> None:
        for name in self.parameters:
            self._send_parameter(name)

    def _send_parameter(self, name: str) -> None:
        if name in self.parameters:
            value, kind = to_wire(self.parameters[name])
            index = list(self.parameters).index(name)
            self._send(
                mavlink.MAVLink_param_value_message(name.encode(), value, kind, len(self.parameters), index)
            )

    def parameters_changed(self) -> None:
        self.board.read_parameters()

    def _on_command(self, message: Message) -> None:
        result = self._obey(message.command, [getattr(message, f"param{index}") for index in range(1, 8)])
        sender = message.get_srcSystem(), message.get_srcComponent()
        self._send(mavlink.MAVLink_command_ack_message(message.command, result, 0, 0, *sender))

    def _obey(self, command: int, arguments: list[float]) -> int:
        commander, done = self.commander, True
        if command not in _ANSWERED_BY_MAVLINK:
            commander.prompt()
        if command == mavlink.MAV_CMD_DO_SET_ACTUATOR:
            # Accepted whether or not an output is mapped, and held for ever.
            for function, value in enumerate(arguments[:6] if arguments[6] == 0 else [], FIRST_ACTUATOR):
                if not math.isnan(value):
                    self._actuators[function] = max(-1.0, min(value, 1.0))
        elif command == mavlink.MAV_CMD_DO_GIMBAL_MANAGER_CONFIGURE and self.gimbal:
            self.gimbal.owner = (int(arguments[0]), int(arguments[1]))
        elif command == mavlink.MAV_CMD_ACTUATOR_TEST:
            done = not commander.armed
            function, servos = int(arguments[4]) - TESTED_FUNCTIONS, self.board.servo_motors
            value = servos.output(arguments[0]) if function in servos.functions else arguments[0]
            self._tests[function] = (value, self._now + arguments[1])
        elif command == mavlink.MAV_CMD_COMPONENT_ARM_DISARM:
            done = commander.arm() if arguments[0] else commander.disarm()
        elif command == mavlink.MAV_CMD_DO_SET_MODE:
            done = commander.set_mode(
                Mode.from_custom_mode(int(arguments[1]) << 16 | int(arguments[2]) << 24)
            )
        elif command == mavlink.MAV_CMD_PREFLIGHT_STORAGE and arguments[0] == 1:
            self._store()
        elif command == mavlink.MAV_CMD_RUN_PREARM_CHECKS:
            commander.warnings += [f"Preflight Fail: {objection}" for objection in commander.objections()]
        elif command == mavlink.MAV_CMD_REQUEST_MESSAGE and arguments[0] in self._messages:
            self._send(self._messages[int(arguments[0])]())
        elif command == mavlink.MAV_CMD_SET_MESSAGE_INTERVAL:
            if arguments[0] in self._periods and arguments[1] > 0:
                self._periods[int(arguments[0])] = arguments[1] / 1e6
        else:
            return int(mavlink.MAV_RESULT_UNSUPPORTED)
        return int(mavlink.MAV_RESULT_ACCEPTED if done else mavlink.MAV_RESULT_TEMPORARILY_REJECTED)

    def _say(self, text: str) -> None:
        if self._ground_station:
            self._send(mavlink.MAVLink_statustext_message(mavlink.MAV_SEVERITY_CRITICAL, text.encode()[:50]))

    def _heartbeat(self) -> Message:
        armed = mavlink.MAV_MODE_FLAG_SAFETY_ARMED if self.commander.armed else 0
        return mavlink.MAVLink_heartbeat_message(
            mavlink.MAV_TYPE_QUADROTOR,
            mavlink.MAV_AUTOPILOT_PX4,
            armed
            | mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
            | mavlink.MAV_MODE_FLAG_HIL_ENABLED * self.board.in_hitl,
            self.commander.mode.custom_mode,
            mavlink.MAV_STATE_CRITICAL if self.commander.failsafe else mavlink.MAV_STATE_ACTIVE,
            3,
        )

    def _odometry(self) -> bytes:
        """As a frame: it goes out too often for a message object."""
        position, velocity, attitude, rate = self.commander.state
        frame = mavlink.MAV_FRAME_LOCAL_NED
        state = (*position, *to_quaternion(attitude), *velocity, *rate)
        fields = (microseconds(self._sampled), frame, frame, *state, *_UNKNOWN_COVARIANCES)
        return self._encode.fields(mavlink.MAVLINK_MSG_ID_ODOMETRY, *fields)

    def _landed_state(self) -> Message:
        airborne = self.commander.airborne
        state = mavlink.MAV_LANDED_STATE_IN_AIR if airborne else mavlink.MAV_LANDED_STATE_ON_GROUND
        return mavlink.MAVLink_extended_sys_state_message(0, state)

    def _attitude_target(self) -> Message:
        level = (1.0, 0.0, 0.0, 0.0)
        return mavlink.MAVLink_attitude_target_message(0, 0, level, 0.0, 0.0, 0.0, self.commander.thrust)

    def _estimator_status(self) -> Message:
        flags = _POSITION_KNOWN | mavlink.ESTIMATOR_POS_HORIZ_ABS * self.commander.has_global_position
        ratio = 0.0 if self.commander.has_global_position or self.commander.has_poses else math.nan
        return mavlink.MAVLink_estimator_status_message(
            microseconds(self._now), flags, 0.0, ratio, *[0.0] * 6
        )

    def _system_status(self) -> Message:
        present, unmeasured = mavlink.MAV_SYS_STATUS_SENSOR_RC_RECEIVER * self.commander.has_transmitter, -1
        return mavlink.MAVLink_sys_status_message(present, present, present, 0, 0, 0, unmeasured, *[0] * 6)

    def _version(self) -> Message:
        blank = [0] * 8
        return mavlink.MAVLink_autopilot_version_message(
            0, 0x01100000, 0, 0, 0, list(STAND_IN_BUILD), blank, blank, 0, 0, self.serial_number
        )

    def _gimbal_status(self) -> Message | None:
        return self.gimbal and mavlink.MAVLink_gimbal_manager_status_message(
            0, 0, 1, *self.gimbal.owner, 0, 0
        )


def _smoothed(rounded: float, expected: float, rounding: float) -> float:
    """A value near the expected one that rounds to the one given."""
    return rounded + clamp((expected - rounded) * _KEPT_AHEAD, -rounding, rounding)
