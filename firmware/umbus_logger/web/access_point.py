"""The board's own Wi-Fi network, open for a while when an installer needs it."""

import asyncio

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.board import Wifi
    from umbus_logger.polling.poller import Logger

_LOOK_EVERY_MS = 200
_NEW_WIFI_TRIAL_S = 60


class AccessPoint:
    def __init__(self, logger: "Logger", wifi: "Wifi") -> None:
        self._logger = logger
        self._wifi = wifi
        self._close_at_s: int | None = None

    async def run(self) -> None:
        logger = self._logger
        network = logger.config["wifi"]
        trial_ends_s = None
        if not network:
            self._open()
        while True:
            now_s = logger.time.uptime_s()
            if logger.config["wifi"] != network:
                network, trial_ends_s = logger.config["wifi"], now_s + _NEW_WIFI_TRIAL_S
            if trial_ends_s and now_s >= trial_ends_s:
                trial_ends_s = None
                if not self._wifi.is_connected():  # a mistyped password must not lock the page out
                    self._open()
            if logger.board.button_pressed():
                self._open()
            if self._close_at_s and now_s >= self._close_at_s:
                self._close_at_s = None
                self._wifi.close_access_point()
            await asyncio.sleep_ms(_LOOK_EVERY_MS)

    def _open(self) -> None:
        logger, settings = self._logger, self._logger.config["web"]
        if not self._close_at_s:
            name = "umbus-" + logger.log.id
            try:
                address = self._wifi.open_access_point(name, settings["setup_password"])
            except OSError as error:
                print("set-up network:", error)
                return
            print(f"set-up network {name} is open; the page is at http://{address}")
        self._close_at_s = logger.time.uptime_s() + 60 * settings["setup_minutes"]
