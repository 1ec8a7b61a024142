"""`network` and `socket`. TCP is real, on loopback alone; time and name servers are simulated."""

import errno
import socket as real_socket
import struct

import board_heap
import board_tcp
import world

AF_INET, SOCK_STREAM = real_socket.AF_INET, real_socket.SOCK_STREAM
SOCK_DGRAM = real_socket.SOCK_DGRAM
SOL_SOCKET, SO_REUSEADDR = real_socket.SOL_SOCKET, real_socket.SO_REUSEADDR
STAT_NO_AP_FOUND, STAT_WRONG_PASSWORD = (201, 202) if world.is_esp32 else (-2, -3)

_JOIN_MS = 3000
_SCAN_MS = 2500
_LOOK_UP_MS = 12_000  # as when the first name server is dead
_RETRYING_LIMIT_MS = 35_000
_LOOPBACK = "127.0.0.1"
_NTP_TO_UNIX_S = 2_208_988_800
_radios = {}
_connections = []
_default_route = None  # a Pico's is the interface that came up last


def hostname(name: str) -> None:
    if len(name) > 32:
        raise ValueError


def country(code: str) -> None:
    world.tell("country", code=code)


class WLAN:
    IF_STA, IF_AP = 0, 1
    SEC_WPA_WPA2 = 4

    def __init__(self, interface: int) -> None:
        if not _radios:
            world.tell("wlan")
        board_heap.take("radio")
        self._interface = interface
        self._state = _radios.setdefault(interface, {"active": False})

    def active(self, on: bool) -> None:
        global _default_route
        if on and not self._state["active"]:
            _default_route = self._interface
        elif not on and _default_route == self._interface:
            _default_route = None
        if not on:
            self.disconnect()
        self._state["active"], self._state["since_ms"] = on, world.now_ms
        world.is_radio_on = any(state["active"] for state in _radios.values())
        world.tell("radio", on=world.is_radio_on)
        if self._interface == WLAN.IF_AP:
            world.tell("access_point", **self._state)

    if not world.is_esp32:

        def deinit(self) -> None:
            for interface, state in _radios.items():
                if state["active"]:
                    WLAN(interface).active(False)

    def config(self, **settings: object) -> None:
        if world.is_esp32 and not self._state["active"]:
            raise OSError("Wifi Invalid Mode")
        if world.is_esp32 or not self._state["active"]:  # a Pico uses them when it next comes up
            self._state.update(settings)
        if self._state["active"]:
            world.tell("access_point", **self._state)

    def connect(self, *credentials: str) -> None:
        if "joins_at_ms" in self._state and world.is_esp32:
            raise OSError("Wifi Internal Error")
        board_heap.take("joining")
        self._state["joins_at_ms"] = world.now_ms + _JOIN_MS
        self._state["admitted"] = list(credentials) == world.setup["wifi"]

    def disconnect(self) -> None:
        self._state.pop("joins_at_ms", None)

    def scan(self) -> list:
        """The scenario's network and its repeater; an open one, a hidden one, and Latin-1."""
        if world.is_esp32 and "joins_at_ms" in self._state and not _is_online():
            raise OSError("STA is connecting, scan are not allowed!")
        world.advance(_SCAN_MS)
        own = world.setup["wifi"][0].encode()
        heard = [(own, -80, 3), (own, -67, 3)]
        heard += [(b"guests", -75, 0), (b"", -50, 3), (b"\xfc", -90, 3)]
        return [(ssid, bytes(6), 1, dbm, security, not ssid) for ssid, dbm, security in heard]

    def isconnected(self) -> bool:
        if _is_online():
            return True
        point = _radios.get(WLAN.IF_AP, {})
        if point.get("active") and "joins_at_ms" in self._state:
            since_ms = max(point["since_ms"], self._state["joins_at_ms"])
            if world.now_ms - since_ms > _RETRYING_LIMIT_MS:
                world.trap("the station keeps retrying, which makes the access point unreliable")
        return False

    def status(self, item: str = "") -> int:
        if item:
            return -67
        return STAT_NO_AP_FOUND if self._state["admitted"] else STAT_WRONG_PASSWORD

    def ifconfig(self) -> tuple:
        return (_LOOPBACK, "255.0.0.0", _LOOPBACK, _LOOPBACK)


