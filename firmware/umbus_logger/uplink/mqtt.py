"""umqtt.simple (1.3.4 and later) without its blocking, and with several messages in flight.

umqtt writes a request and then waits for the answer, for ever if need be. Here its socket is a
spool in RAM, and a call runs until it wants to read, which yields the request to send. Where umqtt
has an answer to check, the call then runs again, with that answer in the spool.
"""

import time

from umqtt import simple

from umbus_logger.network.packets import fill
from umbus_logger.system.errors import NetworkError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Awaitable, Callable, Iterable, Iterator
    from typing import Any

    from umbus_logger.network.connection import Connection
    from umbus_logger.uplink.size_limit import SizeLimit

# A packet's first byte.
_PUBLISH = 0x30
_PUBLISH_ACK = 0x40
_PING_REPLY = 0xD0

_MAX_INCOMING_BYTES = 512
_MAX_RETAINED_BYTES = 2000
_HEAD_BYTES = 8  # of a PUBLISH, beside its topic
_RECEIVE_BYTES = 120
_SEND_BYTES = 1400
_HELD_BYTES = 3000  # a longer message is made twice: to learn its length, and to send it
_MAX_IN_FLIGHT = 8
_MAX_BYTES_IN_FLIGHT = 4000  # a Pico has 8000 for all its sockets
_LAST_PACKET_ID = 0xFFFF  # umqtt counts on, and then never sees its acknowledgement
_NOT_A_BROKER = "not an MQTT broker, or one that wants TLS"
_REFUSALS = {
    2: "the client id is rejected",
    3: "the service is unavailable",
    4: "wrong user or password",
    5: "not authorised; check user and password",
}


class RefusedError(NetworkError):
    """The broker said no to a connection or a subscription."""


class _NoAnswerYetError(Exception):
    pass


class Payload:
    """A message's pieces, and their length, which MQTT sends first."""

    def __init__(self, pieces: "Iterable[bytes]", length: int) -> None:
        self.pieces = pieces
        self._length = length

    def __len__(self) -> int:
        return self._length


class _Spool:
    """Is umqtt's `socket` module, and its socket."""

    def __init__(self) -> None:
        self.outgoing: list[Any] = []
        self.incoming = b""

    def socket(self) -> "_Spool":
        return self

    def getaddrinfo(self, host: str, port: int) -> list:
        return [[None]]

    def _ignore(self, *_: object) -> None:
        pass

    connect = settimeout = setblocking = close = _ignore

    def write(self, data: "Any", length: int | None = None) -> None:
        # A copy where umqtt uses its buffer again.
        self.outgoing.append(data if length is None else bytes(data)[:length])

    def read(self, count: int) -> bytes:
        if count > len(self.incoming):
            raise _NoAnswerYetError
        data, self.incoming = self.incoming[:count], self.incoming[count:]
        return data

    def empty(self) -> "Iterator[bytes]":
        while self.outgoing:
            data = self.outgoing.pop(0)
            if isinstance(data, Payload):
                yield from data.pieces
            else:
                yield data


