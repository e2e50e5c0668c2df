"""`flight.ulg`: PX4's topic and field names wherever PX4 has them. docs/logs.md describes the rest."""

import math
from collections.abc import Callable, Mapping, Sequence
from time import monotonic
from typing import BinaryIO

from gacore import Bivector, ControlStep, Learnt, Rotor, State, Vector, to_quaternion
from gacore.per_rotor import MOST_ROTORS
from gacore.rotations import wrap
from hil.controllers.signals import LONGEST_NAME, MOST_SIGNALS, LoggedSignal
from hil.px4.firmware import Setpoint
from hil.telemetry import ulog
from hil.telemetry.disk import BackgroundWriter, Chunk
from hil.telemetry.feed import Level, Listener, Snapshot
from hil.telemetry.shortfall import asked_force
from hil.version import LOG_FORMAT, VERSION

_FLUSH_PERIOD = 0.25
_POSITION = "x y z vx vy vz heading bool:xy_valid bool:z_valid bool:v_xy_valid bool:v_z_valid"
_FIELDS = {
    "vehicle_local_position": _POSITION,
    "vehicle_local_position_groundtruth": _POSITION,
    "vehicle_local_position_setpoint": "x y z vx vy vz acceleration[3] yaw yawspeed",
    "vehicle_attitude": "q[4]",
    "vehicle_attitude_groundtruth": "q[4]",
    "vehicle_attitude_setpoint": "yaw_sp_move_rate q_d[4] thrust_body[3]",
    "vehicle_angular_velocity": "xyz[3]",
    "vehicle_angular_velocity_groundtruth": "xyz[3]",
    "vehicle_rates_setpoint": "roll pitch yaw thrust_body[3]",
    "vehicle_thrust_setpoint": "xyz[3]",
    "vehicle_torque_setpoint": "xyz[3]",
    "actuator_motors": "control[12]",
    "vehicle_status": "uint8_t:arming_state uint8_t:nav_state uint8_t:vehicle_type bool:is_vtol",
    "vehicle_land_detected": "bool:landed",
    "wind": "windspeed_north windspeed_east windspeed_down",
    "tilt_status": "command angle modelled estimated",
    "controller_status": (
        "thrust torque[3] desired_rate[3] thrust_achieved torque_achieved[3] twist_kept swing_kept"
    ),
    "disturbance_observer": "acceleration[3] jerk[3] torque[3]",
    "flight_phase": "course_time uint8_t:phase",
    "link_status": "round_trip state_age loss uint32_t:states",
    "loop_timing": "step_time lateness",
    "estimator_offset": "x y z",
    "learnt_model": "thrust_error edgewise_drag axial_drag wind_north wind_east servo_doubt",
    "hinge_status": "angle[8] command[8]",
    "rotor_force": "xyz[3]",
    "trajectory_setpoint": "position[3] velocity[3] acceleration[3] yaw yawspeed",
    "wanted_attitude": "q[4]",
}
TOPIC_NAMES = list(_FIELDS)
_TOPICS = {name: ulog.Topic(index, name, fields) for index, (name, fields) in enumerate(_FIELDS.items())}
SIGNAL_TOPIC, SIGNAL_UNIT = "signal_", "hil_unit_"
"""Before the name of a controller's own signal: for its topic, and for the info that has its unit."""
_SIGNALS_ROOM = MOST_SIGNALS * (LONGEST_NAME + 50) + 1100
"""Bytes. ULog wants every definition before the first sample, and a controller names its signals later."""
_UNKNOWN = Bivector(math.nan, math.nan, math.nan)
_NO_MOTORS = (math.nan,) * 12
_DISARMED, _ARMED, _ROTARY_WING = 1, 2, 1


