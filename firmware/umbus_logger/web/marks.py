"""The call that gives the counters of archived read-outs, of which the page makes consumption.

It holds nothing for any meter, so its heap does not grow with the bus. The form is in docs/web.md.
"""

from binascii import crc32

from umbus_logger.billing.totals import is_counter, totals_in
from umbus_logger.formats.messages import Telegrams, json_name
from umbus_logger.formats.text import json_text
from umbus_logger.store import archive
from umbus_logger.store.codec import address_of, each_frame, only_frame
from umbus_logger.store.reader import Reading, Segment
from umbus_logger.store.register import meter_of
from umbus_logger.system.memory import PassingImports
from umbus_logger.web.http import Answer, HttpError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus import Telegram
    from umbus_logger.polling.places import Places
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.flash_log import FlashLog
    from umbus_logger.system.timekeeper import Timekeeper
    from umbus_logger.web.http import Request

_CODING_BITS = 0x0F


class MarkCalls:
    def __init__(
        self, roster: "Roster", places: "Places", log: "FlashLog", time: "Timekeeper"
    ) -> None:
        self._roster = roster
        self._places = places
        self._log = log
        self._time = time
        self._keys: object = None  # of the last telegram, as most buses have runs of one kind
        self._indexes: list[int] = []  # of its fields that are sent
        self._labelled: list[int] = []  # the checksums of the fields whose labels have been sent

    def get_marks(self, request: "Request") -> Answer:
        args, segment = request.args, None
        name = args.get("archive", "")
        try:
            from_s, to_s = int(args.get("from", 0)), int(args.get("to", 1 << 33))
            if name == "latest":
                segment = archive.lone_segment("/" + archive.LATEST)
            elif name in (archive.DAYS, archive.MONTHS, archive.PAST):
                segment = Segment("/" + name, int(args.get("segment", "")))
            elif name:
                raise ValueError
        except ValueError:
            raise HttpError(400, "give an archive, and as whole numbers its segment, from and to")
        self._with_stored = name in (archive.MONTHS, archive.PAST)
        return Answer(self._json(segment, from_s, to_s, args), reads_log=True)

    def _json(
        self, segment: "Segment | None", from_s: int, to_s: int, args: dict
    ) -> "Iterator[bytes]":
        addresses, seqs = f",{args.get('addresses', '')},", f",{args.get('seqs', '')},"
        if segment and addresses != ",,":
            segment.codec.wants = lambda readout: f",{address_of(readout)}," in addresses
        yield b'{"marks": ['
        separator = b""
        for reading in archive.entries(segment, self._log.time_steps()) if segment else self._now():
            if reading and from_s <= (reading.time_s or 0) <= to_s:
                if seqs == ",," or f",{reading.seq}," in seqs:
                    yield b'%s{"seq": %d, "time": %d, "address": "%s", "meter": "%s"' % (
                        separator, reading.seq, reading.time_s or 0, reading.address().encode(),
                        meter_of(next(each_frame(reading.readout))).encode(),
                    )  # fmt: skip
                    if "brief" not in args:
                        yield from self._content(reading)
                    yield b"}"
                    separator = b", "
            yield b""
        yield b'], "damaged": %s}' % (b"true" if segment and segment.damage else b"false")

    def _now(self) -> "Iterator[Reading]":
        for meter in self._roster.meters:
            if readout := self._log.look_up(meter.last_seq, meter.last):
                read_s, offset_s = meter.read_s, self._time.offset_s
                time_s = None if read_s is None or offset_s is None else read_s + offset_s
                yield Reading("", meter.last_seq, time_s, readout)

    def _content(self, reading: Reading) -> "Iterator[bytes]":
        # Looking a key up takes longer than decoding, so one telegram is first tried without.
        telegrams = Telegrams(reading.readout, None) if only_frame(reading.readout) else None
        if not telegrams or telegrams.first.error:
            telegrams = Telegrams(reading.readout, self._places.place_of(reading).key)
        first = telegrams.first
        yield b', "maker": %s, "medium": %s, "error": %s, "telegrams": [' % (
            json_name(first.manufacturer), json_name(first.medium), json_text(first.error),
        )  # fmt: skip
        opening = b"{"
        for telegram in telegrams:
            yield opening
            if telegram.keys is not self._keys:
                yield from self._fields(telegram)
            values = telegram.layout.json_values(telegram.body, self._indexes)
            # Numbers are sent as text, since a browser would round the longest.
            yield b'"values": [%s]}' % b", ".join(
                [b'"%s"' % value if value[-1:].isdigit() else value for value in values]
            )
            opening = b", {"
        yield b"]"

    def _fields(self, telegram: "Telegram") -> "Iterator[bytes]":
        self._keys, self._indexes = telegram.keys, totals_in(telegram)
        for index, key in enumerate(telegram.keys if self._with_stored else ()):
            if not telegram.current[index] and (b"date" in key or is_counter(telegram, index)):
                self._indexes.append(index)
        layout, checksum = telegram.layout, crc32(json_name(telegram.medium))
        checksum = crc32(json_name(telegram.manufacturer), checksum)
        separator = b""
        yield b'"fields": ['
        for index in self._indexes:
            form = layout.formats[index]
            field = b'%s["%s", %s, %d, %d, %d, %d, %d]' % (
                separator, telegram.keys[index], json_name(telegram.units[index]),
                telegram.current[index], telegram.body[layout.starts[index]] & _CODING_BITS,
                form.size, form.factor, form.exponent,
            )  # fmt: skip
            checksum, separator = crc32(field, checksum), b", "
            yield field
        yield b"], "
        if self._indexes and checksum not in self._labelled:
            self._labelled.append(checksum)
            yield self._labels(telegram)

    def _labels(self, telegram: "Telegram") -> bytes:
        """Of the present counters. Where they do not fit, the page makes do with the keys."""
        try:
            with PassingImports():
                from umbus.labels import Labeller
            label, keys = Labeller(telegram.layout).label, telegram.keys
            labels = [json_text(label(index, keys[index])) for index in totals_in(telegram)]
            return b'"labels": [%s], ' % b", ".join(labels)
        except MemoryError:
            return b""
