"""A transparent TCP gateway: another master's frames go onto the bus, in turns with the logger's.

A client's turn lasts while its frames keep coming, so a selection and its read-out stay together.
The logger rewinds or selects before each read-out, and needs no such care in return.
"""

import asyncio
import time

from umbus.link import LONG, SHORT, BusError, bits_ms, standard_window_ms
from umbus.master import FCB, REQ_UD2, SELECTED, SND_NKE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from umbus_logger.polling.bus import Bus

_TURN_IDLE_MS = 2000  # of silence on both sides, which ends a turn
_TURN_MS = 5000  # after this the logger gets in wherever the client starts a read-out
_TURN_LIMIT_MS = 60_000  # and after this, anywhere
_CLIENT_IDLE_MS = 120_000
_MAX_PENDING_BYTES = 300
_MAX_REPLAYED = 16
_UPLINK_SHARE_BYTES = 500  # of the network's buffers
_SELECTION_CI = 0x52


class _Client:
    def __init__(self, socket: "Any", can_send: "Callable[[int], bool]") -> None:
        self.socket = socket
        self._can_send = can_send
        self.is_gone = False
        # Its last rewind or selection, and its requests since: they make a meter's link state.
        self.read_out: list[bytes] = []
        self._pending = b""

    def send(self, data: bytes) -> None:
        """A client that has stopped reading is given up: the bus cannot wait for it."""
        try:
            if self._can_send(len(data) + _UPLINK_SHARE_BYTES):
                if self.socket.write(data) == len(data):
                    return
        except OSError:
            pass
        self.is_gone = True

    def next_frame(self) -> bytes:
        """Only once it is whole: TCP may split a frame, and the bus allows no gap in one."""
        if len(self._pending) < _MAX_PENDING_BYTES and not self.is_gone:
            try:
                data = self.socket.read(_MAX_PENDING_BYTES)
            except OSError:
                data = b""
            self.is_gone = data == b""
            self._pending += data or b""
        while self._pending:
            size = _frame_size(self._pending)
            if size:
                return self._pending[:size] if len(self._pending) >= size else b""
            self._pending = self._pending[1:]
        return b""

    def consume(self, frame: bytes) -> None:
        # A client that had to wait for the logger may have repeated its request meanwhile.
        while self._pending.startswith(frame):
            self._pending = self._pending[len(frame) :]
        if _starts_read_out(frame):
            self.read_out = [frame]
        elif frame[0] == SHORT and frame[1] & ~FCB == REQ_UD2:
            if 0 < len(self.read_out) < _MAX_REPLAYED and frame != self.read_out[-1]:
                self.read_out.append(frame)


class Gateway:
    def __init__(self, bus: "Bus", can_send: "Callable[[int], bool]") -> None:
        self._can_send = can_send
        self._master = bus.master
        self._bus_lock = bus.lock
        self._client: _Client | None = None

    def close(self) -> None:
        if self._client:
            self._client.is_gone = True

    async def serve(self, socket: "Any") -> None:
        for _ in range(50):  # the same user's previous command may only just have left
            if self._client:
                await asyncio.sleep_ms(20)
        if not self._client:
            self._client = _Client(socket, self._can_send)
            try:
                await self._converse(self._client)
            finally:
                self._client = None

    async def _converse(self, client: _Client) -> None:
        idle_ms = 0
        while (frame := client.next_frame()) or not client.is_gone and idle_ms < _CLIENT_IDLE_MS:
            if frame:
                await self._take_turn(client, frame)
            idle_ms = 0 if frame else idle_ms + 10
            await asyncio.sleep_ms(0 if frame else 10)

    async def _take_turn(self, client: _Client, frame: bytes) -> None:
        master = self._master
        async with self._bus_lock:
            try:
                if master.link.setting and not _starts_read_out(frame):
                    await self._restore(client, frame)
                await master.link.take(master.baud, master.rest_ms)
                await self._relay(client)
            except BusError:
                client.consume(frame)  # the bus never falls silent: the client gets its time-out
            finally:
                master.release()

    async def _restore(self, client: _Client, frame: bytes) -> None:
        """The logger has used the bus. Brings the meters back to where the client left them."""
        master = self._master
        if _address(frame) == SELECTED and not any(map(_is_selection, client.read_out)):
            await master.deselect()  # or the logger's last meter would answer
        for earlier in client.read_out:
            try:
                await master.link.exchange(
                    earlier, bool, master.baud, master.reply_window_ms, master.rest_ms
                )
            except BusError:
                return  # the client's request will meet the same

    async def _relay(self, client: _Client) -> None:
        baud, line = self._master.baud, self._master.link.line
        window_ms = standard_window_ms(baud)
        rest_ms = max(self._master.rest_ms, bits_ms(33, baud))
        began_ms = time.ticks_ms()
        heard_ms = sent_ms = -rest_ms  # since the turn began; `sent_ms` is the request's end
        while (now_ms := time.ticks_diff(time.ticks_ms(), began_ms)) < _TURN_LIMIT_MS:
            if data := line.read():
                heard_ms = now_ms
                client.send(data)
            quiet_ms = now_ms - max(heard_ms, sent_ms)
            if not (frame := client.next_frame()):
                # A reply that is still due is waited for, even if nobody is left to hear it.
                if quiet_ms > window_ms + (0 if client.is_gone else _TURN_IDLE_MS):
                    return
            elif quiet_ms >= rest_ms:
                if now_ms > _TURN_MS and _starts_read_out(frame):
                    return
                client.consume(frame)
                line.write(frame)
                sent_ms = now_ms + bits_ms(11 * len(frame), baud)
            await asyncio.sleep_ms(2)


def _frame_size(data: bytes) -> int:
    """Of the frame that begins so, as far as can be told yet; 0 if none does."""
    if data[0] == SHORT:
        return 5
    length = data[1] if len(data) > 1 else 3
    is_long = length >= 3 and bytes([LONG, length, length, LONG]).startswith(data[:4])
    return length + 6 if is_long else 0


def _address(frame: bytes) -> int:
    return frame[2 if frame[0] == SHORT else 5]


def _is_selection(frame: bytes) -> bool:
    return frame[0] == LONG and frame[5] == SELECTED and frame[6] == _SELECTION_CI


def _starts_read_out(frame: bytes) -> bool:
    return _is_selection(frame) or frame[0] == SHORT and frame[1] == SND_NKE
