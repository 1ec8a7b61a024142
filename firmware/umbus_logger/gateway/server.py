"""A transparent TCP gateway: another master's frames go onto the bus, in turns with the logger's.

A client's turn lasts while its frames keep coming, so a selection and its read-out stay together.
What the client tells a meter to send is noted, so that the logger can undo it before a poll.
"""

import asyncio
import time

from umbus.link import LONG, SHORT, BusError, bits_ms, standard_window_ms
from umbus.master import FCB, REQ_UD2, SELECTED, SND_NKE
from umbus.records import more_records_follow
from umbus_logger.polling.bus_master import master_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from umbus_logger.app.parts import Parts
    from umbus_logger.polling.bus import Bus

_TURN_IDLE_MS = 2000  # of silence on both sides, which ends a turn
_TURN_MS = 5000  # after this the logger gets in between any two of the client's read-outs
_TURN_LIMIT_MS = 60_000  # and after this, anywhere
_SLOW_METER_MS = 400  # beyond the standard's window
_CLIENT_IDLE_MS = 120_000
_MAX_PENDING_BYTES = 300
_MAX_REPLAYED = 20  # frames: a selection, a choice of data, and 16 telegrams
_MOST_CHOICES = 4
_UPLINK_SHARE_BYTES = 500  # of the network's buffers
_MOST_STRAY_BYTES = 16
_LONGEST_REPLY_BYTES = 261 + _MOST_STRAY_BYTES
_RESET_CI = 0x50
_DATA_CI = 0x51
_SELECTION_CI = 0x52
_FAST_MODE = b"\x50\x51"  # which a UH50 stores
# Each request takes a Danfoss one entry further back in these data sets.
_DANFOSS_LOGGERS = (b"\x50\x20", b"\x50\x30", b"\x50\x40", b"\x50\x60")
_UH50_LOADS = (b"\x0f\xa8", b"\x0f\xa9", b"\x0f\xaa")  # a month, the EEPROM, an archive's info


class _Client:
    def __init__(self, socket: "Any", can_send: "Callable[[int], bool]") -> None:
        self.socket = socket
        self._can_send = can_send
        self.is_gone = False
        # These frames make a meter's state: the last rewind or selection, and the choices and
        # requests since.
        self.read_out: list[bytes] = []
        self.selection = ""  # the last, as a secondary address
        self.has_had_turn = False  # a whole one, since its last pause
        self._request = self._reply = b""
        self._is_midway = self._awaits_telegram = False
        self._pending = b""

    def send(self, data: bytes) -> None:
        """Passes on bytes from the bus. A client that has stopped reading is given up."""
        if len(self._reply) < _LONGEST_REPLY_BYTES:
            self._reply += data
        try:
            if self._can_send(len(data) + _UPLINK_SHARE_BYTES):
                if self.socket.write(data) == len(data):
                    return
        except OSError:
            pass
        self.is_gone = True

    def hang_up(self) -> None:
        self.is_gone, self._pending = True, b""

    def next_frame(self) -> bytes:
        """Returns the client's next frame once it is whole, and leaves it pending.

        TCP may split a frame, and the bus allows no gap in one.
        """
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
        """Takes a frame off the pending ones, and notes what it does to the meter's state."""
        # A client that had to wait for the logger may have repeated its request meanwhile.
        while self._pending.startswith(frame):
            self._pending = self._pending[len(frame) :]
        is_repeat = frame == self._request
        if self._request and _address(frame) != _address(self._request):
            self._end_read_out()
        self._request, self._reply = frame, b""
        self._is_midway = not is_repeat and (frame[0] == LONG or _starts_read_out(frame))
        if _is_selection(frame):
            mask = bytes(reversed(frame[7:11])) + frame[11:15]
            self.selection = mask.hex().upper() if len(frame) >= 17 else ""
        if _starts_read_out(frame):
            self.read_out = [frame]
        elif is_repeat or len(self.read_out) > _MAX_REPLAYED:
            pass
        elif self.read_out if _is_request(frame) else _may_be_replayed(frame):
            self.read_out.append(frame)
        self._awaits_telegram = _is_request(frame)

    def is_answered(self) -> bool:
        return self._reply in (b"\xe5", self._request + b"\xe5") or bool(self._telegram())

    def is_between_read_outs(self, next_frame: bytes, has_paused: bool) -> bool:
        """Tells whether the logger could use the bus now. Ask only when an exchange is over."""
        if self._awaits_telegram:
            self._awaits_telegram = False
            self._is_midway = self._is_more_to_come(self._telegram())
            if not self._is_midway:
                self._end_read_out()
        if next_frame and self._request:
            is_elsewhere = _address(next_frame) != _address(self._request)
            if is_elsewhere or _starts_read_out(next_frame) or next_frame == self._request:
                return True
        # A client that only ever asks has no read-out to finish, unless it asks on at once.
        return (
            not self._is_midway or has_paused and _is_request(self._request) and not self.read_out
        )

    def _is_more_to_come(self, telegram: bytes) -> bool:
        for frame in self.read_out:
            if frame[6:-2] in _DANFOSS_LOGGERS:
                return True
        is_lost = not telegram  # The client will ask for it again.
        return len(self.read_out) <= _MAX_REPLAYED and (is_lost or more_records_follow(telegram))

    def _end_read_out(self) -> None:
        """Forgets the read-out's requests, which need no replay, and keeps its last choices."""
        kept = [frame for frame in self.read_out if not _is_request(frame)]
        self.read_out = kept[:1] + kept[1:][-_MOST_CHOICES:]

    def _telegram(self) -> bytes:
        """Returns the reply once it is whole, without an echo or stray bytes."""
        reply = self._reply
        if reply.startswith(self._request):
            reply = reply[len(self._request) :]
        for at in range(min(len(reply) - 8, _MOST_STRAY_BYTES)):
            if reply[at] == LONG and (size := _frame_size(reply[at : at + 4])):
                return reply[at : at + size] if len(reply) >= at + size else b""
        return b""