class FlightLog(Listener):
    """Writes a flight to a ULog file."""

    def __init__(
        self,
        file: BinaryIO,
        info: Mapping[str, str | int],
        scenario_toml: str,
        warn: Callable[[float, str], None],
        every: int = 1,
    ) -> None:
        """`warn` is told once if data is being lost. It keeps a sample in `every`, and each phase's first."""
        self._every, self._skipped, self._phase = every, 0, -1
        self._writer = BackgroundWriter(file)
        self._warn: Callable[[float, str], None] | None = warn
        self._records: list[bytes] = []
        self._topics = _TOPICS.copy()
        self._signal_definitions = b""
        self._subscribed: set[str] = set()
        self._subscriptions: list[bytes] = []
        self._time = self._flushed_until = 0.0
        self._closed = False
        self._flushed_at = monotonic()
        definitions = [ulog.header(0), *(topic.definition for topic in _TOPICS.values())]
        self._room_at = sum(map(len, definitions))
        definitions.append(ulog.room(_SIGNALS_ROOM))
        info = {"hil_format_version": LOG_FORMAT, "hil_version": VERSION, **info}
        definitions += [ulog.info(*item) for item in info.items()]
        self._offer_essential(*definitions, ulog.long_text("scenario", scenario_toml))

    @property
    def lost(self) -> float:
        return self._writer.lost

    @property
    def trouble(self) -> str | None:
        return self._writer.trouble

    @property
    def is_empty(self) -> bool:
        return not self._writer.size

    def begin(self, time: float, parameters: Mapping[str, int | float], autopilot: str) -> None:
        self._time = self._flushed_until = time
        self._offer_essential(
            ulog.info("ver_sw", autopilot), *(ulog.parameter(*item) for item in parameters.items())
        )

    def message(self, time: float, level: Level, text: str) -> None:
        self._records.append(ulog.message(_microseconds(time), level, text))

    def frame_fixed(self, time: float, offset: Vector) -> None:
        self._add("estimator_offset", _microseconds(time), *offset)

    def setpoint(self, time: float, asked: Sequence[float]) -> None:
        self._add("trajectory_setpoint", _microseconds(time), *asked)

    def sample(self, snapshot: Snapshot) -> None:
        self._skipped += 1
        if self._skipped < self._every and snapshot.phase == self._phase:
            return
        self._skipped, self._phase = 0, snapshot.phase
        self._time, stamp, add = snapshot.time, _microseconds(snapshot.time), self._add
        truth, step, reference, link = snapshot.truth, snapshot.step, snapshot.reference, snapshot.link
        if snapshot.estimate is not None:
            self._add_state("", stamp, snapshot.present_estimate())
        if truth is not None:
            self._add_state("_groundtruth", stamp, truth.state)
            add("wind", stamp, *truth.wind)
        if reference is not None:
            motion, preferred = reference.motion, reference.preferred
            heading = _heading(preferred.attitude), preferred.rate.e12
            add(
                "vehicle_local_position_setpoint",
                stamp,
                *motion.position,
                *motion.velocity,
                *motion.acceleration,
                *heading,
            )
        if wanted := snapshot.wanted_attitude():
            add("wanted_attitude", stamp, *to_quaternion(wanted))
        if snapshot.signals:
            for name, signal in snapshot.signals.items():
                self._add_signal(stamp, name, signal)
        if step is not None:
            self._add_control(
                stamp, step, snapshot.setpoint or Setpoint(step.command.desired.rate, math.nan, _UNKNOWN)
            )
        if snapshot.motors is not None:
            add("actuator_motors", stamp, *snapshot.motors, *_NO_MOTORS[len(snapshot.motors) :])
        self._add_tilt(stamp, snapshot)
        add(
            "vehicle_status",
            stamp,
            _ARMED if snapshot.armed else _DISARMED,
            snapshot.nav_state,
            _ROTARY_WING,
            False,
        )
        add("vehicle_land_detected", stamp, not snapshot.airborne)
        add(
            "flight_phase",
            stamp,
            math.nan if snapshot.course_time is None else snapshot.course_time,
            snapshot.phase,
        )
        add("link_status", stamp, *link)
        add("loop_timing", stamp, snapshot.step_time, snapshot.lateness)
        if (
            self._time - self._flushed_until >= _FLUSH_PERIOD
            or monotonic() - self._flushed_at >= _FLUSH_PERIOD
        ):
            self._flush()

    def add_summary(self, text: str) -> None:
        self._records.append(ulog.long_text("summary", text))

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._flush()
            self._writer.close()

    def _add_state(self, suffix: str, stamp: int, state: State) -> None:
        position, velocity, attitude, rate = state
        self._add(
            "vehicle_local_position" + suffix,
            stamp,
            *position,
            *velocity,
            _heading(attitude),
            True,
            True,
            True,
            True,
        )
        self._add("vehicle_attitude" + suffix, stamp, *to_quaternion(attitude))
        self._add("vehicle_angular_velocity" + suffix, stamp, *rate)

    def _add_tilt(self, stamp: int, snapshot: Snapshot) -> None:
        command, learnt, truth = snapshot.tilt_command, snapshot.learnt, snapshot.truth
        modelled, estimated = snapshot.step.observation.tilt.value if snapshot.step else command, math.nan
        if learnt and learnt != Learnt(at_tilt=learnt.at_tilt):
            modelled, estimated = learnt.at_tilt, learnt.at_tilt + learnt.tilt_error
            drag = learnt.edgewise_drag, learnt.axial_drag
            self._add("learnt_model", stamp, learnt.thrust_error, *drag, *learnt.wind[:2], learnt.servo_doubt)
        known = truth.tilt if truth else modelled if math.isnan(estimated) else estimated
        self._add("tilt_status", stamp, command, known, modelled, estimated)
        if snapshot.hinge_commands:
            angles = (truth.hinges if truth else ()), snapshot.hinge_commands
            self._add(
                "hinge_status",
                stamp,
                *(value for row in angles for value in (*row, *_NO_MOTORS)[:MOST_ROTORS]),
            )
        if (step := snapshot.step) and (snapshot.hinge_commands or any(step.command.side_force)):
            self._add("rotor_force", stamp, *asked_force(step))

    def _add_signal(self, stamp: int, name: str, signal: LoggedSignal) -> None:
        topic, count = SIGNAL_TOPIC + name, len(signal.values)
        if topic not in self._topics:
            self._topics[topic] = ulog.Topic(
                len(self._topics), topic, f"value[{count}]" if count > 1 else "value"
            )
            defined = self._signal_definitions = self._signal_definitions + self._topics[topic].definition
            filled = defined + ulog.room(_SIGNALS_ROOM - len(defined))
            self._writer.offer(Chunk(filled, 0.0, 0.0, essential=True, place=self._room_at))
            if signal.unit:
                self._subscriptions.append(ulog.info(SIGNAL_UNIT + name, signal.unit))
        self._add(topic, stamp, *signal.values)

    def _add_control(self, stamp: int, step: ControlStep, setpoint: Setpoint) -> None:
        rate, thrust, torque, sideways = setpoint
        command, allocation, observation, add = step.command, step.allocation, step.observation, self._add
        desired, achieved = command.desired, allocation.achieved
        add(
            "vehicle_attitude_setpoint",
            stamp,
            desired.rate.e12,
            *to_quaternion(desired.attitude),
            *sideways,
            -thrust,
        )
        add("vehicle_rates_setpoint", stamp, *rate, *sideways, -thrust)
        add("vehicle_thrust_setpoint", stamp, *sideways, -thrust)
        add("vehicle_torque_setpoint", stamp, *torque)
        add(
            "controller_status",
            stamp,
            command.thrust,
            *command.torque,
            *desired.rate,
            achieved.thrust,
            *achieved.torque,
            allocation.twist_kept,
            allocation.swing_kept,
        )
        add(
            "disturbance_observer",
            stamp,
            *observation.push.value,
            *observation.push.rate,
            *observation.torque,
        )

    def _add(self, name: str, *numbers: float) -> None:
        """The first number is the time in microseconds."""
        topic = self._topics[name]
        if name not in self._subscribed:
            self._subscribed.add(name)
            self._subscriptions.append(topic.subscription)
        self._records.append(topic.pack(*numbers))

    def _offer_essential(self, *records: bytes) -> None:
        self._writer.offer(Chunk(b"".join(records), 0.0, 0.0, essential=True))

    def _flush(self) -> None:
        if self._subscriptions:
            self._offer_essential(*self._subscriptions)
        self._writer.offer(Chunk(b"".join(self._records), self._flushed_until, self._time))
        self._records, self._subscriptions = [], []
        self._flushed_until, self._flushed_at = self._time, monotonic()
        if self._writer.trouble and self._warn:
            warn, self._warn = self._warn, None
            warn(self._time, f"the log is losing data ({self._writer.trouble}); the flight goes on")


def _microseconds(time: float) -> int:
    return max(round(time * 1e6), 0)


def _heading(attitude: Rotor) -> float:
    """The yaw of `to_euler`, without the work for the other two."""
    w, x, y, z = to_quaternion(attitude)
    return wrap(math.atan2(x + z, w - y) - math.atan2(x - z, w + y))
