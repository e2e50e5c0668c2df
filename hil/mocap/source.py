"""Which motion capture system to read, and its poses in our axes."""

import re
from collections.abc import Sequence
from importlib.util import find_spec
from typing import NamedTuple

from gacore import Rotor, Vector, from_matrix, from_quaternion
from hil.errors import InputError
from hil.px4.ports import LOOPBACK
from hil.scenario.axes import axes_matrix
from hil.scenario.world import Sensors

_PORT_KEYS = {"optitrack": "port_command", "qualisys": "port", "vicon": None, "vrpn": None}
"""By system, the library's setting for the port. The others take it with the host's name."""

_URL = re.compile(r"([a-z]+)://([\w.-]*)(?::(\d{1,5}))?/?", re.IGNORECASE | re.ASCII)


class TimedPose(NamedTuple):
    """A position and an attitude, and when they reached us (s)."""

    time: float
    position: Vector
    attitude: Rotor


class MocapSource(NamedTuple):
    """A rigid body of a system, and the axes of both."""

    system: str
    host: str
    port: int | None
    body: str
    axes: str
    body_axes: str

    def __str__(self) -> str:
        return f"{self.system}://{self.host}" + (f":{self.port}" if self.port else "")

    @property
    def known_trouble(self) -> str:
        """To add to the report of a feed that crashes, or misses its rigid body."""
        if self.system != "optitrack":
            return ""
        return ". The `motioncapture` library misreads NatNet 4.2 and later: stream 4.1 or earlier, or VRPN"

    def settings(self, address: str) -> dict[str, str]:
        """What the `motioncapture` library connects with. `address` is that of `host`."""
        if self.port and (key := _PORT_KEYS[self.system]):
            return {"hostname": address, key: str(self.port)}
        return {"hostname": f"{address}:{self.port}" if self.port else address}


class AxesChange:
    """Turns a system's poses into NED and FRD."""

    def __init__(self, source: MocapSource) -> None:
        self._world, self._body = (from_matrix(axes_matrix(axes)) for axes in (source.axes, source.body_axes))

    def __call__(self, position: Sequence[float], quaternion: Sequence[float]) -> tuple[Vector, Rotor]:
        w, x, y, z = quaternion
        attitude = self._world * from_quaternion((w, x, y, z)) * ~self._body
        return self._world.rotate(Vector(*map(float, position))), attitude


def mocap_source(url: str, body: str, sensors: Sensors) -> MocapSource:
    """Raises `InputError` unless all is stated. A host that is left out is loopback."""
    parts = _URL.fullmatch(url)
    if not parts or parts[1].lower() not in _PORT_KEYS or not 0 < int(parts[3] or 1) < 65536:
        raise InputError(
            f"--mocap: expected SYSTEM://HOST[:PORT] with one of {', '.join(_PORT_KEYS)}, not {url!r}"
        )
    if not sensors.is_mocap:
        raise InputError('--mocap needs a scenario with sensors.position = "mocap"')
    if not (sensors.mocap_axes and sensors.mocap_body_axes):
        raise InputError(
            "--mocap: state where the x, y and z of the room and of the rigid body point, such as "
            "--set sensors.mocap_axes=ENU --set sensors.mocap_body_axes=FLU"
        )
    if find_spec("motioncapture") is None:
        raise InputError("--mocap needs the extra `motioncapture`: pip install 'ga-hil[motioncapture]'")
    port = int(parts[3]) if parts[3] else None
    return MocapSource(
        parts[1].lower(), parts[2] or LOOPBACK, port, body, sensors.mocap_axes, sensors.mocap_body_axes
    )
