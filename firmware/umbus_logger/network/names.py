"""Finds a host's socket address, without blocking the event loop where that is possible."""

from umbus_logger.network.datagrams import NoAnswerError, ask_ip_address
from umbus_logger.system.errors import NetworkError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.board import Board
    from umbus_logger.polling.bus import Bus

_DNS_PORT = 53


class Resolver:
    def __init__(self, board: "Board", bus: "Bus") -> None:
        self._board = board
        self._bus = bus

    async def locate(self, host: str, port: int) -> object:
        """Returns a socket address, or raises NetworkError."""
        board = self._board
        if not host.strip("0123456789."):
            return board.resolve(host, port)
        if board.wifi and not host.endswith(".local"):
            try:
                server = board.resolve(board.wifi.dns_server(), _DNS_PORT)
                return board.resolve(await ask_ip_address(server, host), port)
            except NoAnswerError:
                pass
        # Only the port's own look-up knows the second name server, and speaks mDNS.
        await self._bus.wait_for_gap()
        try:
            return await self._bus.call_blocking(board.resolve, host, port)
        except OSError:
            raise NetworkError(f"no name server gives the address of {host}")
