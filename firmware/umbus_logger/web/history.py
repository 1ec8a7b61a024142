"""The call that gives a value's plot from the flash log."""

from umbus_logger.formats.telegrams import add_missing, telegrams_when_ready
from umbus_logger.places.register import Stay, is_identifiable, meter_of
from umbus_logger.store.reader import Segment
from umbus_logger.store.readout import address_of, each_frame
from umbus_logger.system import files
from umbus_logger.web.http import Answer, HttpError, meter_asked
from umbus_logger.web.streams import guarded

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator, Iterator

    from umbus_logger.app.parts import Parts
    from umbus_logger.places.lookup import Places
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.log import Log
    from umbus_logger.store.readout import Reading
    from umbus_logger.system.timekeeper import Timekeeper
    from umbus_logger.web.http import Request

_MAX_POINTS = 200  # each costs a decoding


class HistoryCalls:
    def __init__(self, roster: "Roster", log: "Log", places: "Places", time: "Timekeeper") -> None:
        self._roster = roster
        self._log = log
        self._places = places
        self._time = time

    def get_history(self, request: "Request") -> Answer:
        args = request.args
        meter, hours = meter_asked(self._roster, args), args.get("hours", "24")
        if not hours.isdigit() or "key" not in args:
            raise HttpError(400, "give meter, key and, as a whole number, hours")
        now_s = self._time.utc_s()
        since_s = now_s - 3600 * int(hours) if now_s else 0
        points = self._points_json(meter, args["key"].encode(), since_s)
        return Answer(guarded(points, {}), reads_log=True)

    def _points_json(self, meter: "Meter", key: bytes, since_s: int) -> "Iterator[bytes]":
        """[seq, Unix time, value], evenly thinned. Without a clock, all there is."""
        yield b'{"points": ['
        log, separator, wanted_seq, stride = self._log, b"", 0, 0
        present, addresses = self._whereabouts(meter)
        for reading in self._readings_since(addresses, since_s):
            if not reading:
                yield b""
            elif reading.seq >= wanted_seq or reading.seq == meter.last_seq:
                is_recent = (reading.time_s or 0) >= since_s
                value = is_recent and (yield from self._value(reading, meter, present, key))
                if value:
                    stride = stride or 1 + log.count(reading.seq, log.end_seq) // _MAX_POINTS
                    wanted_seq = reading.seq + stride
                    time = b"%d" % reading.time_s if reading.time_s else b"null"
                    yield b"%s[%d, %s, %s]" % (separator, reading.seq, time, value)
                    separator = b", "
                yield b""
        yield b"]}"

    def _whereabouts(self, meter: "Meter") -> tuple[str, list[str]]:
        """The meter that answers at the place now, and each address that either has had."""
        register = self._places.register
        stays = register.stays_at(meter.address)
        present = stays[-1].meter if stays else ""
        addresses = [meter.address]
        for row in files.rows(register.path):
            stay = Stay(*row)
            is_own = stay.meter == present and is_identifiable(present)
            if is_own or meter.name and stay.name == meter.name:
                add_missing(addresses, (stay.address,))
        return present, addresses

    def _value(
        self, reading: "Reading", meter: "Meter", present: str, key: bytes
    ) -> "Generator[bytes, None, bytes]":
        """Returns nothing for another place's. A place with no name, or a new one, is its meter."""
        place = self._places.place_of(reading)
        if not meter.name or place.name != meter.name:
            answered = meter_of(next(each_frame(reading.readout)))
            is_here = reading.address() == meter.address
            is_own = answered == (present or answered) and (is_here or is_identifiable(answered))
            if not is_own or self._roster.named(place.name):
                return b""
        for telegram in (yield from telegrams_when_ready(reading.readout, place.key)):
            if key in telegram.keys:
                return telegram.json_value(telegram.keys.index(key))
        return b""

    def _readings_since(self, addresses: list[str], since_s: int) -> "Iterator[Reading | None]":
        """From the start of the segment that holds that time. None is a chance to give way."""
        log = self._log
        firsts = log.segments()
        start = len(firsts) - 1
        while start > 0 and not _starts_by(Segment(log.folder, firsts[start]), since_s):
            start -= 1
            yield None
        for first_seq in firsts[max(start, 0) :]:
            segment = Segment(log.folder, first_seq)
            segment.codec.wants = lambda readout: address_of(readout) in addresses
            for batch in segment.read_ahead():
                yield from segment.decode(batch)
                yield None
            if segment.damage:
                log.report_damage(segment)


def _starts_by(segment: Segment, utc_s: int) -> bool:
    for batch in list(segment.batches(1)):
        time_s = next(segment.decode(batch)).time_s
        return time_s is not None and time_s <= utc_s
    return False


def load(parts: "Parts") -> HistoryCalls:
    return HistoryCalls(parts.roster, parts.log, parts.places, parts.time)
