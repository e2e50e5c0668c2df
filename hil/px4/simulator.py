"""The messages that a simulator sends to PX4."""

import math

from gacore import ZERO_VECTOR, State, Vector, to_quaternion
from hil.px4.wire import Message, mavlink, microseconds

SENDER = (1, 200)
_IMU_FIELDS, _MAGNETOMETER_FIELDS, _BAROMETER_FIELDS = 0b111111, 0b111000000, 0b1101000000000
_RTK_FIXED, _SATELLITES = 6, 18

Triple = tuple[float, float, float]


def sensor_fields(
    time: float, specific_force: Triple, rate: Triple, slow: tuple[Vector | None, float, float, float] | None
) -> tuple[float, ...]:
    """The fields of HIL_SENSOR.

    `slow` is the magnetic field (G), pressure (hPa), temperature and altitude, if new.
    """
    field, pressure, temperature, altitude = slow or (None, 0.0, 0.0, 0.0)
    updated = _IMU_FIELDS | (_BAROMETER_FIELDS if slow else 0) | (_MAGNETOMETER_FIELDS if field else 0)
    field = field or ZERO_VECTOR
    return (microseconds(time), *specific_force, *rate, *field, pressure, 0.0, altitude, temperature, updated)


def gps_message(
    time: float, latitude: float, longitude: float, altitude: float, velocity: Vector, accuracy: float
) -> Message:
    # PX4 reads eph and epv as centimetres, whatever MAVLink's documentation says of dilution.
    spread = max(_hundredths(accuracy), 1)
    speed, course = math.hypot(velocity.x, velocity.y), math.degrees(math.atan2(velocity.y, velocity.x))
    return mavlink.MAVLink_hil_gps_message(
        microseconds(time),
        _RTK_FIXED if accuracy < 0.1 else 3,
        *_place(latitude, longitude, altitude),
        spread,
        spread,
        _hundredths(speed),
        *map(_hundredths, velocity),
        round(course * 100) % 36000,
        _SATELLITES,
    )


def truth_fields(time: float, place: Triple, state: State) -> tuple[float, ...]:
    """The true state, as the fields of HIL_STATE_QUATERNION.

    SITL only logs it. On a board it would overwrite the estimate, so it is never sent to one.
    """
    attitude = to_quaternion(state.attitude)
    return (microseconds(time), *attitude, *state.rate, *_place(*place), *map(_hundredths, state.velocity))


def _place(latitude: float, longitude: float, altitude: float) -> tuple[int, int, int]:
    return round(latitude * 1e7), round(longitude * 1e7), round(altitude * 1e3)


def _hundredths(value: float) -> int:
    return max(-32767, min(round(value * 100.0), 32767))
