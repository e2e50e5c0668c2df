"""The port of a board on which PX4's uXRCE-DDS client runs."""

from collections.abc import Mapping

from hil.errors import AutopilotError, InputError
from hil.px4.parameters import Value

LEAST_BAUD = 921_600
"""PX4 sends all its topics whether or not we read them, and they take up to 60 kB/s."""
_CLIENT = "UXRCE_DDS_CFG"
_PORTS = {
    "TELEM1": (101, "TEL1"),
    "TELEM2": (102, "TEL2"),
    "TELEM3": (103, "TEL3"),
    "TELEM4": (104, "TEL4"),
    "GPS1": (201, "GPS1"),
    "GPS2": (202, "GPS2"),
    "ETHERNET": (1000, None),
}
"""Each with PX4's number for it, and its name in `SER_*_BAUD`."""
_SHARED_PORT = _PORTS["ETHERNET"][0]


def for_xrce_port(name: str | None, board: Mapping[str, Value] | None) -> dict[str, Value]:
    """What starts the client on a port of this name. Without one, a `board` must have it running already."""
    if name is None:
        if board is None or not board.get(_CLIENT):
            raise InputError(f"the motors need a second link: name it in --xrce-port ({', '.join(_PORTS)})")
        return {}
    if name.upper() not in _PORTS:
        raise InputError(f"--xrce-port: expected one of {', '.join(_PORTS)}, not {name!r}")
    number, tag = _PORTS[name.upper()]
    for other, value in (board or {}).items():
        if other != _CLIENT and other.endswith(("_CONFIG", "_CFG")) and value == number != _SHARED_PORT:
            raise AutopilotError(f"{other} has {name.upper()} already; free it there, or name another port")
    if tag is None:
        return {_CLIENT: number}
    baud = f"SER_{tag}_BAUD"
    return {_CLIENT: number, baud: max(LEAST_BAUD, (board or {}).get(baud, 0))}
