"""Finds out how large a message the broker takes.

MQTT 3.1.1 has no word for "too large": the broker hangs up, as a weak link does too. So a message
under suspicion is sent alone, on a link that has just been proved, and its length goes ahead of it.
A hang-up on the length alone is strong evidence, a later one is weak, and any success acquits.
"""

import asyncio
import os

from umbus_logger.system import files
from umbus_logger.system.errors import NetworkError
from umbus_logger.uplink.mqtt import packet_bytes

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

    from umbus_logger.formats.messages import ReadingMessage
    from umbus_logger.network.connection import Connection
    from umbus_logger.places.register import Place
    from umbus_logger.store.readout import Reading
    from umbus_logger.uplink.mqtt import Payload

_LEAST_LIMIT_BYTES = 512
_LENGTH_BYTES = 5  # a packet's first ones hold its length
_PAUSE_MS = 1500
# Points of evidence.
_STRONG = 3
_WEAK = 1
_PROOF = 8
# After so many messages were cut, one is tried whole: the verdict may be wrong or out of date.
_FIRST_REVIEW = 8
_LONGEST_REVIEW = 128


class SizeLimit:
    def __init__(self) -> None:
        self._refused_bytes = 0  # the least that is proved too large
        self._suspect_bytes = self._points = 0
        self._review_every = self._cuts_to_review = _FIRST_REVIEW
        self._trial_bytes = self._at_stake = 0  # the latter in points, should the link fail now
        self._saved: list = []

    def is_needed(self) -> bool:
        return bool(self._refused_bytes or self._suspect_bytes)

    def most_bytes(self) -> int:
        """Limits are powers of two, as a rule."""
        most_bytes = _LEAST_LIMIT_BYTES
        while 2 * most_bytes < self._refused_bytes:
            most_bytes *= 2
        return most_bytes

    def room(self, topic: bytes, payload: "Payload") -> int:
        """What the payload must be cut to, or 0."""
        size = packet_bytes(topic, payload)
        if not self._is_refused(size) or not self._cuts_to_review:
            return 0
        self._cuts_to_review -= 1
        return max(self.most_bytes() - (size - len(payload)), 1)

    def doubt(self) -> None:
        self._cuts_to_review = 0

    def is_in_doubt(self, size: int) -> bool:
        return self._is_refused(size) or _is_as_large(size, self._suspect_bytes)

    async def begin_trial(self, connection: "Connection", size: int) -> None:
        """Every other one starts later, so a link that always lasts equally long proves nothing."""
        if self._points % 2:
            await asyncio.sleep_ms(_PAUSE_MS)
        self._connection, self._trial_bytes = connection, size
        self._at_stake = 0 if connection.has_input() else _WEAK

    async def write(self, data: memoryview) -> None:
        """The first bytes of the message on trial."""
        connection = self._connection
        del self._connection  # which would keep its TLS buffers when it is closed
        await connection.write(data[:_LENGTH_BYTES])
        try:
            await asyncio.wait_for_ms(connection.wait_for_input(), _PAUSE_MS)
            self._at_stake *= _STRONG
        except (asyncio.TimeoutError, NetworkError):  # the latter is the connection's own deadline
            pass
        await connection.write(data[_LENGTH_BYTES:])

    def note_taken(self) -> None:
        if self._is_refused(self._trial_bytes):
            print("MQTT: the broker takes large messages again")
            self._refused_bytes = 0
            self._review_every = self._cuts_to_review = _FIRST_REVIEW
        self._suspect_bytes = self._points = self._at_stake = 0

    def note_failure(self, lost_bytes: int) -> bool:
        """`lost_bytes` is 0 if no message can have caused it. Returns whether to go on at once."""
        at_stake, self._at_stake = self._at_stake, 0
        if lost_bytes <= _LEAST_LIMIT_BYTES:
            if lost_bytes and self.most_bytes() == _LEAST_LIMIT_BYTES:
                self._refused_bytes = 0  # cutting does not help, so it is not the size
            if lost_bytes or self._trial_bytes:
                self._suspect_bytes = self._points = self._trial_bytes = 0
            return False
        self._trial_bytes = 0
        if not at_stake:
            is_first = not self._suspect_bytes
            self._suspect_bytes = lost_bytes
            self._points = _PROOF // 2 if self._refused_bytes else 0
            return is_first
        if self._is_refused(lost_bytes):
            self._review_every = min(4 * self._review_every, _LONGEST_REVIEW)
        else:
            self._points += at_stake
            if self._points < _PROOF:
                return at_stake == _STRONG
            self._refused_bytes = lost_bytes
            print(f"MQTT: the broker refuses {lost_bytes} bytes; cutting to {self.most_bytes()}")
        self._suspect_bytes = self._points = 0
        self._cuts_to_review = self._review_every
        return True

    def cut_object(self, pieces: "Iterable[bytes]", room: int) -> "Iterable[bytes]":
        from umbus_logger.uplink.cutting import CutObject

        return CutObject(pieces, room)

    def cut_reading(
        self, message: "ReadingMessage", reading: "Reading", place: "Place", room: int
    ) -> "Iterable[bytes]":
        from umbus_logger.uplink.cutting import CutReading

        return CutReading(message, reading.readout, place.key, room)

    def status_opening(self, opening: bytes, online: bool) -> bytes:
        """Tells of the limit, and puts first what must survive a cut."""
        if not self._refused_bytes:
            return opening
        member = b'"online": true' if online else b'"online": false'
        rest = opening[1:].replace(member + b", ", b"").replace(b", " + member, b"")
        return b'{%s, "broker_limit_bytes": %d, %s' % (member, self.most_bytes(), rest)

    def restore(self, path: str, broker: dict) -> None:
        self._saved = files.load_or_empty(path).get("limit", [])
        if self._saved[:2] == [broker["host"], broker["port"]]:
            self._refused_bytes, self._suspect_bytes, self._points = self._saved[2:5]
            self._review_every, self._cuts_to_review = self._saved[5:]

    def save(self, path: str, broker: dict | None) -> None:
        try:
            if not (broker and self.is_needed()):
                return os.remove(path)
            state = [broker["host"], broker["port"], self._refused_bytes, self._suspect_bytes]
            state += [self._points, self._review_every, self._cuts_to_review]
            if state != self._saved:
                files.overwrite(path, {"limit": state})
        except OSError:
            pass  # it is found out anew

    def _is_refused(self, size: int) -> bool:
        return size > self.most_bytes() and _is_as_large(size, self._refused_bytes)


def _is_as_large(size: int, other: int) -> bool:
    """One meter's readings differ by some digits."""
    return 0 < other - other // 16 <= size
