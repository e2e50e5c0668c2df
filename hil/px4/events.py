"""What an autopilot tells us, as frozen values in our units and frames."""

import math
from collections.abc import Callable
from typing import NamedTuple

from gacore import Bivector, State, Vector, from_quaternion
from hil.px4.modes import Mode
from hil.px4.parameters import Value, from_wire
from hil.px4.payloads import ESC_STATUS
from hil.px4.wire import Message, mavlink

STAND_IN_BUILD = b"stand-in"
_SITL_SERIAL = b"ITALDI".hex()
"""What PX4 makes of "SIMULATIONID", before it adds the system's number to the last bytes."""


class Heartbeat(NamedTuple):
    """The autopilot's arming state and mode."""

    is_px4: bool
    armed: bool
    mode: Mode
    hitl: bool
    failsafe: bool = False
    """PX4 chose the mode itself, and goes back to the one before when the cause has gone."""
    custom_mode: int = 0
    """The mode as PX4 gave it, for those that `Mode` has no name for."""


class Estimate(NamedTuple):
    """The estimator's state, from ODOMETRY."""

    time: float
    """When it was sampled (s)."""
    state: State
    resets: int


class UnusableEstimate(NamedTuple):
    """An ODOMETRY that cannot be flown on."""

    why: str


class Acknowledgement(NamedTuple):
    """The answer to a command."""

    command: int
    result: int
    addressee: tuple[int, int]


class Parameter(NamedTuple):
    """A parameter's value, and how many there are."""

    name: str
    value: Value
    total: int


class TextChunk(NamedTuple):
    """A STATUSTEXT, or a part of one."""

    severity: int
    text: str
    identifier: int
    """Zero for a text in one piece."""


class Version(NamedTuple):
    """The firmware's release and commit, and the board that runs it."""

    release: tuple[int, int, int]
    build: str
    board: str = ""
    """The processor's serial number in hexadecimal, if it tells one."""

    @property
    def runs_on_a_computer(self) -> bool:
        """Whether this is a SITL build, all of which give the same text for a serial number."""
        return self.board.startswith(_SITL_SERIAL)

    @property
    def is_stand_in(self) -> bool:
        return self.build == STAND_IN_BUILD.decode()

    def __str__(self) -> str:
        return "stand-in" if self.is_stand_in else "PX4 v{}.{}.{} ({})".format(*self.release, self.build)


class Airborne(NamedTuple):
    """The land detector's verdict."""

    airborne: bool


class ThrustTarget(NamedTuple):
    """The thrust that PX4's own controller asks for."""

    thrust: float
    """0 to 1."""


class Home(NamedTuple):
    """Where the vehicle took off."""

    down: float
    """The take-off point in the estimate's frame (m)."""


class Landmark(NamedTuple):
    """A point that is known both on the Earth and in the estimate's frame: PX4's home."""

    place: tuple[float, float, float]
    """Latitude and longitude (degrees), and altitude (m)."""
    position: Vector


class SystemStatus(NamedTuple):
    """The battery and the transmitter, from SYS_STATUS."""

    battery: float | None
    """0 to 1, or None if it is not measured."""
    has_transmitter: bool


class GimbalStatus(NamedTuple):
    """Who commands the gimbal."""

    owner: tuple[int, int]
    """The system and component in primary control; zeros for none."""


class EstimatorHealth(NamedTuple):
    """What the estimator says of itself."""

    has_position: bool
    worst_test_ratio: float
    """Above 1, a sensor disagrees with the estimate."""
    has_global_position: bool = True
    fuses_position: bool = True
    """Fixes or poses are coming. For some seconds after they stop it still has a position, from the IMU."""
    motion_test_ratio: float = 0.0
    """The worst but for the heading's."""

    @property
    def is_settled(self) -> bool:
        return self.has_position and self.worst_test_ratio < 0.5


class Echo(NamedTuple):
    """A TIMESYNC: the answer to one of ours, or with no `token` a question of the autopilot's own."""

    autopilot_time: float
    token: int | None


class Outputs(NamedTuple):
    """The simulated actuator outputs, from HIL_ACTUATOR_CONTROLS."""

    time: float
    channels: tuple[float, ...]
    """Motors from 0 to 1 and the others from -1 to 1."""
    armed: bool


class Pulses(NamedTuple):
    """What a bank of outputs gives, from SERVO_OUTPUT_RAW."""

    bank: int
    widths: tuple[int, ...]
    """us."""


class MotorSpeeds(NamedTuple):
    """What four speed controllers report, from ESC_STATUS."""

    first: int
    """Counted from 0."""
    speeds: tuple[int, ...]
    """rpm. One that has fallen silent has 0."""


Event = (
    Heartbeat
    | Estimate
    | UnusableEstimate
    | Acknowledgement
    | Parameter
    | TextChunk
    | Version
    | Airborne
    | ThrustTarget
    | Home
    | Landmark
    | SystemStatus
    | GimbalStatus
    | EstimatorHealth
    | Echo
    | Outputs
    | Pulses
    | MotorSpeeds
)


def _heartbeat(message: Message) -> Event:
    hitl = bool(message.base_mode & mavlink.MAV_MODE_FLAG_HIL_ENABLED)
    # HITL locks the real outputs, which v1.13 reports as a termination all through the flight.
    terminated = message.system_status == mavlink.MAV_STATE_FLIGHT_TERMINATION and not hitl
    return Heartbeat(
        message.autopilot == mavlink.MAV_AUTOPILOT_PX4,
        bool(message.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED),
        Mode.from_custom_mode(message.custom_mode),
        hitl,
        terminated or message.system_status == mavlink.MAV_STATE_CRITICAL,
        message.custom_mode,
    )


