"""The board's own Wi-Fi network, open for a while when an installer needs it."""

import asyncio

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus_logger.board import Wifi
    from umbus_logger.config.settings import Settings
    from umbus_logger.system.timekeeper import Timekeeper

_LOOK_EVERY_MS = 200
_NEW_WIFI_TRIAL_S = 60
_OUTAGE_S = 600  # of a Wi-Fi that has been joined
_KEEP_OPEN_EVERY_S = 30


class AccessPoint:
    def __init__(
        self,
        wifi: "Wifi",
        button_pressed: "Callable[[], bool]",
        settings: "Settings",
        time: "Timekeeper",
        name: str,
    ) -> None:
        self._wifi = wifi
        self._button_pressed = button_pressed
        self._settings = settings
        self._time = time
        self._name = name
        self._close_at_s: int | None = None

    async def run(self) -> None:
        """It is open while the Wi-Fi is not joined, lest a wrong password lock the page out."""
        network, due_s = None, 0  # when it opens, unless the Wi-Fi is joined by then
        if not self._settings.current["wifi"]:
            self._open()
        while True:
            now_s = self._time.uptime_s()
            if self._settings.current["wifi"] != network:
                network, due_s = self._settings.current["wifi"], now_s + _NEW_WIFI_TRIAL_S
            if self._wifi.is_connected():
                due_s = now_s + _OUTAGE_S
            if due_s and now_s >= due_s:
                due_s = now_s + _KEEP_OPEN_EVERY_S if network else 0
                self._open()
            if self._button_pressed():
                self._open()
            if self._close_at_s and now_s >= self._close_at_s:
                self._close_at_s = None
                self._wifi.close_access_point()
            await asyncio.sleep_ms(_LOOK_EVERY_MS)

    def _open(self) -> None:
        web = self._settings.current["web"]
        if not self._close_at_s:
            try:
                address = self._wifi.open_access_point(self._name, web["setup_password"])
            except OSError as error:
                print("set-up network:", error)
                return
            print(f"set-up network {self._name} is open; the page is at http://{address}")
        self._close_at_s = self._time.uptime_s() + 60 * web["setup_minutes"]
