"""An XRCE agent for one PX4, without sockets: messages in, samples and messages out.

It grants whatever the client creates, and only notes which topic each writer and reader is for.
"""

import math
import re
import struct
from collections.abc import Iterable
from typing import NamedTuple

from hil.xrce import wire
from hil.xrce.streams import ReliableInput, ReliableOutput
from hil.xrce.wire import Kind, ObjectKind, Submessage

_TOPIC_NAME = re.compile(rb"(?:.*/)?fmu/(?:in|out)/(\w+?)(?:_v(\d{1,9}))?\0")
_NO_VENDOR = b"\0\0"
_AVAILABLE = struct.pack("<??Bxhxxi", False, True, ObjectKind.AGENT, 1, 0)
"""An INFO without a configuration, and with the activity of an agent that names no address."""
_CLIENT = struct.Struct(">6s2xIB")
"""The start of a CREATE_CLIENT: the protocol, the client's key and its session."""
_HEARTBEAT_PERIOD = 0.05
"""Seconds. PX4 waits a second for the answer to a CREATE."""


class OfferedTopic(NamedTuple):
    """One of PX4's, without its namespace."""

    name: str
    version: int


class TopicSample(NamedTuple):
    """A topic's name, and one of its messages in CDR."""

    topic: str
    payload: bytes


class Session:
    """All that the agent knows of a client, from its CREATE_CLIENT on."""

    def __init__(self, identifier: int, key: int) -> None:
        self.identifier = identifier
        self.key = key
        self.versions: dict[str, int] = {}
        """Of each topic that has a writer, or a reader that has asked for data."""
        self.topics: dict[bytes, OfferedTopic] = {}
        """By the id of the topic, or of its writer or reader."""
        self.requests: dict[str, bytes] = {}
        """What the data for each reader must begin with."""
        self.reliable_input = ReliableInput(wire.RELIABLE)
        self.reliable_output = ReliableOutput(identifier)
        self.newest_heard: int | None = None
        self.next_sent = 0
        """These two are numbers on the best-effort streams."""
        self.gaps = 0
        """How often a message of the client's has gone missing there."""


