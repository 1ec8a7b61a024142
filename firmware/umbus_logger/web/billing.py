"""The calls that give consumption, and that fetch a meter's stored months."""

from umbus import Error
from umbus_logger.system.memory import PassingImports
from umbus_logger.web.http import Answer, HttpError, meter_asked
from umbus_logger.web.streams import guarded

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

    from umbus_logger.config.settings import Settings
    from umbus_logger.polling.books import Books
    from umbus_logger.polling.places import Places
    from umbus_logger.polling.roster import Roster
    from umbus_logger.system.timekeeper import Timekeeper
    from umbus_logger.web.http import Request

_WORKING_BYTES = 13 * 1024  # with the labels
_METER_BYTES = 1600
_CLOCK_SLACK_S = 3600
_HEADERS = {
    "csv": b"Content-Type: text/csv; charset=UTF-8\r\n"
    b'Content-Disposition: attachment; filename="consumption.csv"\r\n',
    "jsonl": b"Content-Type: application/jsonl; charset=UTF-8\r\n",
}


class BillingCalls:
    def __init__(
        self,
        settings: "Settings",
        roster: "Roster",
        places: "Places",
        books: "Books",
        time: "Timekeeper",
        free_heap_bytes: "Callable[[], int]",
    ) -> None:
        self._free_heap_bytes = free_heap_bytes
        self._settings = settings
        self._roster = roster
        self._places = places
        self._books = books
        self._time = time

    async def fetch_past(self, request: "Request") -> dict:
        body = request.json()
        meter = meter_asked(self._roster, body)
        try:
            async with self._books.lock:
                outcome = await self._books.clerk().fetch_past(meter, body.get("months"))
        except ValueError as error:
            raise HttpError(400, str(error))
        except Error as error:
            raise HttpError(502, str(error))
        return dict(outcome, ok=True)

    async def get_consumption(self, request: "Request") -> Answer:
        args = request.args
        period, form = args.get("period", "month"), args.get("format", "csv")
        if period not in ("day", "month") or form not in _HEADERS:
            raise HttpError(400, "period is day or month, and format is csv or jsonl")
        await self._books.update_now()
        with PassingImports():
            from umbus_logger.billing.choice import chooser
            from umbus_logger.billing.consumption import Consumption, Query
            from umbus_logger.billing.periods import Periods
            from umbus_logger.billing.rows import RowFormat
            from umbus_logger.system.zone import Zone
        periods = Periods(Zone(self._settings.current["time_zone"]), period == "month")
        try:
            wants = chooser(args, self._places.register, self._roster.named)
            query = Query(periods, args.get("from"), args.get("to"), wants)
        except ValueError as error:
            raise HttpError(400, str(error))
        latest_s = (self._time.utc_s() or 1 << 33) + _CLOCK_SLACK_S
        source = Consumption("/", self._places.place_of, latest_s)
        is_one = args.get("meter") or args.get("name") or args.get("address")
        at_a_time = (self._free_heap_bytes() - _WORKING_BYTES) // _METER_BYTES
        if at_a_time < 1:
            raise HttpError(503, "the board is short of memory; try again, or use `umbus export`")
        rows = source.rows(query, 1 if is_one else 1 + len(self._roster.meters) // at_a_time)
        row_format = RowFormat(periods, form == "csv", args.get("semicolons") == "1")
        lines = guarded(self._lines(source, rows, row_format), args)
        return Answer(lines, _HEADERS[form], reads_log=True)

    def _lines(self, source: "Any", rows: "Iterator", row_format: "Any") -> "Iterator[bytes]":
        cursor = self._books.state.get("cursor")
        yield row_format.header()
        for row in rows:
            yield row_format.line(row) if row else b""
        if source.damaged:
            raise HttpError(500, "a part of the archive is damaged; all other rows are here")
        if cursor != self._books.state.get("cursor"):
            raise HttpError(503, "the archive has changed meanwhile; download again")
