"""The offboard link from bytes to bytes: the decoder and the client."""

from hil.px4.client import Client
from hil.px4.events import PARSERS
from hil.px4.wire import Decoder, Message, mavlink


class OffboardLink:
    """Decodes what arrives for a `Client`, and collects what it has to send."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self._decoder = Decoder(PARSERS)
        self._receipts_asked = self._receipts_heard = 0

    def receive(self, data: bytes, now: float, datagram: bool) -> None:
        messages = []
        for message in self._decoder.feed(data, datagram):
            if message.kind.id == mavlink.MAVLINK_MSG_ID_TIMESYNC and message.ts1 < 0:
                self._receipts_heard = max(self._receipts_heard, -message.ts1)
            else:
                messages.append(message)
        if messages:
            self.deliver(now, messages)

    def deliver(self, now: float, messages: list[Message]) -> None:
        for message in messages:
            self.client.handle(message, now)

    def outgoing(self, now: float) -> bytes:
        frames, self.client.outbox = self.client.outbox, []
        return b"".join(frames)

    def ask_for_receipt(self) -> bytes:
        """A frame whose answer shows that PX4 has read all before it. A negative token marks it."""
        self._receipts_asked += 1
        return self.client.encode.fields(mavlink.MAVLINK_MSG_ID_TIMESYNC, 0, -self._receipts_asked)

    def has_receipt(self) -> bool:
        return self._receipts_heard >= self._receipts_asked
