"""Fetches the release that is on offer at the broker.

Its pieces lie there as retained messages, so the logger sets the pace, and nobody need be awake
when a battery logger is.
"""

import asyncio
import json
import time
from binascii import a2b_base64

from umbus_logger.formats.mqtt_packets import subscription
from umbus_logger.update import receiver as receiving

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.app.parts import Parts
    from umbus_logger.uplink.mqtt import Session

_PIECE_BYTES = 1024
_PIECES_PER_TURN = 24  # after which the status shows the progress
_PATIENCE_MS = 5000  # for a retained message
_LONGEST_OFFER = 32


class Download:
    def __init__(self, receiver: receiving.Receiver) -> None:
        self._receiver = receiver

    async def take_turn(self, session: "Session", message: bytes, must_wait: bool) -> bool:
        """Fetches some pieces of the offer in `message`, and returns whether more are to come.

        It `must_wait` while readings are unsent, since uploading them makes room.
        """
        receiver, (offer, consent) = self._receiver, _offer_in(message)
        if not offer:
            return False
        try:
            state = receiver.report("broker")["state"]
            is_done = offer == receiver.record.get("last_offer") and not receiver.next_offset(offer)
            if state == "trial" or is_done:
                return False
            if must_wait:
                return True
            if not await self._fetch_some(session, offer, consent):
                return False
            if receiver.is_whole(offer):
                await receiver.check(offer)
                await receiver.install([])
            return True
        except ValueError as error:
            receiver.decline(offer, error)
            return False

    async def _fetch_some(self, session: "Session", offer: str, consent: object) -> bool:
        """Stores one turn's pieces, and returns whether the offer still stands."""
        receiver = self._receiver
        opening = b'{"offer": "%s", "data": "' % offer.encode()
        offset = receiver.next_offset(offer)
        await session.drain()
        for _ in range(_PIECES_PER_TURN):
            if offset and receiver.is_whole(offer):
                break
            number = offset // _PIECE_BYTES
            payload = await _fetch(session, b"%supdate/%d" % (session.prefix, number))
            if not payload:
                raise ValueError(f"the broker does not hand out piece {number}; offer it again")
            if not payload.startswith(opening):
                return False  # Another offer is being laid out.
            piece = a2b_base64(memoryview(payload)[len(opening) : -2])  # type: ignore[arg-type]
            del payload
            before = offset
            offset = await receiver.take(offer, number * _PIECE_BYTES, piece, consent)
            if offset <= before:
                raise ValueError(f"piece {number} did not fit what has come; offer it again")
            receiver.tell()
        return True


def _offer_in(message: bytes) -> tuple[str, object]:
    """Gives the offer's name and the owner's consent. The name is empty if this is no offer."""
    try:
        document = json.loads(message)
        offer = document["offer"]
        if len(offer) <= _LONGEST_OFFER and bytes.fromhex(offer):
            return offer, document.get("drop_oldest")
    except (ValueError, KeyError, TypeError):
        pass
    return "", None


async def _fetch(session: "Session", topic: bytes) -> bytes:
    """Gets a topic's retained message, which a broker hands out at each subscription."""
    found = [b""]

    def hold(heard: bytes, payload: bytes) -> None:
        if heard == topic:
            found[0] = payload

    session.on_retained = hold
    try:
        await session.ask(subscription(topic, True))
        began_ms = time.ticks_ms()
        while not found[0] and time.ticks_diff(time.ticks_ms(), began_ms) < _PATIENCE_MS:
            await asyncio.sleep_ms(0 if session.wants_service() else 10)
            await session.service()
        await session.ask(subscription(topic, False))
    finally:
        session.on_retained = None
    return found.pop()


def load(parts: "Parts") -> Download:
    return Download(receiving.load(parts))
