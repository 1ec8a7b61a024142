"""Joins the Wi-Fi, and has the clock set. A PC has done all that already."""

import asyncio

from umbus_logger.system.errors import NetworkError, NoRoomError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.board import Board, Wifi
    from umbus_logger.config.settings import Settings
    from umbus_logger.system.jobs import Jobs
    from umbus_logger.system.timekeeper import Timekeeper

_JOIN_LIMIT_MS = 10_000
_WAITS_FOR_EACH_START = 3  # a slow network can take longer than one
_WAITS_BESIDE_ACCESS_POINT = 2
_REST_BESIDE_ACCESS_POINT_S = 120
_LOOK_EVERY_MS = 500
_JOIN_RETRY_S = (1, 300)  # first and longest pause
_CLOCK_WAIT_S = 120
_TIME_VALID_S = 6 * 3600
_WITNESS_AFTER_S = 600
_TIME_RETRY_S = (10, 900)
_NEVER_S = 1 << 29


class NetworkAccess:
    def __init__(
        self, board: "Board", settings: "Settings", time: "Timekeeper", jobs: "Jobs", hostname: str
    ) -> None:
        self.error = self.time_error = ""
        self.joined_s: int | None = None  # uptime when the Wi-Fi first came up
        self._board = board
        self._settings = settings
        self._time = time
        self._jobs = jobs
        self.hostname = hostname
        self._joined_with: dict | None = None
        self._waits = 0  # in a row, and in vain
        self._time_due_s = 0  # at the soonest
        self._time_valid_until_s = 0
        self._time_retry_s = _TIME_RETRY_S[0]

    def is_up(self) -> bool:
        """Joined, and the time server has had its first chance."""
        wifi = self._board.wifi
        return not wifi or bool(self._time_due_s) and not self.error and wifi.is_connected()

    def is_clock_coming(self) -> bool:
        """Whether the time server is worth waiting for: not for long, and not on a battery."""
        if self.joined_s is None or self._settings.current["battery"]:
            return False
        return self._time.uptime_s() < self.joined_s + _CLOCK_WAIT_S

    async def run(self, wifi: "Wifi") -> None:
        """Stays joined for ever."""
        pause_s = _JOIN_RETRY_S[0]
        while True:
            config = self._settings.current
            if await self.bring_up():
                pause_s = _JOIN_RETRY_S[0]
                await self._idle(wifi, config, self._time_due_s or _NEVER_S)
            else:
                await self._idle(wifi, config, self._time.uptime_s() + pause_s)
                pause_s = min(2 * pause_s, _JOIN_RETRY_S[1])
            if config is not self._settings.current:
                self._waits, pause_s = 0, _JOIN_RETRY_S[0]

    async def bring_up(self) -> bool:
        """Joins if need be, and keeps the time. On failure, `error` says why."""
        config, wifi = self._settings.current, self._board.wifi
        if not wifi or not (config["wifi"] or config["mqtt"]):
            self.error = ""
            return True
        try:
            await self._join(wifi, config["wifi"])
        except (NetworkError, OSError) as error:
            text = f"Wi-Fi: {error}"
            if text != self.error:
                print(text)
            self.error = text
            return False
        self.error = ""
        await self._keep_time(config["ntp_server"])
        return True

    async def _idle(self, wifi: "Wifi", config: dict, until_s: int) -> None:
        """New settings end it early, and so does a change in the radio's state."""
        was_connected, was_open = wifi.is_connected(), wifi.is_access_point_open()
        if was_open and self._waits:
            # A station that goes on searching takes the radio off the access point's channel.
            until_s = 0
            if self._waits >= _WAITS_BESIDE_ACCESS_POINT:
                wifi.leave()
                self._waits, until_s = 0, self._time.uptime_s() + _REST_BESIDE_ACCESS_POINT_S
        while True:
            await asyncio.sleep_ms(_LOOK_EVERY_MS)
            if config is not self._settings.current or was_connected != wifi.is_connected():
                return
            if was_open != wifi.is_access_point_open() or self._time.uptime_s() >= until_s:
                return

    async def _join(self, wifi: "Wifi", settings: dict | None) -> None:
        if not settings:
            raise NetworkError('"wifi" is not configured')
        if settings != self._joined_with:
            self._waits, self.error = 0, ""  # the page must not take the old for the new outcome
        elif wifi.is_connected():
            self._waits = 0
            return
        if self._waits % _WAITS_FOR_EACH_START == 0 or not wifi.is_joining():
            wifi.connect(settings, self.hostname)
        self._joined_with = settings
        self._waits += 1
        for _ in range(_JOIN_LIMIT_MS // 100):
            await asyncio.sleep_ms(100)
            if wifi.is_connected():
                print("Wi-Fi: joined, at", wifi.address())
                self._waits = 0
                return
            if not wifi.is_joining():  # the access point has opened or closed
                wifi.connect(settings, self.hostname)
        raise NetworkError(wifi.failure())

    async def _keep_time(self, server: str) -> None:
        """Asks the time server if that is due. Its failure is noted, and stops nothing."""
        now_s = self._time.uptime_s()
        if self.joined_s is None:
            self.joined_s = now_s
        if now_s < self._time_due_s:
            return
        if now_s < self._time_valid_until_s and not self._time.wants_witness:
            self._time_due_s = min(now_s + _WITNESS_AFTER_S, self._time_valid_until_s)
            return
        try:
            await self._jobs.run("time", lambda job: job.set_clock(server))
        except (NetworkError, NoRoomError, OSError) as error:
            self.time_error = str(error)
            print("time server:", error)
            self._time_due_s = self._time.uptime_s() + self._time_retry_s
            self._time_retry_s = min(2 * self._time_retry_s, _TIME_RETRY_S[1])
            return
        self.time_error = ""
        # The first answer is checked soon, where that costs no battery.
        is_settled = self._time_valid_until_s or self._settings.current["battery"]
        self._time_due_s = now_s + _WITNESS_AFTER_S
        self._time_valid_until_s = now_s + _TIME_VALID_S if is_settled else self._time_due_s
        self._time_retry_s = _TIME_RETRY_S[0]
