"""The call that gives the log's readings as CSV.

A whole log takes minutes. So the answer comes in parts of one segment each, between which a small
board can poll its meters.
"""

from collections import namedtuple

from umbus_logger.formats.csv_rows import Table, header
from umbus_logger.store.reader import Segment
from umbus_logger.web.http import Answer, HttpError
from umbus_logger.web.streams import END_LINE, guarded

TYPE_CHECKING = False
if TYPE_CHECKING:
    import asyncio
    from collections.abc import Callable, Iterator

    from umbus_logger.app.parts import Parts
    from umbus_logger.config.settings import Settings
    from umbus_logger.places.lookup import Places
    from umbus_logger.places.register import Place
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.log import Log
    from umbus_logger.store.readout import Reading
    from umbus_logger.system.jobs import Jobs
    from umbus_logger.web.http import Request

    Wants = Callable[[Reading, Place], bool]

# The segments that are left, the log's end when the download began, and whether one was damaged.
Position = namedtuple("Position", ("first_seqs", "end_seq", "has_met_damage"))

_KEPT_IN_WORKING_HEAP_BYTES = 3072  # of the meters' last read-outs, which reading a segment keeps
_CSV = (
    b"Content-Type: text/csv; charset=UTF-8\r\n"
    b'Content-Disposition: attachment; filename="readings.csv"\r\n'
)


class ReadingCalls:
    def __init__(
        self,
        settings: "Settings",
        roster: "Roster",
        log: "Log",
        places: "Places",
        bus_lock: "asyncio.Lock",
        jobs: "Jobs",
    ) -> None:
        self._settings = settings
        self._roster = roster
        self._log = log
        self._places = places
        self._bus_lock = bus_lock
        self._jobs = jobs

    async def get_csv(self, request: "Request") -> Answer:
        """Gives the next part, and moves the request's `position` on while that is sent."""
        wants = self._chooser(request.args)
        wanted_bytes = max(0, self._log.slots.kept_bytes - _KEPT_IN_WORKING_HEAP_BYTES)
        is_short = self._jobs.borrow("web.readings", wanted_bytes) < wanted_bytes
        if not request.position:
            if is_short:
                raise HttpError(
                    503, "the board is short of memory; try again, or use `umbus export`"
                )
            async with self._bus_lock:
                self._log.save_cursor()
        return Answer(guarded(self._next_part(request, wants), {}), _CSV, reads_log=True)

    def _chooser(self, args: dict) -> "Wants":
        if not any(args.get(name) for name in ("meter", "name", "address", "from", "to")):
            return lambda reading, place: True
        from umbus_logger.billing.choice import chooser
        from umbus_logger.billing.periods import span_s
        from umbus_logger.clock.zone import Zone

        first, last = args.get("from"), args.get("to")
        try:
            wants = chooser(args, self._places.register, self._roster.named)
            start_s, end_s = span_s(Zone(self._settings.current["time_zone"]), first, last)
        except ValueError as error:
            raise HttpError(400, str(error))
        if not (first or last):
            return wants
        return lambda of, place: start_s <= (of.time_s or -1) < end_s and wants(of, place)

    def _next_part(self, request: "Request", wants: "Wants") -> "Iterator[bytes]":
        log, semicolons = self._log, request.args.get("semicolons") == "1"
        if not request.position:
            yield header(semicolons).encode()
        first_seqs, end_seq, has_met_damage = request.position or (
            log.segments(),
            log.end_seq,
            False,
        )
        request.position = None
        if first_seqs:
            segment = Segment(log.folder, first_seqs[0])
            yield from self._rows(segment, end_seq, wants, semicolons)
            has_met_damage = has_met_damage or bool(segment.damage)
        if first_seqs[1:]:
            request.position = Position(first_seqs[1:], end_seq, has_met_damage)
        elif has_met_damage:
            raise HttpError(500, "a part of the log is damaged; all other rows are here")
        elif request.args.get("end") == "1":
            yield END_LINE

    def _rows(
        self, segment: Segment, end_seq: int, wants: "Wants", semicolons: bool
    ) -> "Iterator[bytes]":
        log, table = self._log, Table(self._settings.current["name"], semicolons)
        for reading in segment.readings():
            if reading.seq >= end_seq:
                break
            place = self._places.place_of(reading)
            if wants(reading, place):
                yield from table.rows(reading, place.name, place.key)
            else:
                yield b""
        if segment.next_seq not in log.segments() and segment.first_seq not in log.segments():
            raise HttpError(503, "the oldest readings had to make room. Download again.")
        if segment.damage:
            log.report_damage(segment)


def load(parts: "Parts") -> ReadingCalls:
    return ReadingCalls(
        parts.settings, parts.roster, parts.log, parts.places, parts.bus.lock, parts.jobs
    )
