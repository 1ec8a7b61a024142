"""A transparent TCP gateway: another master's frames go onto the bus, in turns with the logger's.

A client's turn lasts while its frames keep coming, so a selection and its read-out stay together.
The logger rewinds or selects before each read-out, and needs no such care in return.
"""

import asyncio
import time

from umbus.link import LONG, SHORT, BusError, bits_ms, standard_window_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from umbus_logger.logger import Logger

_TURN_IDLE_MS = 2000  # of silence on both sides, which ends a turn
_TURN_MS = 5000  # after this the logger gets in wherever the client starts a read-out
_TURN_LIMIT_MS = 60_000  # and after this, anywhere
_CLIENT_IDLE_MS = 120_000
_SND_NKE, _SELECT, _SELECTED = 0x40, 0x52, 0xFD


class Gateway:
    def __init__(self, logger: "Logger") -> None:
        self._logger = logger
        self._client: Any = None  # the one socket that is served
        self._pending = b""
        self._selection = b""  # the client's, to be put back after the logger's turn

    async def start(self) -> None:
        logger = self._logger
        port = logger.config["gateway"]["port"]
        try:
            await asyncio.start_server(self._serve, logger.board.listen_host, port)
            print("gateway: port", port)
        except OSError as error:
            print(f"gateway: port {port} cannot be opened ({error})")

    async def _serve(self, stream: "Any", _: object) -> None:
        for _ in range(10):  # the previous command of the same user may only just have left
            if self._client:
                await asyncio.sleep_ms(100)
        if self._client:
            await stream.wait_closed()
        else:
            self._client, self._pending, self._selection = stream.s, b"", b""
            self._logger.spawn(self._converse())

    async def _converse(self) -> None:
        try:
            while await self._await_frame():
                await self._take_turn()
        except (OSError, EOFError):
            pass  # the client has left
        finally:
            self._client.close()
            self._client = None

    async def _await_frame(self) -> bool:
        for _ in range(_CLIENT_IDLE_MS // 10):
            if self._next_frame():
                return True
            await asyncio.sleep_ms(10)
        return False

    async def _take_turn(self) -> None:
        logger = self._logger
        while logger.polling:
            await asyncio.sleep_ms(20)
        async with logger.bus:
            try:
                await self._prepare_bus()
                await self._relay()
            except BusError:
                self._pending = b""  # the bus never falls silent: the client gets its time-out
            finally:
                logger.master.release()
        await asyncio.sleep_ms(0)

    async def _prepare_bus(self) -> None:
        master = self._logger.master
        await master.link.take(master.baud, master.rest_ms)
        # A client that has waited for the logger may have repeated its request meanwhile.
        frame = self._next_frame()
        while self._pending[len(frame) :].startswith(frame):
            self._pending = self._pending[len(frame) :]
        if _address(frame) != _SELECTED or _is_selection(frame):
            return
        # The logger's last selection must not answer in the place of the client's.
        if not self._selection:
            await master.deselect()
        else:
            try:
                await master.link.exchange(
                    self._selection, lambda reply: True, master.baud, 0, master.rest_ms
                )
            except BusError:
                pass  # the client's request will meet the same silence
        await master.link.take(master.baud, master.rest_ms)

    async def _relay(self) -> None:
        baud, line = self._logger.master.baud, self._logger.board.line
        began_ms = quiet_from_ms = heard_ms = time.ticks_ms()
        gone = None
        while True:
            now_ms = time.ticks_ms()
            turn_ms = time.ticks_diff(now_ms, began_ms)
            if data := line.read():
                quiet_from_ms = heard_ms = now_ms
                gone = gone or self._send(data)
            try:
                frame = b"" if gone else self._next_frame()
            except (OSError, EOFError) as error:
                frame, gone = b"", error
            quiet_ms = time.ticks_diff(now_ms, quiet_from_ms)
            # A reply that is still due is waited for even if nobody is left to hear it.
            if quiet_ms > (
                standard_window_ms(baud) if gone else _TURN_IDLE_MS + standard_window_ms(baud)
            ):
                break
            if turn_ms > _TURN_LIMIT_MS or frame and turn_ms > _TURN_MS and _starts_read_out(frame):
                break
            if frame and quiet_ms >= 0 and time.ticks_diff(now_ms, heard_ms) > self._rest_ms():
                self._transmit(frame)
                quiet_from_ms = time.ticks_add(now_ms, bits_ms(11 * len(frame), baud))
            await asyncio.sleep_ms(2)
        if gone:
            raise gone

    def _rest_ms(self) -> int:
        master = self._logger.master
        return max(master.rest_ms, bits_ms(33, master.baud))

    def _send(self, data: bytes) -> Exception | None:
        try:
            self._client.write(data)
        except OSError as error:
            return error
        return None

    def _transmit(self, frame: bytes) -> None:
        self._pending = self._pending[len(frame) :]
        if _is_selection(frame):
            self._selection = frame
        elif frame[0] == SHORT and frame[1] == _SND_NKE and frame[2] == _SELECTED:
            self._selection = b""
        self._logger.board.line.write(frame)

    def _next_frame(self) -> bytes:
        """The client's next frame once it is whole: TCP may split it, and the bus allows no gap."""
        if len(self._pending) < 300:
            data = self._client.read(300)
            if data == b"":
                raise EOFError
            self._pending += data or b""
        while self._pending:
            head = self._pending[:4]
            if (
                head[0] == SHORT
                or head[0] == LONG
                and head[1:] == bytes(head[1:2] * 2 + b"h")[: len(head) - 1]
            ):
                size = 5 if head[0] == SHORT else 6 + sum(head[1:2])
                return self._pending[:size] if len(self._pending) >= size else b""
            self._pending = self._pending[1:]
        return b""


def _address(frame: bytes) -> int:
    return frame[2 if frame[0] == SHORT else 5]


def _is_selection(frame: bytes) -> bool:
    return frame[0] == LONG and frame[5] == _SELECTED and frame[6:7] == bytes([_SELECT])


def _starts_read_out(frame: bytes) -> bool:
    return _is_selection(frame) or frame[0] == SHORT and frame[1] == _SND_NKE