class Gateway:
    def __init__(
        self, bus: "Bus", can_send: "Callable[[int], bool]", must_leave: "Callable[[], bool]"
    ) -> None:
        """Makes the gateway. While it `must_leave`, it hangs up on a client that has paused."""
        self._can_send = can_send
        self._must_leave = must_leave
        self._bus_master = master_of(bus)
        self._master = self._bus_master.master
        self._bus = bus
        self._client: _Client | None = None
        self._is_new = True  # An earlier master, since unloaded, may have left a meter selected.

    async def serve(self, socket: "Any") -> None:
        """Serves a client until it leaves. A second client is turned away after a second."""
        for _ in range(50):  # The same user's previous command may only just have left.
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
            elif idle_ms > _TURN_IDLE_MS:
                client.has_had_turn = False
                client.is_gone |= self._must_leave()
            idle_ms = 0 if frame else idle_ms + 10
            await asyncio.sleep_ms(0 if frame else 10)

    async def _take_turn(self, client: _Client, frame: bytes) -> None:
        master = self._master
        async with self._bus.lock:
            try:
                was_used, self._is_new = master.link.setting or self._is_new, False
                if was_used and not _starts_read_out(frame):
                    await self._restore(client, frame)
                await master.link.take(master.baud, master.rest_ms)
                await self._relay(client)
            except BusError:
                # The bus never falls silent, so the client gets its time-out.
                client.consume(frame)
            finally:
                master.release()

    async def _restore(self, client: _Client, frame: bytes) -> None:
        """Brings the meters back to where the client left them before the logger's turn."""
        master = self._master
        if len(client.read_out) > _MAX_REPLAYED:
            client.hang_up()  # The client would otherwise get other telegrams than it expects.
            return
        if _address(frame) == SELECTED and not any(map(_is_selection, client.read_out)):
            await master.deselect()  # Otherwise the logger's last meter would answer.
        for earlier in client.read_out:
            self._note_choice(client, earlier)
            try:
                await master.link.exchange(
                    earlier, bool, master.baud, master.reply_window_ms, master.rest_ms
                )
            except BusError:
                return  # The client's own request will fail in the same way.

    async def _relay(self, client: _Client) -> None:
        """Passes frames and replies back and forth until the client's turn ends."""
        baud, line = self._master.baud, self._master.link.line
        window_ms = standard_window_ms(baud)
        rest_ms = max(self._master.rest_ms, bits_ms(33, baud))
        began_ms = time.ticks_ms()
        heard_ms = sent_ms = -rest_ms  # since the turn began; `sent_ms` is the request's end
        while True:
            now_ms = time.ticks_diff(time.ticks_ms(), began_ms)
            if data := line.read():
                heard_ms = now_ms
                client.send(data)
            quiet_ms = now_ms - max(heard_ms, sent_ms)
            frame = client.next_frame()
            # A reply that is still due is waited for, even if nobody is left to hear it.
            # Requests pile up while a client waits for the logger, and each needs its window.
            is_over = quiet_ms > window_ms + (0 if frame else _SLOW_METER_MS)
            if quiet_ms >= rest_ms and (is_over or sent_ms < 0 or client.is_answered()):
                is_between = client.is_between_read_outs(frame, quiet_ms > window_ms)
                is_due = is_between and (client.has_had_turn or now_ms > _TURN_MS)
                if sent_ms > 0 and is_due or now_ms > _TURN_LIMIT_MS:
                    client.has_had_turn = True
                    return
                if frame:
                    self._pass_on(client, frame)
                    sent_ms = time.ticks_diff(time.ticks_ms(), began_ms)
                    sent_ms += bits_ms(11 * len(frame), baud)
                elif client.is_gone or quiet_ms > window_ms + _TURN_IDLE_MS:
                    client.has_had_turn = False
                    return
            elif now_ms > 2 * _TURN_LIMIT_MS:  # the bus never falls silent
                return
            await asyncio.sleep_ms(2)

    def _pass_on(self, client: _Client, frame: bytes) -> None:
        self._note_choice(client, frame)
        client.consume(frame)
        self._master.link.line.write(frame)

    def _note_choice(self, client: _Client, frame: bytes) -> None:
        if _chooses_telegram(frame):
            address = _address(frame)
            selection = client.selection if address == SELECTED else ""
            self._bus_master.note_detour(str(address) if address < SELECTED else selection)


