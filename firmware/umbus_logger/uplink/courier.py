"""Fetches the release that is on offer at the broker. Loaded for each turn at that.

Its pieces lie there as retained messages, so the logger sets the pace, and nobody need be awake
when a battery logger is.
"""

import asyncio
import json
import time
from binascii import a2b_base64

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from umbus_logger.uplink.mqtt import Session

_PIECE_BYTES = 1024
_PIECES_PER_TURN = 24  # then the status tells of them
_PATIENCE_MS = 5000  # for a retained message
_LONGEST_OFFER = 32
_SUBSCRIBE = 0x82
_UNSUBSCRIBE = 0xA2
_PACKET_ID = b"\xff\xff"  # nothing else is in flight


class Courier:
    def __init__(self, receiver: "Any", has_readings: "Callable[[], bool]") -> None:
        self._receiver = receiver
        self._has_readings = has_readings

    async def take_turn(self, session: "Session", prefix: bytes, message: bytes) -> bool:
        """Returns whether it wants another."""
        receiver, offer = self._receiver, _offer_in(message)
        if not offer:
            return False
        try:
            state = receiver.report("broker")["state"]
            is_done = offer == receiver.record.get("last_offer") and not receiver.next_offset(offer)
            if state == "trial" or is_done:
                return False
            if not await self._fetch_some(session, prefix, offer):
                return False
            if receiver.is_whole(offer):
                await receiver.check(offer)
                await receiver.install([])
            return True
        except ValueError as error:
            receiver.decline(offer, str(error))
            return False

    async def _fetch_some(self, session: "Session", prefix: bytes, offer: str) -> bool:
        """Returns whether the offer still stands. Readings go first."""
        receiver = self._receiver
        opening = b'{"offer": "%s", "data": "' % offer.encode()
        offset = receiver.next_offset(offer)
        await session.drain()
        for _ in range(_PIECES_PER_TURN):
            if self._has_readings() or offset and receiver.is_whole(offer):
                break
            number = offset // _PIECE_BYTES
            payload = await _fetch(session, b"%supdate/%d" % (prefix, number))
            if not payload:
                raise ValueError(f"the broker does not hand out piece {number}; offer it again")
            if not payload.startswith(opening):
                return False  # another offer is being laid out
            piece, payload = a2b_base64(memoryview(payload)[len(opening) : -2]), b""
            before, offset = offset, await receiver.take(offer, number * _PIECE_BYTES, piece)
            if offset <= before:
                raise ValueError(f"piece {number} did not fit what has come; offer it again")
            receiver.tell()
        return True


def _offer_in(message: bytes) -> str:
    """Its name; nothing if the message is not an offer."""
    try:
        offer = json.loads(message)["offer"]
        return offer if len(offer) <= _LONGEST_OFFER and bytes.fromhex(offer) else ""
    except (ValueError, KeyError, TypeError):
        return ""


async def _fetch(session: "Session", topic: bytes) -> bytes:
    """A broker hands out a retained message at each subscription."""
    found = [b""]

    def hold(heard: bytes, payload: bytes) -> None:
        if heard == topic:
            found[0] = payload

    body = _PACKET_ID + len(topic).to_bytes(2, "big") + topic
    session.on_retained = hold
    try:
        await session.ask(_packet(_SUBSCRIBE, body + b"\0"))
        began_ms = time.ticks_ms()
        while not found[0] and time.ticks_diff(time.ticks_ms(), began_ms) < _PATIENCE_MS:
            await asyncio.sleep_ms(0 if session.wants_service() else 10)
            await session.service()
        await session.ask(_packet(_UNSUBSCRIBE, body))
    finally:
        session.on_retained = None
    return found.pop()


def _packet(kind: int, body: bytes) -> bytes:
    high, low = divmod(len(body), 128)
    return bytes((kind, low | 0x80, high) if high else (kind, low)) + body
