"""Which of PX4's streams we need, and what they ask of a serial line."""

from hil.errors import InputError
from hil.px4.payloads import IDENTIFIERS, TABLES

BOARD_STATE_RATE = 100.0
"""In Hz: that of a board's estimator."""
STATE_RATE, SERIAL_STATE_RATE = 250.0, 125.0
"""In Hz. Both are above the estimator's, or a state would wait up to a period for its stream's turn."""
SITL_STATE_RATE = 125.0
"""In lockstep. There the estimator is set to give twice that. More states track no better, and cost time."""
NEEDED = {
    "EXTENDED_SYS_STATE": 5.0,
    "ATTITUDE_TARGET": 10.0,
    "ESTIMATOR_STATUS": 10.0,
    "ALTITUDE": 2.0,
    "SYS_STATUS": 2.0,
    "GIMBAL_MANAGER_STATUS": 10.0,
    "ESC_STATUS": 20.0,
}
"""In Hz, besides ODOMETRY."""
UNNEEDED = (
    "HIGHRES_IMU", "ATTITUDE", "ATTITUDE_QUATERNION", "LOCAL_POSITION_NED", "GLOBAL_POSITION_INT",
    "GPS_RAW_INT", "SERVO_OUTPUT_RAW", "VFR_HUD", "POSITION_TARGET_LOCAL_NED", "POSITION_TARGET_GLOBAL_INT",
    "RC_CHANNELS", "ESC_INFO", "MOUNT_ORIENTATION", "GIMBAL_DEVICE_ATTITUDE_STATUS",
)  # fmt: skip
FOR_A_GROUND_STATION = 5.0
_PLAINEST = 4
"""Rotors. With so few, any dead one means a spin or a fall, so their speeds are not asked for."""
_USABLE_SHARE = 0.75
_STANDARD_BAUDS = (460_800, 921_600, 1_500_000)


def intervals(state_rate: float, rotors: int, ground_station: bool) -> dict[str, float]:
    """Microseconds for each stream, or -1 for none. For a `ground_station` the others are only slowed."""
    needed = {**NEEDED, "ODOMETRY": state_rate}
    if rotors <= _PLAINEST:
        del needed["ESC_STATUS"]
    others = dict.fromkeys((*UNNEEDED, *NEEDED), 1e6 / FOR_A_GROUND_STATION if ground_station else -1.0)
    return others | {name: 1e6 / rate for name, rate in needed.items()}


def load(rates: dict[str, float]) -> float:
    """The bytes a second that messages at these rates take."""
    return float(sum((TABLES[IDENTIFIERS[name]].unpacker.size + 12) * rate for name, rate in rates.items()))


def require_baud(baud: int, hitl: bool) -> None:
    down = {**NEEDED, "ODOMETRY": BOARD_STATE_RATE, "HEARTBEAT": 21.0, "COMMAND_ACK": 70.0, "TIMESYNC": 20.0}
    up = {
        "SET_ATTITUDE_TARGET": BOARD_STATE_RATE,
        "GIMBAL_MANAGER_SET_ATTITUDE": BOARD_STATE_RATE,
        "COMMAND_LONG": 20.0,
        "TIMESYNC": 10.0,
    }
    if hitl:
        down["HIL_ACTUATOR_CONTROLS"], up["HIL_SENSOR"], up["HIL_GPS"] = 200.0, 250.0, 10.0
    needed = max(load(down), load(up))
    if needed > _USABLE_SHARE * baud / 10.0:
        enough = next(rate for rate in _STANDARD_BAUDS if needed <= _USABLE_SHARE * rate / 10.0)
        raise InputError(
            f"{baud} baud carries {baud / 1e4:.1f} kB/s; this mode needs {needed / 1e3:.0f} and a margin. "
            f"Use USB, or set the port's SER_*_BAUD and --baud to {enough} or more."
        )