class Session:
    """One connection to the broker, for one task. After any error, close it and make another."""

    prefix = b""  # of the logger's topics
    has_got_on = False  # says whoever has sent something that need not be sent again
    limit: "SizeLimit | None" = None  # if the broker may have one
    on_retained: "Callable[[bytes, bytes], None] | None" = None  # takes them, also long ones

    def __init__(
        self,
        connection: "Connection",
        on_message: "Callable[[bytes, bytes, bool], None]",
        on_delivered: "Callable[[int], None]",
        give_way: "Callable[[], Awaitable]",
    ) -> None:
        """`on_message` gets the topic, the payload and whether it was retained.

        `on_delivered` gets a message's seq once it and all before it are acknowledged.
        """
        self._steps_under_way = 0  # stays above 0 if one fails halfway
        self._connection = connection
        self._on_message = on_message
        self._on_delivered = on_delivered
        self.give_way = give_way
        self._spool = _Spool()
        self._buffer = memoryview(bytearray(_SEND_BYTES))
        self._in_flight: list[list[int]] = []  # packet id, or 0 once acknowledged; seq; bytes
        self._bytes_in_flight = self._largest_taken_bytes = 0
        self._inbox = self._answer = b""
        self._bytes_to_skip = 0
        self._retained = False
        self._sent_ms = time.ticks_ms()

    async def connect(self, settings: dict, client_id: str, will: tuple[bytes, bytes]) -> None:
        # Bytes throughout: umqtt takes the length of a str in characters.
        self._client = simple.MQTTClient(
            client_id.encode(),
            settings["host"],
            user=settings["user"].encode() if settings["user"] else None,
            password=settings["password"].encode(),
            keepalive=settings["keepalive_s"],
        )
        self._client.set_callback(self._hear)
        self._client.set_last_will(will[0], will[1], True, 1)
        await self._exchange(self._connect_on_spool)

    async def measure(self, pieces: "Iterable[bytes]") -> Payload:
        """`pieces` must give the same each time that it is gone through."""
        held, length = [], 0
        for piece in pieces:
            length += len(piece)
            if piece and length <= _HELD_BYTES:
                held.append(piece)
            else:
                if length > _HELD_BYTES:
                    held.clear()
                await self.give_way()
        return Payload(held if length <= _HELD_BYTES else pieces, length)

    async def publish(
        self, topic: bytes, pieces: "Iterable[bytes]", retain: bool = False, may_cut: bool = True
    ) -> None:
        """A JSON object. If the broker will not take it whole, it is cut or else left out."""
        payload = await self.measure(pieces)
        if self.limit and (room := self.limit.room(topic, payload)):
            if not may_cut:
                return
            payload = await self.measure(self.limit.cut_object(pieces, room))
        await self.send(topic, payload, retain)

    async def send(self, topic: bytes, payload: Payload, retain: bool, seq: int = 0) -> None:
        """Returns when the message is on its way; see `drain`."""
        length = packet_bytes(topic, payload)
        trial = self.limit if self.limit and self.limit.is_in_doubt(length) else None
        if trial:
            await self.drain()
            await trial.begin_trial(self._connection, length)
        self._connection.begin_step()
        while self._in_flight and (
            len(self._in_flight) >= _MAX_IN_FLIGHT
            or self._bytes_in_flight + length > _MAX_BYTES_IN_FLIGHT
        ):
            await self._wait_and_receive()
        self._steps_under_way += 1
        self._client.pid %= _LAST_PACKET_ID
        try:
            self._client.publish(topic, payload, retain, 1)
        except _NoAnswerYetError:
            pass
        self._in_flight.append([self._client.pid, seq, length])
        self._bytes_in_flight += length
        await self._flush(trial)
        self._steps_under_way -= 1
        if trial:
            await self.drain()
            trial.note_taken()

    def suspect_bytes(self) -> int:
        """After a failure: the size of the first message lost that no other has proved harmless."""
        sizes = [size for _, _, size in self._in_flight if size > self._largest_taken_bytes]
        return sizes[0] if sizes else 0

    async def drain(self) -> None:
        """Returns when the broker has acknowledged every message."""
        self._connection.begin_step()
        while self._in_flight:
            await self._wait_and_receive()

    async def subscribe(self, topic: bytes) -> None:
        try:
            await self._exchange(self._client.subscribe, topic)
        except RefusedError:
            print("MQTT: the broker allows no subscription to", topic.decode())

    def is_intact(self) -> bool:
        """After a MemoryError in publishing: whether it struck between two packets."""
        return not self._steps_under_way

    def wants_service(self) -> bool:
        return self._connection.has_input() or self._ping_is_due()

    async def service(self) -> None:
        """Takes in what has come, and proves the link when it has been idle."""
        self._connection.begin_step()
        if self._connection.has_input():
            await self._wait_and_receive()
        while self._inbox or self._bytes_to_skip:  # the rest of a packet
            await self._wait_and_receive()
        if self._ping_is_due():
            self._client.ping()
            if (await self.ask())[0] != _PING_REPLY:
                raise NetworkError(_NOT_A_BROKER)

    async def disconnect(self) -> None:
        await self.drain()
        self._client.disconnect()
        await self._flush()

    def close(self) -> None:
        self._connection.close()

    def _connect_on_spool(self) -> None:
        simple.socket = self._spool  # type: ignore[attr-defined]
        self._client.connect()

    def _ping_is_due(self) -> bool:
        return time.ticks_diff(time.ticks_ms(), self._sent_ms) > self._client.keepalive * 750

    async def _exchange(self, call: "Callable[..., object]", *arguments: object) -> None:
        packet_id = self._client.pid = self._client.pid % _LAST_PACKET_ID
        try:
            call(*arguments)
        except _NoAnswerYetError:
            pass
        self._spool.incoming = await self.ask()
        self._client.pid = packet_id
        try:
            call(*arguments)
        except simple.MQTTException as error:
            raise RefusedError("refused: " + _REFUSALS.get(error.args[0], str(error.args[0])))
        except (AssertionError, _NoAnswerYetError):
            raise NetworkError(_NOT_A_BROKER)
        finally:
            self._spool.outgoing.clear()
            self._spool.incoming = b""

    async def ask(self, packet: bytes = b"") -> bytes:
        """Sends what is spooled, or a packet that umqtt cannot make, and returns the answer."""
        if packet:
            self._spool.write(packet)
        self._answer = b""
        await self._flush()
        while not self._answer:
            await self._wait_and_receive()
        return self._answer

    async def _flush(self, trial: "SizeLimit | None" = None) -> None:
        for count in fill(self._buffer, self._spool.empty()):
            if count:
                await (trial or self._connection).write(self._buffer[:count])
                trial = None
            await self.give_way()
        self._connection.begin_step()
        self._sent_ms = time.ticks_ms()

    async def _wait_and_receive(self) -> None:
        await self._connection.wait_for_input()
        self._steps_under_way += 1
        self._inbox += self._connection.read_waiting(_RECEIVE_BYTES)
        while packet := self._next_packet():
            if packet[0] == _PUBLISH_ACK and len(packet) == 4:
                self._note_acknowledgement(packet[2] << 8 | packet[3])
            elif packet[0] & 0xF0 == _PUBLISH:
                await self._hand_over(packet)
            else:
                self._answer = packet
        self._steps_under_way -= 1

    def _next_packet(self) -> bytes:
        """Takes it from the inbox once it is whole. One that is too long is left out."""
        inbox = self._inbox[self._bytes_to_skip :] if self._bytes_to_skip else self._inbox
        self._bytes_to_skip -= len(self._inbox) - len(inbox)
        self._inbox, length = inbox, 0
        for at in range(1, min(len(inbox), 5)):
            length |= (inbox[at] & 0x7F) << 7 * (at - 1)
            if inbox[at] < 0x80:
                end = at + 1 + length
                if length > (_MAX_RETAINED_BYTES if self.on_retained else _MAX_INCOMING_BYTES):
                    self._bytes_to_skip = end
                    return self._next_packet()
                if end > len(inbox):
                    return b""
                self._inbox = inbox[end:]
                return inbox[:end]
        if len(inbox) >= 5:
            raise NetworkError(_NOT_A_BROKER)
        return b""

    def _note_acknowledgement(self, packet_id: int) -> None:
        for message in self._in_flight:
            if message[0] == packet_id:
                message[0] = 0
                self._connection.begin_step()
        while self._in_flight and not self._in_flight[0][0]:
            _, seq, length = self._in_flight.pop(0)
            self._bytes_in_flight -= length
            self._largest_taken_bytes = max(self._largest_taken_bytes, length)
            if seq:
                self._on_delivered(seq)

    async def _hand_over(self, packet: bytes) -> None:
        self._retained = bool(packet[0] & 1)
        self._spool.incoming = packet
        try:
            self._client.wait_msg()
        except (AssertionError, _NoAnswerYetError):
            raise NetworkError(_NOT_A_BROKER)
        if self._spool.outgoing:  # an acknowledgement, though we subscribe at QoS 0
            await self._flush()

    def _hear(self, topic: bytes, payload: bytes) -> None:
        if not (self._retained and self.on_retained):
            return self._on_message(topic, payload, self._retained)
        self._connection.begin_step()
        self.on_retained(topic, payload)


def packet_bytes(topic: bytes, payload: Payload) -> int:
    return _HEAD_BYTES + len(topic) + len(payload)
