"""Drives the radio of either port. No method waits, except `scan`."""

import network

_FAILURES = {
    "STAT_WRONG_PASSWORD": "wrong password",
    "STAT_NO_AP_FOUND": "network not found; the board sees only 2.4 GHz",
}


class Wifi:
    def __init__(self) -> None:
        # An interface is made at its first use, since that starts the driver, which a battery pays
        # for.
        self._station: network.WLAN | None = None
        self._access_point: network.WLAN | None = None
        self._is_joining = False

    def prepare(self) -> None:
        """Does nothing, since this radio has RAM of its own. An ESP32's overrides it."""

    def connect(self, settings: dict, hostname: str) -> None:
        network.hostname(hostname)
        if settings["country"]:
            network.country(settings["country"].upper())
        self.leave()
        self._start_station().connect(settings["ssid"], settings["password"])
        self._is_joining = True

    def is_joining(self) -> bool:
        return self._is_joining

    def leave(self) -> None:
        if self._station and self._is_joining:
            self._station.disconnect()
        self._is_joining = False

    def is_on(self) -> bool:
        return bool(self._station or self._access_point)

    def is_connected(self) -> bool:
        return self._is_joining and self._station is not None and self._station.isconnected()

    def scan(self) -> list:
        if not self.is_connected():
            self.leave()  # an ESP32 refuses while it is trying to join
        return self._start_station().scan()

    def failure(self) -> str:
        """Says why the network has not been joined."""
        for constant, text in _FAILURES.items():
            if self._station and self._station.status() == getattr(network, constant, None):
                return text
        return "not joined in time"

    def address(self) -> str:
        return self._station.ifconfig()[0] if self._station else ""

    def dns_server(self) -> str:
        return self._station.ifconfig()[3] if self._station else ""

    def signal_dbm(self) -> int | None:
        return self._station.status("rssi") if self._station and self.is_connected() else None

    def off(self) -> None:
        self.close_access_point()
        self._stop_station()

    def open_access_point(self, ssid: str, password: str) -> str:
        """Opens a WPA2 network, and returns the board's address in it."""
        point = self._access_point = network.WLAN(network.WLAN.IF_AP)
        # Without these settings, an ESP32's network is open and a Pico's key is public.
        settings: dict = {"ssid": ssid, "key": password, "security": network.WLAN.SEC_WPA_WPA2}
        try:
            point.config(**settings)  # a Pico takes them only before it is up
            point.active(True)
        except OSError:
            point.active(True)  # an ESP32 may take them only afterwards
            point.config(**settings)
        return point.ifconfig()[0]

    def is_access_point_open(self) -> bool:
        return self._access_point is not None

    def close_access_point(self) -> None:
        if self._access_point:
            self._access_point.active(False)
            self._access_point = None

    def _start_station(self) -> network.WLAN:
        if not self._station:
            self._station = network.WLAN(network.WLAN.IF_STA)
            self._station.active(True)
        return self._station

    def _stop_station(self) -> None:
        self.leave()
        if station := self._station:
            self._station = None
            station.active(False)
