"""The call that gives the counters of archived read-outs, of which the page makes consumption.

It holds nothing for any meter, so its heap does not grow with the bus.

GET /api/marks gives `marks`: each meter's latest read-out; or with `archive` (days, months, past,
latest) and `segment` the archived ones, and whether that is `damaged`. `from` and `to` in Unix
time, and the lists `addresses` and `seqs`, narrow it.

A mark has `seq`, `time`, `address`, `secondary`, and unless `brief=1` its `telegrams`. Each of
those has the `values` of its counters as text; `stored=1` adds stored counters and their dates.
Where a telegram's kind differs from the one before, it also has `maker`, `medium`, `fields` (key,
unit, whether present, DIF coding, size, factor, exponent), and with `labels=1` the `labels`.

GET /api/archives, in overview.py, says what there is to ask for: `time_zone`; `cursor`, the first
seq that is not archived; the clock's `corrections`; the register's `stays` without keys; and for
`days`, `months` and `past` each segment's number and first time. A POST to it returns once the
archives are up to the log's end.
"""

from umbus.decoding.frame import secondary_address
from umbus_logger.billing.totals import is_counter, totals_in
from umbus_logger.formats.telegrams import telegrams_when_ready
from umbus_logger.formats.text import json_text
from umbus_logger.store import archive
from umbus_logger.store.corrections import read_time_steps
from umbus_logger.store.reader import Segment
from umbus_logger.store.readout import Reading, each_frame, only_frame
from umbus_logger.web.http import Answer, HttpError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus import Telegram
    from umbus_logger.app.parts import Parts
    from umbus_logger.places.lookup import Places
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.log import Log
    from umbus_logger.system.timekeeper import Timekeeper
    from umbus_logger.web.http import Request

_CODING_BITS = 0x0F
_ZERO = 0x30
_NINE = 0x39
_METERS_PER_TURN = 5


class MarkCalls:
    def __init__(self, roster: "Roster", places: "Places", log: "Log", time: "Timekeeper") -> None:
        self._parts = (roster, places, log, time)

    def get_marks(self, request: "Request") -> Answer:
        return _Marks(*self._parts).answer(request)


