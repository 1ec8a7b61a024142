"""Takes Modbus TCP requests and sends answers, in bounded time and heap, whatever a client does."""

import asyncio
import socket
import struct
import time

from umbus_logger.modbus.readings import LatestReadings
from umbus_logger.modbus.registers import Registers
from umbus_logger.system.errors import NoRoomError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Awaitable, Callable
    from typing import Any

    from umbus_logger.app.parts import Parts

_MAX_CLIENTS = 2  # of a Pico's five connections, MQTT has one and the page two
_IDLE_LIMIT_MS = 20 * 60_000
_FRAME_LIMIT_MS = 10_000  # for a request to arrive whole, and for an answer to leave
_SHORTEST_WAIT_MS = 4
_LONGEST_WAIT_MS = 30
_UPLINK_SHARE_BYTES = 1000  # of the network's buffers
_RECEIVE_BYTES = 64
_IPPROTO_TCP = 6

# A frame: transaction (2 bytes), protocol (2), length of the rest (2), unit id, function, data.
_PROTOCOL_AT = 2
_LENGTH_AT = 5  # its low byte: the high one is 0, like both of the protocol
_UNIT_AT = 6
_FUNCTION_AT = 7
_SHORTEST_LENGTH = 2
_LONGEST_LENGTH = 254
_READ_REQUEST_BYTES = 12
_MOST_REGISTERS = 125
_READ_FUNCTIONS = (3, 4)  # holding registers, and input registers

_EXCEPTION_BIT = 0x80
_ILLEGAL_FUNCTION = 1
_ILLEGAL_DATA_ADDRESS = 2
_ILLEGAL_DATA_VALUE = 3
_SERVER_BUSY = 6


class _Client:
    def __init__(self, link: "Any") -> None:
        self.is_dropped = False
        self.has_left = False  # though it may still wait for the answers to what it has sent
        self._link = link
        self._pending = b""
        self._buffer = bytearray(_RECEIVE_BYTES)  # `read` would make garbage of each vain try
        self._active_ms = time.ticks_ms()

    def quiet_ms(self) -> int:
        return time.ticks_diff(time.ticks_ms(), self._active_ms)

    def receive(self) -> None:
        """Little more than the longest frame is held; TCP keeps the rest waiting."""
        if len(self._pending) < _UNIT_AT + _LONGEST_LENGTH and not self.has_left:
            try:
                count = self._link.readinto(self._buffer)
            except OSError:
                count = 0
            self.has_left = count == 0
            if count:
                self._pending += self._buffer[:count]
                self._active_ms = time.ticks_ms()

    def next_request(self) -> bytes:
        """Once it is whole. After garbage no frame's start can be found, so that ends it all."""
        self.receive()
        pending = self._pending
        length = pending[_LENGTH_AT] if len(pending) > _LENGTH_AT else _SHORTEST_LENGTH
        end = _UNIT_AT + length
        is_other_protocol = pending and any(pending[_PROTOCOL_AT:_LENGTH_AT])
        if is_other_protocol or not _SHORTEST_LENGTH <= length <= _LONGEST_LENGTH:
            self.is_dropped = True
        elif len(pending) >= end:
            self._pending, self._active_ms = pending[end:], time.ticks_ms()
            return pending[:end]
        elif self.has_left or self.quiet_ms() > (_FRAME_LIMIT_MS if pending else _IDLE_LIMIT_MS):
            self.is_dropped = True
        return b""

    async def send(self, data: bytes, can_send: "Callable[[int], bool]") -> None:
        while not self.is_dropped:
            if can_send(len(data) + _UPLINK_SHARE_BYTES):
                data = data[self._link.write(data) or 0 :]
            if not data:
                return
            self.is_dropped = self.quiet_ms() > _FRAME_LIMIT_MS
            await self.wait()

    def wait(self) -> "Awaitable":
        """Shortest after an answer, which the next request often follows at once."""
        return asyncio.sleep_ms(min(_SHORTEST_WAIT_MS + self.quiet_ms() // 4, _LONGEST_WAIT_MS))


class Server:
    def __init__(
        self,
        can_send: "Callable[[int], bool]",
        read: "Callable[[int, int], Awaitable[bytearray | None]]",
        must_leave: "Callable[[], bool]",
    ) -> None:
        """`read` takes the first register and the count, and gives None if there are none such.

        While it `must_leave`, the server closes each connection between two requests.
        """
        self._can_send = can_send
        self._read = read
        self._must_leave = must_leave
        self._clients: list[_Client] = []

    async def serve(self, link: "Any") -> None:
        self._make_room()
        _send_without_delay(link)
        client = _Client(link)
        self._clients.append(client)
        try:
            while not client.is_dropped:
                if request := client.next_request():
                    await client.send(_frame(request, await self._answer(request)), self._can_send)
                    await asyncio.sleep_ms(0)
                elif self._must_leave():
                    return
                elif not client.is_dropped:
                    await client.wait()
        finally:
            self._clients.remove(client)

    def _make_room(self) -> None:
        """The idlest gives way, unless another has left: some connect anew for each request."""
        staying = [client for client in self._clients if not client.is_dropped]
        if len(staying) >= _MAX_CLIENTS:
            for client in staying:
                client.receive()
            max(staying, key=lambda client: (client.has_left, client.quiet_ms())).is_dropped = True

    async def _answer(self, request: bytes) -> bytes:
        """From the function on. The checks come in the standard's order."""
        function = request[_FUNCTION_AT]
        if function not in _READ_FUNCTIONS:
            return _exception(function, _ILLEGAL_FUNCTION)
        if len(request) != _READ_REQUEST_BYTES:
            return _exception(function, _ILLEGAL_DATA_VALUE)
        first, count = struct.unpack_from(">HH", request, _FUNCTION_AT + 1)
        if not 1 <= count <= _MOST_REGISTERS:
            return _exception(function, _ILLEGAL_DATA_VALUE)
        try:
            data = await self._read(first, count)
        except NoRoomError:
            return _exception(function, _SERVER_BUSY)
        if not data:
            return _exception(function, _ILLEGAL_DATA_ADDRESS)
        return bytes((function, len(data))) + data


def _exception(function: int, code: int) -> bytes:
    return bytes((function | _EXCEPTION_BIT, code))


def _frame(request: bytes, answer: bytes) -> bytes:
    return request[:_LENGTH_AT] + bytes((1 + len(answer), request[_UNIT_AT])) + answer


def _send_without_delay(link: "Any") -> None:
    """Or the answer to a joined request would wait until the one before is acknowledged."""
    try:
        link.setsockopt(_IPPROTO_TCP, getattr(socket, "TCP_NODELAY", 1), 1)
    except OSError:
        pass  # only slower without it


def load(parts: "Parts") -> Server:
    readings = LatestReadings(parts.roster, parts.log, parts.places)
    registers = Registers(
        parts.settings, readings, parts.time, parts.bus,
        lambda wanted_bytes: parts.jobs.borrow("modbus", wanted_bytes),
    )  # fmt: skip
    return Server(
        parts.board.can_send,
        registers.read,
        lambda: parts.jobs.is_crowded() or "modbus" not in parts.ports,
    )