class Agent:
    """Feed it the client's messages, and send what it leaves in `outbox`. A new client replaces the old."""

    def __init__(self) -> None:
        self.session: Session | None = None
        self.outbox: list[bytes] = []
        self._heartbeat_at = -math.inf

    def receive(self, data: bytes) -> list[TopicSample]:
        message = wire.read_message(data)
        if message is None:
            return []
        session = self.session if self.session and self.session.identifier == message.session else None
        if message.stream == wire.NO_STREAM:
            for part in wire.submessages(message.body):
                self._answer(message.session, session, part)
        elif session and message.stream == wire.BEST_EFFORT:
            return self._samples_in(session, message)
        elif session and message.stream == wire.RELIABLE:
            self._set_up(session, message)
        return []

    def publish(self, samples: Iterable[TopicSample]) -> None:
        """Send them in one message, but for those that the client has no reader for."""
        if session := self.session:
            requests = session.requests
            parts = [
                Submessage(Kind.DATA, requests[name] + data) for name, data in samples if name in requests
            ]
            if parts:
                self.outbox.append(
                    wire.write_message(session.identifier, wire.BEST_EFFORT, session.next_sent, parts)
                )
                session.next_sent = wire.following(session.next_sent)

    def tick(self, now: float) -> None:
        """Ask for what may have been lost, in both directions."""
        session = self.session
        if session and not 0.0 <= now - self._heartbeat_at < _HEARTBEAT_PERIOD:
            self._heartbeat_at = now
            # PX4 puts its own heartbeat off at each message of ours, so while we send it never comes.
            self._say(session.identifier, session.reliable_input.acknowledgement(ask_for_next=True))
            if heartbeat := session.reliable_output.heartbeat():
                self._say(session.identifier, heartbeat)

    def _samples_in(self, session: Session, message: wire.Message) -> list[TopicSample]:
        if session.newest_heard is not None and wire.distance(session.newest_heard, message.number) <= 0:
            return []
        if session.newest_heard is not None and message.number != wire.following(session.newest_heard):
            session.gaps += 1
        session.newest_heard = message.number
        return [
            TopicSample(topic.name, payload[4:])
            for kind, payload, _ in wire.submessages(message.body)
            if kind == Kind.WRITE_DATA and (topic := session.topics.get(payload[2:4]))
        ]

    def _set_up(self, session: Session, message: wire.Message) -> None:
        statuses = []
        for kind, payload, _ in session.reliable_input.take(message.number, message.body):
            request = payload[:4]
            if kind == Kind.CREATE and len(request) == 4:
                _note_creation(session, request[2:], wire.description_in(payload))
                statuses.append(Submessage(Kind.STATUS, request + wire.OK))
            elif kind == Kind.READ_DATA and (topic := session.topics.get(request[2:])):
                session.requests[topic.name] = request
                session.versions[topic.name] = topic.version
        self._say(session.identifier, session.reliable_input.acknowledgement())
        if statuses:
            self.outbox.append(session.reliable_output.message(statuses))

    def _answer(self, identifier: int, session: Session | None, part: Submessage) -> None:
        """A submessage outside any stream. `session` is ours, if the sender named it."""
        kind, payload, _ = part
        if kind == Kind.GET_INFO and payload[2:4] == wire.AGENT_OBJECT:
            # A client whose session we do not know starts again after three such answers.
            result = bytes((0, session is not None))
            self._say(identifier, Submessage(Kind.INFO, payload[:4] + result + _AVAILABLE))
        elif kind == Kind.CREATE_CLIENT and len(payload) >= _CLIENT.size:
            protocol, key, wanted = _CLIENT.unpack_from(payload)
            if protocol == wire.PROTOCOL and wanted > wire.NO_SESSION:
                self.session = Session(wanted, key)
                self._say(wanted, Submessage(Kind.STATUS_AGENT, wire.OK + wire.PROTOCOL + _NO_VENDOR + b"\0"))
        elif session:
            self._answer_in(session, part)

    def _answer_in(self, session: Session, part: Submessage) -> None:
        kind, payload, _ = part
        if kind == Kind.DELETE and payload[2:4] == wire.CLIENT_OBJECT:
            self.session = None
            self._say(session.identifier, Submessage(Kind.STATUS, payload[:4] + wire.OK))
        elif kind == Kind.HEARTBEAT and len(payload) >= wire.HEARTBEAT.size:
            _, last, stream = wire.HEARTBEAT.unpack_from(payload)
            if stream == wire.RELIABLE:
                session.reliable_input.hear_of(last)
                self._say(session.identifier, session.reliable_input.acknowledgement())
        elif kind == Kind.ACKNACK and len(payload) >= wire.ACKNACK.size:
            first_missing, bitmap, stream = wire.ACKNACK.unpack_from(payload)
            if stream == wire.RELIABLE:
                self.outbox += session.reliable_output.acknowledge(first_missing, bitmap)
        elif kind == Kind.TIMESTAMP and len(payload) == 8:
            # We give the client's own time for ours, so that its samples keep the clock of its MAVLink.
            self._say(session.identifier, Submessage(Kind.TIMESTAMP_REPLY, payload * 3))

    def _say(self, identifier: int, part: Submessage) -> None:
        self.outbox.append(wire.write_message(identifier, wire.NO_STREAM, 0, [part]))


def _note_creation(session: Session, identifier: bytes, description: bytes) -> None:
    kind = identifier[-1] & 0x0F
    if kind == ObjectKind.TOPIC and (named := _TOPIC_NAME.fullmatch(wire.read_sequence(description))):
        session.topics[identifier] = OfferedTopic(named[1].decode(), int(named[2] or 0))
    elif kind in (ObjectKind.WRITER, ObjectKind.READER) and (topic := session.topics.get(description[:2])):
        session.topics[identifier] = topic
        if kind == ObjectKind.WRITER:
            session.versions[topic.name] = topic.version
