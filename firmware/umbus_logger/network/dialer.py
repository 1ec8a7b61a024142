"""The job that opens a connection to the broker, with TLS if that is configured."""

import gc

from umbus_logger.network.connection import Connection
from umbus_logger.network.names import Resolver
from umbus_logger.system.errors import NetworkError
from umbus_logger.system.memory import compactly

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.app.parts import Parts
    from umbus_logger.board import Board
    from umbus_logger.polling.bus import Bus
    from umbus_logger.system.timekeeper import Timekeeper


class Dialer:
    def __init__(self, board: "Board", bus: "Bus", time: "Timekeeper", tls_buffers: list) -> None:
        """`tls_buffers` hold the gaps that TLS needs, and are given up just before TLS starts."""
        self._board = board
        self._bus = bus
        self._time = time
        self._tls_buffers = tls_buffers

    async def dial(self, settings: dict) -> Connection:
        """Connects to the broker that `settings`, the configuration's "mqtt", name."""
        tls_context = compactly(self._make_tls_context, settings) if settings["ca_file"] else None
        resolver = Resolver(self._board, self._bus)
        address = await resolver.locate(settings["host"], settings["port"])
        if tls_context:
            await self._bus.wait_for_gap()
        connection = Connection(settings["timeout_s"] * 1000, self._board.can_send)
        try:
            await connection.open(address)
            if tls_context:
                self._tls_buffers.clear()
                gc.collect()
                connection.secure(tls_context, settings["host"], self._bus.call_blocking)
        except BaseException:
            connection.close()
            raise
        return connection

    def _make_tls_context(self, settings: dict) -> object:
        if self._board.tls_refusal:
            raise NetworkError(self._board.tls_refusal)
        from umbus_logger.network.tls_context import make_context

        utc_s = self._time.utc_s()
        if utc_s is None:
            raise NetworkError("TLS needs the date, and the time server has not answered")
        self._board.set_rtc(utc_s)  # mbedTLS checks the certificate's dates against the RTC.
        return make_context(settings)


def load(parts: "Parts") -> Dialer:
    return Dialer(parts.board, parts.bus, parts.time, parts.uplink.tls_buffers)
