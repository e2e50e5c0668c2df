"""A DDS participant, under ROS 2's names for topics and types."""

import contextlib
import os
import socket
import stat
import sys
import time
from typing import Any, NamedTuple

from cyclonedds.builtin import BuiltinDataReader, BuiltinTopicDcpsPublication
from cyclonedds.core import DDSException, InstanceState, Listener, Policy, Qos
from cyclonedds.domain import Domain, DomainParticipant
from cyclonedds.idl import make_idl_struct
from cyclonedds.pub import DataWriter
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic

from hil.errors import InputError

_HIGHEST_DOMAIN = 232
_DEPTH = 10
"""Of a reader's queue. Of a flood, only so many are read in a turn."""
_LONGEST_WAY = 0.1
"""Seconds. A sample that seems older has its time from another clock."""
_CONFIGURATION = """<CycloneDDS><Domain>
<General><Interfaces><NetworkInterface {interface}/></Interfaces>
<AllowMulticast>{multicast}</AllowMulticast></General>
<Discovery><ParticipantIndex>auto</ParticipantIndex><MaxAutoParticipantIndex>60</MaxAutoParticipantIndex>
<SPDPInterval>2s</SPDPInterval><Peers AddLocalhost="{is_local}"/></Discovery>
<Compatibility><IgnoreTypeInformation>1.1,1.15</IgnoreTypeInformation></Compatibility>
<Tracing><Verbosity>none</Verbosity></Tracing>
</Domain></CycloneDDS>"""
"""RTI's and eProsima's types match by name alone, since their descriptions differ between releases."""
_PLAIN_CDR = Policy.DataRepresentation(use_cdrv0_representation=True)
AS_PX4 = Qos(Policy.Reliability.BestEffort, Policy.Durability.TransientLocal, _PLAIN_CDR)
RELIABLE = Qos(Policy.Reliability.Reliable(0), Policy.History.KeepLast(_DEPTH), _PLAIN_CDR)
"""ROS 2's default, which RViz asks for."""
_FROM_ANY_WRITER = Qos(
    Policy.Reliability.BestEffort,
    Policy.History.KeepLast(_DEPTH),
    Policy.TypeConsistency.AllowTypeCoercion(ignore_member_names=True, prevent_type_widening=True),
    _PLAIN_CDR,
)


class DdsSample(NamedTuple):
    """What a reader has got."""

    message: Any
    writer: int
    age: float
    """Seconds since it was written, or zero."""


class Publication(NamedTuple):
    """Another participant's writer."""

    topic: str
    """As ROS 2 names it."""
    type_name: str
    """Such as `px4_msgs/msg/VehicleCommand`."""
    writer: int


def message_type(name: str, fields: dict[str, Any]) -> Any:
    """The class of the message that ROS 2 names so, such as `std_msgs/msg/Header`."""
    package, _, message = name.split("/")
    kind = make_idl_struct(message, f"{package}::msg::dds_::{message}_", fields)
    kind.ros_name = name
    return kind


class Participant:
    """Discovers on one interface, in the domain of ROS_DOMAIN_ID. A sample makes `socket` readable."""

    def __init__(self, interface: str) -> None:
        """`interface` is a name or an address, or empty for loopback. Raises `InputError`."""
        domain = _domain_id()
        interface = interface or "127.0.0.1"
        is_local = interface.startswith("127.") or interface == "lo"
        configuration = _CONFIGURATION.format(
            interface=f'{"address" if interface[0].isdigit() else "name"}="{interface}"',
            multicast="false" if is_local else "default",
            is_local=str(is_local).lower(),
        )
        try:
            self._domain = Domain(domain, configuration)
            self._participant = DomainParticipant(domain)
        except DDSException:
            raise InputError(
                f"--reference: DDS cannot start on {interface}; is that an interface here?"
            ) from None
        if is_local:
            _keep_to_loopback()
        self.socket, self._bell = socket.socketpair()
        self.socket.setblocking(False)
        self._bell.setblocking(False)
        self._news = BuiltinDataReader(self._participant, BuiltinTopicDcpsPublication)
        self._publications: dict[int, Publication] = {}

    def writer(self, topic: str, kind: Any, qos: Qos) -> "Writer":
        return Writer(DataWriter(self._participant, Topic(self._participant, f"rt{topic}", kind), qos))

    def reader(self, topic: str, kind: Any) -> "Reader":
        named, listener = Topic(self._participant, f"rt{topic}", kind), Listener(on_data_available=self._ring)
        return Reader(DataReader(self._participant, named, _FROM_ANY_WRITER, listener))

    def has_rung(self) -> bool:
        """Whether a sample has come since this was last asked."""
        with contextlib.suppress(BlockingIOError):
            return bool(self.socket.recv(65536))
        return False

    def publications(self) -> set[Publication]:
        """Those that are alive."""
        for found in self._news.take(100):
            handle = found.sample_info.instance_handle
            if found.sample_info.instance_state != InstanceState.Alive:
                self._publications.pop(handle, None)
            elif found.participant_key != self._participant.guid:
                type_name = found.type_name.replace("::dds_::", "::").removesuffix("_").replace("::", "/")
                self._publications[handle] = Publication(
                    found.topic_name.removeprefix("rt"), type_name, handle
                )
        return set(self._publications.values())

    def _ring(self, _: Any) -> None:
        with contextlib.suppress(OSError):
            self._bell.send(b"\0")


class Writer:
    """Of one topic."""

    def __init__(self, writer: Any) -> None:
        self._writer = writer

    @property
    def is_read(self) -> bool:
        return bool(self._writer.get_publication_matched_status().current_count)

    def write(self, message: Any) -> None:
        with contextlib.suppress(DDSException):  # a reader that lags must not stop us
            self._writer.write(message)


class Reader:
    """Of one topic."""

    def __init__(self, reader: Any) -> None:
        self._reader = reader
        self.type_name: str = reader.topic.data_type.ros_name

    @property
    def writers(self) -> list[int]:
        """Those that are alive."""
        return [handle % 2**64 for handle in self._reader.get_matched_publications()]  # it has them signed

    def take(self) -> list[DdsSample]:
        try:
            messages = self._reader.take(_DEPTH)
        except UnicodeError:  # a text in one of them is none
            return []
        return [_sample_of(message) for message in messages if message.sample_info.valid_data]


def _sample_of(message: Any) -> DdsSample:
    info = message.sample_info
    age = (time.time_ns() - info.source_timestamp) / 1e9
    return DdsSample(message, info.publication_handle, age if 0.0 < age < _LONGEST_WAY else 0.0)


def _keep_to_loopback() -> None:
    """Cyclone listens on every interface, whichever it talks on. Linux can narrow that afterwards."""
    for name in os.listdir("/proc/self/fd") if sys.platform == "linux" else ():
        with contextlib.suppress(OSError):  # it is no socket, or the kernel is older than 5.7
            if stat.S_ISSOCK(os.fstat(int(name)).st_mode):
                with socket.socket(fileno=os.dup(int(name))) as found:
                    if found.family == socket.AF_INET:
                        found.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"lo")


def _domain_id() -> int:
    text = os.environ.get("ROS_DOMAIN_ID", "").strip() or "0"
    if not (text.isascii() and text.isdecimal() and len(text) < 4 and int(text) <= _HIGHEST_DOMAIN):
        raise InputError(f"ROS_DOMAIN_ID: expected a number from 0 to {_HIGHEST_DOMAIN}, not {text!r}")
    return int(text)
