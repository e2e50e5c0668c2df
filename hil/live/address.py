"""The addresses that `--reference` takes."""

import re
from typing import NamedTuple

from hil.errors import InputError
from hil.px4.endpoints import Endpoint, parse_endpoint

_ROS2 = re.compile(r"ros2(?:://([\w.-]*))?((?:/[A-Za-z_]\w*)*)/?", re.ASCII)


class Ros2Address(NamedTuple):
    """`ros2[://INTERFACE][/NAMESPACE]`."""

    interface: str
    """Its name or address. Empty for loopback."""
    namespace: str
    """With its leading slash, or empty."""

    @property
    def system(self) -> int | None:
        """The id of the SITL instance that has this namespace, if one has."""
        instance = re.fullmatch(r"/px4_(\d{1,2})", self.namespace)
        return int(instance[1]) + 1 if instance else None


def planner_address(url: str) -> Endpoint | Ros2Address:
    """Raises `InputError`."""
    if found := _ROS2.fullmatch(url):
        return Ros2Address(found[1] or "", found[2])
    try:
        endpoint = parse_endpoint(url)
    except InputError:
        endpoint = None
    if endpoint is None or endpoint.scheme not in ("udpin", "udpout"):
        expected = "udp://127.0.0.1:PORT, udpout://HOST:PORT or ros2[://INTERFACE][/NAMESPACE]"
        raise InputError(f"--reference: expected {expected}, not {url!r}")
    return endpoint
