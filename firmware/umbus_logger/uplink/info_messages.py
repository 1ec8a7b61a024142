"""The job that publishes what a reading leaves out: its labels, and the meter's details."""

import json
from binascii import crc32

from umbus_logger.formats.telegrams import Telegrams
from umbus_logger.formats.text import json_text, topic_level
from umbus_logger.store.readout import Reading

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus_logger.app.parts import Parts
    from umbus_logger.places.lookup import Places
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.log import Log
    from umbus_logger.system.state import UplinkState
    from umbus_logger.system.timekeeper import Timekeeper
    from umbus_logger.uplink.mqtt import Session

_METERS_PER_TURN = 10  # then new readings go first again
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


class InfoMessages:
    def __init__(
        self,
        roster: "Roster",
        log: "Log",
        places: "Places",
        time: "Timekeeper",
        state: "UplinkState",
    ) -> None:
        self._roster = roster
        self._log = log
        self._places = places
        self._time = time
        self._state = state

    async def take_turn(self, session: "Session") -> None:
        """Publishes the `info` of the next ten meters, as far as it differs from the broker's."""
        log, state, meters = self._log, self._state, self._roster.meters
        looked_at = (log.end_seq, self._places.changes, self._time.uptime_s())
        state.info_checksums += [0] * (len(meters) - len(state.info_checksums))
        for index in range(state.info_next, min(state.info_next + _METERS_PER_TURN, len(meters))):
            meter = meters[index]
            if readout := log.look_up(meter.last_seq, meter.last):
                info = _Info(Reading("", meter.last_seq, None, readout), self._places)
                if state.info_checksums[index] != (checksum := info.checksum()):
                    await session.publish(session.prefix + info.level + b"/info", info, True)
                    await session.drain()
                    state.info_checksums[index], session.has_got_on = checksum, True
            state.info_next = index + 1
            await session.give_way()
        if state.info_next >= len(meters):
            state.info_next, state.info_looked_at = 0, looked_at


def load(parts: "Parts") -> InfoMessages:
    return InfoMessages(parts.roster, parts.log, parts.places, parts.time, parts.uplink)
