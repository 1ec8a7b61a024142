"""Opens connections to the broker, and keeps the room for TLS's buffers between them."""

import gc

from umbus_logger.network.connection import Connection
from umbus_logger.network.errors import NetworkError
from umbus_logger.system.memory import PassingImports, compactly

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus_logger.board import Board
    from umbus_logger.network.access import NetworkAccess
    from umbus_logger.network.blocking import Blocking
    from umbus_logger.system.timekeeper import Timekeeper

_GAP_BELOW_BYTES = 16 * 1024


class Dialer:
    def __init__(
        self,
        board: "Board",
        access: "NetworkAccess",
        blocking: "Blocking",
        time: "Timekeeper",
        make_way: "Callable[[], None]",
    ) -> None:
        """`make_way` is called before a TLS handshake."""
        self._make_way = make_way
        self._board = board
        self._access = access
        self._blocking = blocking
        self._time = time
        self.is_network_up = access.is_up
        self._has_reserved = False
        self._reserved: list[bytearray] = []

    def reserve(self, settings: dict | None) -> None:
        """For the next connection. A heap that has been in use for long has no gap of 16 KiB."""
        sizes = self._board.tls_buffer_bytes if settings and settings["ca_file"] else ()
        if len(self._reserved) == len(sizes):
            return
        del self._reserved[len(sizes) :]  # what is held stays: its gap might not be found again
        gc.collect()
        try:
            # Smaller objects take the lowest gap, so they must find one below ours.
            below = None if self._has_reserved else bytearray(_GAP_BELOW_BYTES)
            self._has_reserved = True
            for size in sizes[len(self._reserved) :]:
                self._reserved.append(bytearray(size))
            del below
        except MemoryError:
            pass  # then the connection has to make room

    async def dial(self, settings: dict) -> Connection:
        """`settings` is the configuration's "mqtt"."""
        tls_context = compactly(self._make_tls_context, settings) if settings["ca_file"] else None
        address = await self._access.locate(settings["host"], settings["port"])
        if tls_context:
            await self._blocking.wait_for_gap()
        connection = Connection(settings["timeout_s"] * 1000, self._board.can_send)
        try:
            await connection.open(address)
            if tls_context:
                self._make_way()
                self._reserved.clear()
                gc.collect()
                connection.secure(tls_context, settings["host"], self._blocking)
        except BaseException:
            connection.close()
            raise
        return connection

    def _make_tls_context(self, settings: dict) -> object:
        with PassingImports():
            from umbus_logger.network.tls_context import make_context
        utc_s = self._time.utc_s()
        if utc_s is None:
            raise NetworkError("TLS needs the date, and the time server has not answered")
        self._board.set_rtc(utc_s)  # where the certificate's dates are checked against
        return make_context(settings)