def _is_online() -> bool:
    station = _radios.get(WLAN.IF_STA, {})
    joined = station.get("joins_at_ms", world.now_ms + 1) <= world.now_ms
    if joined and station["active"] and station["admitted"] and not world.during("wifi_down"):
        return True
    while _connections:
        _connections.pop().close()
    return False


def getaddrinfo(host: str, port: int, *_: int) -> list:
    """Whatever the host, it is on loopback."""
    if host.strip("0123456789."):
        world.tell("look_up", host=host)
        world.advance(_LOOK_UP_MS)
        if world.during("dns_down"):
            raise OSError(-2)
    return real_socket.getaddrinfo(_LOOPBACK, port, AF_INET, SOCK_STREAM)


def socket(*kind: int) -> object:
    if kind[1:] == (SOCK_DGRAM,):
        return _Datagrams()
    if kind:
        return board_tcp.Socket(real_socket.socket(*kind))  # a server, which needs no network
    _check_route()
    world.tell("connecting")
    _connections[:] = [board_tcp.Socket(real_socket.socket())]
    return _connections[0]


def _check_route() -> None:
    """Every other host is taken to be behind the gateway."""
    if not _is_online() or not world.is_esp32 and _default_route != WLAN.IF_STA:
        raise OSError(errno.EHOSTUNREACH)


class _Datagrams:
    _reply = None

    def setblocking(self, blocking: bool) -> None:
        if blocking:
            world.trap("a blocking socket")

    def sendto(self, request: bytes, address: "bytes | tuple") -> None:
        if len(request) > board_tcp.free_bytes():
            raise OSError(errno.ENOMEM)
        if isinstance(address, tuple):  # not from `getaddrinfo`: the board's own loopback
            raise OSError(errno.EHOSTUNREACH)
        _check_route()
        if struct.unpack_from("!H", address, 2)[0] == 53:
            is_down = world.during("dns_down") or world.during("first_dns_down")
            self._reply = None if is_down else _name_reply(request)
        else:
            self._reply = None if world.during("ntp_down") else _time_reply(request)

    def recv(self, limit: int) -> bytes:
        reply, self._reply = self._reply, None
        if reply is None:
            raise OSError(errno.EAGAIN)
        return reply

    def close(self) -> None:
        self._reply = None


def _name_reply(query: bytes) -> bytes:
    """An alias first, then its address, as hosted services answer."""
    alias = b"\xc0\x0c" + struct.pack("!HHIH", 5, 1, 60, 7) + b"\x04host\xc0\x0c"
    address = b"\x04host\xc0\x0c" + struct.pack("!HHIH", 1, 1, 60, 4) + b"\x7f\0\0\x01"
    return query[:2] + b"\x81\x80\0\x01\0\x02" + query[8:] + alias + address


def _time_reply(request: bytes) -> bytes:
    utc_ms = world.setup["start_utc_s"] * 1000 + world.now_ms
    for start_ms, step_s in world.setup["clock_steps"]:
        utc_ms += step_s * 1000 * (world.now_ms >= start_ms)
    wrong = world.setup["wrong_answers"]
    if wrong and world.now_ms >= wrong[0][0]:
        utc_ms += wrong.pop(0)[1] * 1000
    stamp = struct.pack("!II", utc_ms // 1000 + _NTP_TO_UNIX_S, (utc_ms % 1000 << 32) // 1000)
    if world.during("ntp_zero"):
        stamp = bytes(8)
    return b"\x24\x02" + bytes(22) + request[40:48] + stamp + stamp
