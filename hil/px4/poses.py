"""Motion capture's poses, as PX4's estimator takes them."""

import math

from gacore import Rotor, Vector, to_euler
from hil.px4.wire import Encoder, mavlink, microseconds


class PoseEncoder:
    """Makes VISION_POSITION_ESTIMATE frames, and leaves out poses that PX4 must not get."""

    def __init__(self, encode: Encoder) -> None:
        self._encode = encode
        self._last: tuple[Vector, Rotor] | None = None

    def frame(self, time: float, position: Vector, attitude: Rotor) -> bytes:
        """Empty for a pose that is not finite, or is exactly the last one.

        A live system's noise never repeats. PX4 would believe a frozen one while the vehicle drifts away.
        """
        if (position, attitude) == self._last or not math.isfinite(sum(position) + sum(attitude)):
            return b""
        self._last, unknown_covariance = (position, attitude), math.nan
        return self._encode.fields(
            mavlink.MAVLINK_MSG_ID_VISION_POSITION_ESTIMATE,
            microseconds(time),
            *position,
            *to_euler(attitude),
            unknown_covariance,
        )
