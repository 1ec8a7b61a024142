"""Asks for the time and for names over UDP. MicroPython's own ways block, and check nothing."""

import asyncio
import os
import socket
import struct
import time

from umbus_logger.system.errors import NetworkError
from umbus_logger.system.timekeeper import is_plausible

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.system.timekeeper import Timekeeper

_TRIES = 3
_MOST_ANSWERS = 3
_AGREE_MS = 5000
_WAIT_MS = 2000
_FOUND = 0
_NO_SUCH_NAME = 3
_NTP_TO_UNIX_S = 2_208_988_800


class NoAnswerError(NetworkError):
    """Nothing came back, so another server may be worth asking."""


async def ask_time_twice_ms(address: object, clock: "Timekeeper") -> int:
    """Unix time, from an answer that agrees with the clock or with an earlier answer."""
    offsets_ms = [] if clock.offset_s is None else [clock.offset_s * 1000]
    for _ in range(_MOST_ANSWERS):
        utc_ms = await ask_time_ms(address)
        offset_ms = utc_ms - clock.uptime_ms()
        if any(abs(offset_ms - other_ms) < _AGREE_MS for other_ms in offsets_ms):
            return utc_ms
        offsets_ms.append(offset_ms)
    raise NetworkError("the server's answers contradict each other")


async def ask_time_ms(address: object) -> int:
    """Unix time, from a server that is synchronised and answers this very request."""
    token = os.urandom(8)
    reply, round_trip_ms = await _ask(address, b"\x23" + bytes(39) + token, token, 24)
    if len(reply) < 48 or reply[0] & 7 != 4 or reply[0] >> 6 == 3 or not 0 < reply[1] < 16:
        raise NetworkError("the server is not synchronised")
    seconds, fraction = struct.unpack_from("!IH", reply, 40)
    utc_s = (seconds - _NTP_TO_UNIX_S) % (1 << 32)  # NTP's count starts again in 2036
    if not seconds or not is_plausible(utc_s):
        raise NetworkError("the server's time cannot be right")
    return utc_s * 1000 + (fraction * 1000 >> 16) + round_trip_ms // 2


async def ask_ip_address(address: object, name: str) -> str:
    token = os.urandom(2)
    labels = b"".join(bytes([len(label)]) + label.encode() for label in name.split(".") if label)
    query = token + b"\x01\0\0\x01\0\0\0\0\0\0" + labels + b"\0\0\x01\0\x01"
    reply, _ = await _ask(address, query, token, 0)
    if len(reply) < 4 or reply[3] & 15 not in (_FOUND, _NO_SUCH_NAME):
        raise NoAnswerError("the name server does not work")
    at = len(query)
    try:
        for _ in range(reply[7]):
            while 0 < reply[at] < 0xC0:
                at += reply[at] + 1
            at += 2 if reply[at] else 1  # a name ends in a pointer or a zero
            kind, _, _, length = struct.unpack_from("!HHIH", reply, at)
            at += 10 + length
            if kind == 1 and length == 4 and at <= len(reply):
                return ".".join(str(byte) for byte in reply[at - 4 : at])
    except (IndexError, ValueError):
        pass  # cut short
    raise NetworkError(f"the name {name} is unknown")


async def _ask(address: object, request: bytes, token: bytes, token_at: int) -> tuple[bytes, int]:
    """The reply that repeats `token`, and the milliseconds it took."""
    link = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        link.setblocking(False)
        for _ in range(_TRIES):
            link.sendto(request, address)  # type: ignore[arg-type]
            sent_ms = time.ticks_ms()
            while (waited_ms := time.ticks_diff(time.ticks_ms(), sent_ms)) < _WAIT_MS:
                try:
                    reply = link.recv(512)
                    if reply[token_at : token_at + len(token)] == token:
                        return reply, waited_ms
                except OSError:
                    pass  # nothing yet
                await asyncio.sleep_ms(10)
    finally:
        link.close()
    raise NoAnswerError("no answer")
