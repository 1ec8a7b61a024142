"""The calls that read the flash log: a value's plot, and the CSV."""

from umbus_logger.formats.messages import Telegrams
from umbus_logger.store.reader import Segment
from umbus_logger.system.memory import PassingImports
from umbus_logger.web.http import Answer, HttpError, meter_asked

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from umbus_logger.config.settings import Settings
    from umbus_logger.formats.csv_rows import Table
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.places import Places
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.flash_log import FlashLog
    from umbus_logger.store.reader import Reading
    from umbus_logger.system.timekeeper import Timekeeper
    from umbus_logger.web.http import Request

_MAX_POINTS = 200  # each costs a decoding
_CSV_WORKING_BYTES = 16 * 1024  # beside each meter's last read-out
_CSV = (
    b"Content-Type: text/csv; charset=UTF-8\r\n"
    b'Content-Disposition: attachment; filename="readings.csv"\r\n'
)


class HistoryCalls:
    def __init__(
        self,
        settings: "Settings",
        roster: "Roster",
        log: "FlashLog",
        places: "Places",
        time: "Timekeeper",
        free_heap_bytes: "Callable[[], int]",
    ) -> None:
        self._settings = settings
        self._roster = roster
        self._log = log
        self._places = places
        self._time = time
        self._free_heap_bytes = free_heap_bytes

    def get_history(self, request: "Request") -> Answer:
        args = request.args
        meter, hours = meter_asked(self._roster, args), args.get("hours", "24")
        if not hours.isdigit() or "key" not in args:
            raise HttpError(400, "give meter, key and, as a whole number, hours")
        now_s = self._time.utc_s()
        since_s = now_s - 3600 * int(hours) if now_s else 0
        return Answer(self._points_json(meter, args["key"].encode(), since_s), reads_log=True)

    def get_csv(self, request: "Request") -> Answer:
        if self._free_heap_bytes() < self._log.kept_bytes() + _CSV_WORKING_BYTES:
            raise HttpError(503, "the board is short of memory; try again, or use `umbus export`")
        with PassingImports():
            from umbus_logger.formats.csv_rows import Table, header
        semicolons = request.args.get("semicolons") == "1"
        table = Table(self._settings.current["name"], semicolons)
        return Answer(self._csv(header(semicolons).encode(), table), _CSV, reads_log=True)

    def _csv(self, header: bytes, table: "Table") -> "Iterator[bytes]":
        yield header
        try:
            for reading in self._log.follow(0):
                if reading is None:
                    return
                place = self._places.place_of(reading)
                yield from table.rows(reading, place.name, place.key)
        except MemoryError:
            # For a client of HTTP/1.0, which cannot tell a cut-off file from a whole one.
            yield b"INCOMPLETE: the board ran short of memory. Download again.\r\n"
            raise

    def _points_json(self, meter: "Meter", key: bytes, since_s: int) -> "Iterator[bytes]":
        """[seq, Unix time, value], evenly thinned. Without a clock, all there is."""
        yield b'{"points": ['
        separator, wanted_seq, stride = b"", 0, 0
        for reading in self._readings_since(meter.address, since_s):
            if not reading:
                yield b""
            elif reading.seq >= wanted_seq or reading.seq == meter.last_seq:
                if (reading.time_s or 0) >= since_s and (value := _value(reading, meter, key)):
                    stride = stride or 1 + (self._log.end_seq - reading.seq) // _MAX_POINTS
                    wanted_seq = reading.seq + stride
                    time = b"%d" % reading.time_s if reading.time_s else b"null"
                    yield b"%s[%d, %s, %s]" % (separator, reading.seq, time, value)
                    separator = b", "
                yield b""
        yield b"]}"

    def _readings_since(self, address: str, since_s: int) -> "Iterator[Reading | None]":
        """From the start of the segment that holds that time. None is a chance to give way."""
        log = self._log
        firsts = log.segments()
        start = len(firsts) - 1
        while start > 0 and not _starts_by(Segment(log.folder, firsts[start]), since_s):
            start -= 1
            yield None
        for first_seq in firsts[max(start, 0) :]:
            segment = Segment(log.folder, first_seq, address)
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


def _value(reading: "Reading", meter: "Meter", key: bytes) -> bytes:
    for telegram in Telegrams(reading.readout, meter.key()):
        if key in telegram.keys:
            return telegram.json_value(telegram.keys.index(key))
    return b""
