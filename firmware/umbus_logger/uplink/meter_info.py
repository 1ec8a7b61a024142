"""Publishes what a reading leaves out: its values' labels, and the meter's details."""

import json
from binascii import crc32

from umbus_logger.formats.messages import Telegrams
from umbus_logger.formats.text import json_text, topic_level
from umbus_logger.store.reader import Reading

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.places import Places
    from umbus_logger.store.flash_log import FlashLog
    from umbus_logger.uplink.mqtt import Session

_SMALL_INT = 0x3FFFFFFF  # takes no heap


class _Info:
    """One meter's message, which may be gone through twice."""

    def __init__(self, reading: Reading, places: "Places") -> None:
        place, self._address = places.place_of(reading), reading.address()
        self._name = place.name
        self._telegrams = Telegrams(reading.readout, place.key)
        self.level = topic_level(places.topic_name(place, self._address, self._telegrams.first.id))

    def checksum(self) -> int:
        """Without the labels, which follow from the rest and take long."""
        checksum = crc32(self.level + self._head())
        for telegram in self._telegrams:
            for key in telegram.keys:
                checksum = crc32(key, checksum)
        return checksum & _SMALL_INT

    def __iter__(self) -> "Iterator[bytes]":
        yield self._head() + b', "labels": {'
        separator = b""
        for telegram in self._telegrams:
            for key, label in zip(telegram.keys, telegram.labels()):
                yield b'%s"%s": %s' % (separator, key, json_text(label))
                separator = b", "
            yield b""
        yield b"}}"

    def _head(self) -> bytes:
        first, details = self._telegrams.first, {}
        for telegram in self._telegrams:
            details.update(telegram.details)
        facts = {
            "name": self._name,
            "address": self._address,
            "id": first.id,
            "manufacturer": first.manufacturer,
            "version": first.version,
            "medium": first.medium,
            "details": details,
        }
        return json.dumps(facts).encode()[:-1]


async def publish_changes(
    session: "Session",
    prefix: bytes,
    meters: "list[tuple[int, Meter]]",
    log: "FlashLog",
    places: "Places",
    told: list[int],
) -> None:
    """The meters come with their indexes in `told`, which has the checksums of what has arrived."""
    for index, meter in meters:
        if readout := log.look_up(meter.last_seq, meter.last):
            info = _Info(Reading("", meter.last_seq, None, readout), places)
            if told[index] != (checksum := info.checksum()):
                await session.publish(prefix + info.level + b"/info", info, True)
                await session.drain()
                told[index], session.has_got_on = checksum, True
        await session.give_way()
