"""The call that lists the Wi-Fi networks in range."""

from umbus_logger.web.http import HttpError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.app.parts import Parts
    from umbus_logger.board import Wifi
    from umbus_logger.polling.bus import Bus
    from umbus_logger.web.http import Request

_MOST_NETWORKS = 20
_OPEN = 0  # its security, on either port


class NetworkCalls:
    def __init__(self, wifi: "Wifi | None", bus: "Bus") -> None:
        self._wifi = wifi
        self._bus = bus

    async def list_networks(self, request: "Request") -> dict:
        """The strongest first. A name is given in hex, since it may be any bytes."""
        try:
            found = await self._bus.call_blocking(self._wifi.scan) if self._wifi else []
        except OSError:
            raise HttpError(503, "the radio is busy; try again")
        found.sort(key=lambda network: -network[3])
        names = [b""]  # a hidden one has none
        networks: list[tuple] = []
        for ssid, _, _, signal_dbm, security, _ in found:
            if ssid not in names and len(networks) < _MOST_NETWORKS:
                names.append(ssid)
                networks.append((ssid.hex(), signal_dbm, security == _OPEN))
        return {"networks": networks}


def load(parts: "Parts") -> NetworkCalls:
    return NetworkCalls(parts.board.wifi, parts.bus)
