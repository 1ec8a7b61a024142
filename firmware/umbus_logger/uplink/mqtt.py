"""umqtt.simple (1.3.4 and later) without its blocking.

umqtt writes a request and then waits for the answer, for ever if need be. Here its socket is a
spool in RAM, and each call runs twice: first until it wants to read, which yields the request to
send; then again, with the answer in the spool for it to check.
"""

import time

from umqtt import simple

from umbus_logger.network.connection import Connection, NetworkError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_PUBLISH, _PING_REPLY = 0x30, 0xD0
_MAX_INCOMING_BYTES = 512
_SEND_BYTES = 700
_LAST_PACKET_ID = 0xFFFF  # umqtt counts on, and then never sees its acknowledgement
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


class _Payload:
    """A message in pieces, so that the heap needs no single gap of its whole size."""

    def __init__(self, pieces: list[bytes]) -> None:
        self.pieces = pieces

    def __len__(self) -> int:
        return sum(len(piece) for piece in self.pieces)


class _Spool:
    """Is umqtt's `socket` module, and its socket."""

    def __init__(self) -> None:
        self.outgoing: list[bytes] = []
        self.incoming = b""

    def socket(self) -> "_Spool":
        return self

    def getaddrinfo(self, host: str, port: int) -> list:
        return [[None]]

    def _ignore(self, *_: object) -> None:
        pass

    connect = settimeout = setblocking = close = _ignore

    def write(self, data: "Any", length: int | None = None) -> None:
        if isinstance(data, _Payload):
            self.outgoing += data.pieces
        else:
            self.outgoing.append(bytes(data[:length]))  # a copy: umqtt uses its buffers again

    def read(self, count: int) -> bytes:
        if count > len(self.incoming):
            raise _NoAnswerYetError
        data, self.incoming = self.incoming[:count], self.incoming[count:]
        return data


class Session:
    """One connection to the broker. After any error, close it and make another."""

    def __init__(
        self, settings: dict, client_id: str, on_message: "Callable[[bytes, bytes, bool], None]"
    ) -> None:
        """`on_message` gets the topic, the payload and whether it was retained."""
        self._settings = settings
        self._spool = _Spool()
        self._retained = False
        self._sent_ms = time.ticks_ms()
        # Bytes throughout: umqtt takes the length of a str in characters.
        self._client = simple.MQTTClient(
            client_id.encode(),
            settings["host"],
            user=settings["user"].encode() if settings["user"] else None,
            password=settings["password"].encode(),
            keepalive=settings["keepalive_s"],
        )
        self._client.set_callback(lambda topic, data: on_message(topic, data, self._retained))
        self._connection = Connection(settings["timeout_s"] * 1000)

    async def connect(self, address: object, tls_context: object, will: tuple[str, bytes]) -> None:
        await self._connection.open(address, tls_context, self._settings["host"])
        simple.socket = self._spool  # type: ignore[attr-defined]
        self._client.set_last_will(will[0].encode(), will[1], True, 1)
        await self._exchange(self._client.connect)

    async def publish(self, topic: str, pieces: list[bytes], retain: bool = False) -> None:
        """Returns when the broker has acknowledged the message."""
        await self._exchange(self._client.publish, topic.encode(), _Payload(pieces), retain, 1)

    async def subscribe(self, topic: str) -> None:
        await self._exchange(self._client.subscribe, topic.encode())

    def wants_service(self) -> bool:
        return self._connection.has_input() or self._ping_is_due()

    async def service(self) -> None:
        """Takes in a message if one has come, and proves the link when it has been idle."""
        if first := self._connection.read_waiting(1):
            self._connection.begin_step()
            await self._receive(first)
        if self._ping_is_due():
            self._client.ping()
            await self._send()
            if (await self._receive_answer())[0] != _PING_REPLY:
                raise NetworkError("not an MQTT broker")

    async def disconnect(self) -> None:
        self._client.disconnect()
        await self._send()

    def close(self) -> None:
        self._connection.close()

    def _ping_is_due(self) -> bool:
        return time.ticks_diff(time.ticks_ms(), self._sent_ms) > self._settings["keepalive_s"] * 750

    async def _exchange(self, call: "Callable[..., object]", *arguments: object) -> None:
        packet_id = self._client.pid % _LAST_PACKET_ID
        self._client.pid = packet_id
        try:
            call(*arguments)
        except _NoAnswerYetError:
            pass
        await self._send()
        self._spool.incoming = await self._receive_answer()
        self._client.pid = packet_id
        try:
            call(*arguments)
        except simple.MQTTException as error:
            raise RefusedError("refused: " + _REFUSALS.get(error.args[0], str(error.args[0])))
        except (AssertionError, _NoAnswerYetError):
            raise NetworkError("not an MQTT broker, or one that wants TLS")
        finally:
            self._spool.outgoing = []
            self._spool.incoming = b""

    async def _send(self) -> None:
        pieces, self._spool.outgoing = self._spool.outgoing, []
        data = b""
        for piece in pieces:
            if len(data) + len(piece) > _SEND_BYTES:
                await self._connection.write(data)
                data = b""
            data += piece
        await self._connection.write(data)
        self._sent_ms = time.ticks_ms()

    async def _receive_answer(self) -> bytes:
        self._connection.begin_step()
        while not (packet := await self._receive(await self._connection.read(1))):
            pass
        return packet

    async def _receive(self, packet: bytes) -> bytes:
        """Completes a packet from its first byte. A message goes to `on_message` instead."""
        is_message = packet[0] & 0xF0 == _PUBLISH
        length = 0
        for shift in (0, 7, 14, 21):
            packet += await self._connection.read(1)
            length |= (packet[-1] & 0x7F) << shift
            if packet[-1] < 0x80:
                break
        if length > _MAX_INCOMING_BYTES:
            for left in range(length, 0, -256):
                await self._connection.read(min(left, 256))
            return b""
        packet += await self._connection.read(length)
        if not is_message:
            return packet
        self._retained = bool(packet[0] & 1)
        self._spool.incoming = packet
        try:
            self._client.wait_msg()
        except (AssertionError, _NoAnswerYetError):
            raise NetworkError("not an MQTT broker")
        if self._spool.outgoing:  # an acknowledgement, though we subscribe at QoS 0
            await self._send()
        return b""