def _odometry(message: Message) -> Event:
    position = Vector(message.x, message.y, message.z)
    velocity = Vector(message.vx, message.vy, message.vz)
    rate = Bivector(message.rollspeed, message.pitchspeed, message.yawspeed)
    if not math.isfinite(sum(position) + sum(velocity) + sum(rate)) or not 0.9 < math.hypot(*message.q) < 1.1:
        return UnusableEstimate("the state is not finite")
    attitude = from_quaternion(message.q)
    if message.child_frame_id == mavlink.MAV_FRAME_BODY_FRD:
        velocity = attitude.rotate(velocity)
    elif message.child_frame_id != mavlink.MAV_FRAME_LOCAL_NED:
        return UnusableEstimate(f"the velocity is in MAVLink frame {message.child_frame_id}, not NED or body")
    if message.frame_id != mavlink.MAV_FRAME_LOCAL_NED:
        return UnusableEstimate(f"the position is in MAVLink frame {message.frame_id}, not NED")
    return Estimate(message.time_usec / 1e6, State(position, velocity, attitude, rate), message.reset_counter)


def _version(message: Message) -> Event:
    major, minor, patch, _ = message.flight_sw_version.to_bytes(4, "big")
    custom = bytes(message.flight_custom_version)
    build = custom.decode() if custom == STAND_IN_BUILD else custom[::-1].hex()[:10]
    # SITL has only the short number, and puts its system's into the first byte of the long one.
    serial = bytes(message.uid2) if any(message.uid2[1:]) else message.uid.to_bytes(8, "big")
    return Version((major, minor, patch), build, serial.hex() if any(serial) else "")


def _estimator(message: Message) -> Event:
    needed = (
        mavlink.ESTIMATOR_ATTITUDE
        | mavlink.ESTIMATOR_VELOCITY_HORIZ
        | mavlink.ESTIMATOR_VELOCITY_VERT
        | mavlink.ESTIMATOR_POS_HORIZ_REL
        | mavlink.ESTIMATOR_POS_VERT_ABS
    )
    ratios = (message.vel_ratio, message.pos_horiz_ratio, message.pos_vert_ratio, message.mag_ratio)
    return EstimatorHealth(
        message.flags & needed == needed,
        max(filter(math.isfinite, ratios), default=0.0),
        bool(message.flags & mavlink.ESTIMATOR_POS_HORIZ_ABS),
        math.isfinite(message.pos_horiz_ratio),
        max(filter(math.isfinite, ratios[:-1]), default=0.0),
    )


def _landed_state(message: Message) -> Event:
    grounded = (mavlink.MAV_LANDED_STATE_UNDEFINED, mavlink.MAV_LANDED_STATE_ON_GROUND)
    return Airborne(message.landed_state not in grounded)


def _outputs(message: Message) -> Event:
    channels = tuple(message.controls)
    if not math.isfinite(sum(channels)):
        channels = tuple(value if math.isfinite(value) else 0.0 for value in channels)
    return Outputs(message.time_usec / 1e6, channels, bool(message.mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED))


PARSERS: dict[int, Callable[[Message], Event]] = {
    mavlink.MAVLINK_MSG_ID_HEARTBEAT: _heartbeat,
    mavlink.MAVLINK_MSG_ID_ODOMETRY: _odometry,
    mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION: _version,
    mavlink.MAVLINK_MSG_ID_ESTIMATOR_STATUS: _estimator,
    mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: _landed_state,
    mavlink.MAVLINK_MSG_ID_HIL_ACTUATOR_CONTROLS: _outputs,
    mavlink.MAVLINK_MSG_ID_COMMAND_ACK: lambda m: Acknowledgement(
        m.command, m.result, (m.target_system, m.target_component)
    ),
    mavlink.MAVLINK_MSG_ID_PARAM_VALUE: lambda m: Parameter(
        m.param_id, from_wire(m.param_value, m.param_type), m.param_count
    ),
    mavlink.MAVLINK_MSG_ID_STATUSTEXT: lambda m: TextChunk(m.severity, m.text, m.id),
    mavlink.MAVLINK_MSG_ID_ATTITUDE_TARGET: lambda m: ThrustTarget(m.thrust),
    mavlink.MAVLINK_MSG_ID_ALTITUDE: lambda m: Home(m.altitude_relative - m.altitude_local),
    mavlink.MAVLINK_MSG_ID_HOME_POSITION: lambda m: Landmark(
        (m.latitude / 1e7, m.longitude / 1e7, m.altitude / 1e3), Vector(m.x, m.y, m.z)
    ),
    mavlink.MAVLINK_MSG_ID_SYS_STATUS: lambda m: SystemStatus(
        m.battery_remaining / 100 if m.battery_remaining >= 0 else None,
        bool(m.onboard_control_sensors_present & mavlink.MAV_SYS_STATUS_SENSOR_RC_RECEIVER),
    ),
    mavlink.MAVLINK_MSG_ID_GIMBAL_MANAGER_STATUS: lambda m: GimbalStatus(
        (m.primary_control_sysid, m.primary_control_compid)
    ),
    mavlink.MAVLINK_MSG_ID_SERVO_OUTPUT_RAW: lambda m: Pulses(
        m.port, tuple(getattr(m, f"servo{number}_raw") for number in range(1, 17))
    ),
    ESC_STATUS: lambda m: MotorSpeeds(m.index, m.rpm),
    mavlink.MAVLINK_MSG_ID_TIMESYNC: lambda m: Echo(m.tc1 / 1e9, m.ts1) if m.tc1 else Echo(m.ts1 / 1e9, None),
}


def parse(message: Message) -> Event:
    return PARSERS[message.get_msgId()](message)