class _Marks:
    """One answer."""

    def __init__(self, roster: "Roster", places: "Places", log: "Log", time: "Timekeeper") -> None:
        self._roster = roster
        self._places = places
        self._log = log
        self._time = time
        self._segment: Segment | None = None
        self._keys: object = None  # of the last telegram, as most buses have runs of one kind
        self._kind: tuple = ()  # its maker and its medium
        self._indexes: list[int] = []  # of its fields that are sent

    def answer(self, request: "Request") -> Answer:
        args = request.args
        addresses, seqs = _listed(args, "addresses"), _listed(args, "seqs")
        try:
            from_s, to_s = int(args.get("from", 0)), int(args.get("to", 1 << 33))
            readings = (
                self._archived(args, addresses) if "archive" in args else self._now(addresses)
            )
        except ValueError:
            raise HttpError(400, "give an archive, and as whole numbers its segment, from and to")
        self._with_stored, self._is_brief = "stored" in args, "brief" in args
        self._with_labels = "labels" in args
        return Answer(self._json(readings, from_s, to_s, seqs), reads_log=True)

    def _archived(self, args: dict, addresses: bytes) -> "Iterator[Reading | None]":
        name, root = args["archive"], self._log.folder.rpartition("/")[0] + "/"
        if name == "latest":
            self._segment = archive.lone_segment(root + archive.LATEST)
        elif name in (archive.DAYS, archive.MONTHS, archive.PAST):
            self._segment = Segment(root + name, int(args.get("segment", "")))
        else:
            raise ValueError
        if addresses:
            self._segment.codec.wants = lambda readout: (
                b",%s," % readout[1 : 1 + readout[0]] in addresses
            )
        return archive.entries(self._segment, read_time_steps(self._log.folder))

    def _json(
        self, readings: "Iterator[Reading | None]", from_s: int, to_s: int, seqs: bytes
    ) -> "Iterator[bytes]":
        yield b'{"marks": ['
        opening = b'{"seq": %d, "time": %d, "address": "'
        for reading in readings:
            if not reading:
                yield b""
            elif from_s <= (reading.time_s or 0) <= to_s:
                if not seqs or b",%d," % reading.seq in seqs:
                    parts = [opening % (reading.seq, reading.time_s or 0)]
                    yield from self._describe(reading, parts)
                    yield b"".join(parts)
                    opening = b', {"seq": %d, "time": %d, "address": "'
        is_damaged = self._segment and self._segment.damage
        yield b'], "damaged": %s}' % (b"true" if is_damaged else b"false")

    def _now(self, addresses: bytes) -> "Iterator[Reading | None]":
        for index, meter in enumerate(self._roster.meters):
            is_wanted = not addresses or b",%s," % meter.address.encode() in addresses
            if is_wanted and (readout := self._log.look_up(meter.last_seq, meter.last)):
                read_s, offset_s = meter.read_s, self._time.offset_s
                time_s = None if read_s is None or offset_s is None else read_s + offset_s
                yield Reading("", meter.last_seq, time_s, readout)
            if not index % _METERS_PER_TURN:
                yield None

    def _describe(self, reading: Reading, parts: list[bytes]) -> "Iterator[bytes]":
        """Adds a mark to `parts`, which are joined once to save garbage. It yields only to wait."""
        readout = reading.readout
        lone_frame = only_frame(readout)
        secondary = secondary_address(lone_frame or next(each_frame(readout)))
        parts += (readout[1 : 1 + readout[0]], b'", "secondary": "', secondary.encode(), b'"')
        if not self._is_brief:
            # Looking a key up takes longer than decoding, so a lone telegram is tried without.
            telegrams = (yield from telegrams_when_ready(readout, None)) if lone_frame else None
            if not telegrams or telegrams.first.error:
                key = self._places.place_of(reading).key
                telegrams = yield from telegrams_when_ready(readout, key)
            opening = b', "telegrams": [{'
            for telegram in telegrams:
                parts.append(opening)
                self._describe_telegram(telegram, parts)
                opening = b", {"
            parts.append(b"]")
        parts.append(b"}")

    def _describe_telegram(self, telegram: "Telegram", parts: list[bytes]) -> None:
        if telegram.error:
            parts += (b'"error": ', json_text(telegram.error), b", ")
        kind = (telegram.manufacturer, telegram.medium)
        if telegram.keys is not self._keys or kind != self._kind:
            self._keys, self._kind = telegram.keys, kind
            parts.append(self._fields(telegram))
        # Numbers are sent as text, since a browser would round the longest.
        parts.append(b'"values": [')
        for at, value in enumerate(telegram.layout.json_values(telegram.body, self._indexes)):
            quote = b'"' if _ZERO <= value[-1] <= _NINE else b""
            parts += (b", " if at else b"", quote, value, quote)
        parts.append(b"]}")

    def _fields(self, telegram: "Telegram") -> bytes:
        self._indexes = totals_in(telegram)
        for index, key in enumerate(telegram.keys if self._with_stored else ()):
            if not telegram.current[index] and (b"date" in key or is_counter(telegram, index)):
                self._indexes.append(index)
        layout, fields = telegram.layout, []
        for index in self._indexes:
            # With all that the range of a counter follows from.
            form, coding = layout.formats[index], telegram.body[layout.starts[index]] & _CODING_BITS
            fields.append(b'["%s", %s, %d, %d, %d, %d, %d]' % (
                telegram.keys[index], json_text(layout.units[index]), layout.current[index],
                coding, form.size, form.factor, form.exponent,
            ))  # fmt: skip
        maker, medium = json_text(telegram.manufacturer), json_text(telegram.medium)
        text = b'"maker": %s, "medium": %s, "fields": [%s], ' % (maker, medium, b", ".join(fields))
        if self._with_labels:
            every_label = telegram.labels()
            labels = [json_text(every_label[index]) for index in totals_in(telegram)]
            text += b'"labels": [%s], ' % b", ".join(labels)
        return text


def _listed(args: dict, name: str) -> bytes:
    """With a comma on either side of each item; nothing if there is no such list."""
    return b",%s," % args[name].encode() if name in args else b""


def load(parts: "Parts") -> MarkCalls:
    return MarkCalls(parts.roster, parts.places, parts.log, parts.time)