def _frame_size(data: bytes) -> int:
    """Returns the size of the frame that begins so, as far as known yet, or 0 if none does."""
    if data[0] == SHORT:
        return 5
    length = data[1] if len(data) > 1 else 3
    is_long = length >= 3 and bytes([LONG, length, length, LONG]).startswith(data[:4])
    return length + 6 if is_long else 0


def _address(frame: bytes) -> int:
    return frame[2 if frame[0] == SHORT else 5]


def _is_selection(frame: bytes) -> bool:
    return frame[0] == LONG and frame[5] == SELECTED and frame[6] == _SELECTION_CI


def _is_request(frame: bytes) -> bool:
    return len(frame) == 5 and frame[1] & ~FCB == REQ_UD2


def _may_be_replayed(frame: bytes) -> bool:
    return _chooses_telegram(frame) and frame[6:-2] != _FAST_MODE


def _chooses_telegram(frame: bytes) -> bool:
    """Tells whether a frame chooses a data set, some records, or a UH50's memory.

    Any other command is a setting, which is neither replayed nor undone.
    """
    data = frame[7:-2]
    if not data or frame[6] not in (_RESET_CI, _DATA_CI):
        return False
    if frame[6] == _RESET_CI:
        return data != b"\0"
    return data[0] & 0x0F == 8 or data[0] == 0x7F or data[:2] in _UH50_LOADS


def _starts_read_out(frame: bytes) -> bool:
    return _is_selection(frame) or frame[0] == SHORT and frame[1] == SND_NKE


def load(parts: "Parts") -> Gateway:
    return Gateway(parts.bus, parts.board.can_send, parts.jobs.is_crowded)
