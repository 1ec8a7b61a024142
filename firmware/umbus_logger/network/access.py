"""Joins the Wi-Fi, finds hosts and sets the clock. A PC has done all that already."""

import asyncio

from umbus_logger.network.connection import NetworkError
from umbus_logger.network.datagrams import ask_ip_address, ask_time_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.board import Wifi
    from umbus_logger.polling.poller import Logger

_JOIN_LIMIT_MS = 10_000
_TIME_VALID_S = 6 * 3600
_TIME_RETRY_S = (10, 900)  # first and longest pause


class NetworkAccess:
    def __init__(self, logger: "Logger", wifi: "Wifi") -> None:
        self.time_error = ""
        self.joined_s: int | None = None  # uptime when the Wi-Fi first came up
        self._logger = logger
        self._wifi = wifi
        self._joined_with: dict | None = None
        self._joins = 0
        self._time_due_s = 0
        self._time_retry_s = _TIME_RETRY_S[0]

    async def join(self) -> None:
        settings = self._logger.config["wifi"]
        if not settings:
            raise NetworkError('"wifi" is not configured')
        if settings != self._joined_with:
            self._joins = 0
        elif self._wifi.is_connected():
            self._joins = 0
            return
        # A slow network can take longer than one wait, so only every third starts afresh.
        if self._joins % 3 == 0:
            self._wifi.connect(settings, "umbus-" + self._logger.log.id)
        self._joined_with = settings
        self._joins += 1
        for _ in range(_JOIN_LIMIT_MS // 100):
            await asyncio.sleep_ms(100)
            if self._wifi.is_connected():
                print("Wi-Fi: joined, at", self._wifi.address())
                return
        raise NetworkError(self._wifi.failure())

    async def keep_time(self) -> None:
        """Asks the time server if that is due. Its failure is noted, and stops nothing."""
        logger = self._logger
        now_s = logger.time.uptime_s()
        if self.joined_s is None:
            self.joined_s = now_s
        if now_s < self._time_due_s:
            return
        try:
            utc_ms = await ask_time_ms(await self.locate(logger.config["ntp_server"], 123))
        except (NetworkError, OSError) as error:
            self.time_error = str(error)
            print("time server:", error)
            self._time_due_s = now_s + self._time_retry_s
            self._time_retry_s = min(2 * self._time_retry_s, _TIME_RETRY_S[1])
            return
        await logger.set_utc(utc_ms)
        self.time_error = ""
        self._time_due_s = now_s + _TIME_VALID_S
        self._time_retry_s = _TIME_RETRY_S[0]

    async def locate(self, host: str, port: int) -> object:
        board = self._logger.board
        if host.endswith(".local"):
            # Only the port's own, blocking look-up speaks mDNS; it waits for the bus to be idle.
            async with self._logger.bus:
                return board.resolve(host, port)
        if host.strip("0123456789."):
            host = await ask_ip_address(board.resolve(self._wifi.dns_server(), 53), host)
        return board.resolve(host, port)
