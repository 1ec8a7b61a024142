"""The call that gives consumption. The server brings the archives up to date before it."""

from umbus_logger.billing.choice import chooser
from umbus_logger.billing.consumption import Consumption, Query
from umbus_logger.billing.periods import Periods
from umbus_logger.billing.rows import RowFormat
from umbus_logger.clock.zone import Zone
from umbus_logger.system.memory import pace_collector
from umbus_logger.web.http import Answer, HttpError
from umbus_logger.web.streams import guarded

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from umbus_logger.app.parts import Parts
    from umbus_logger.archive.scheduler import ArchiveScheduler
    from umbus_logger.config.settings import Settings
    from umbus_logger.places.lookup import Places
    from umbus_logger.polling.roster import Roster
    from umbus_logger.system.jobs import Jobs
    from umbus_logger.system.timekeeper import Timekeeper
    from umbus_logger.web.http import Request

_METER_BYTES = 2500  # for each further place that is worked on in one pass
_COLLECTED_BYTES = 16 * 1024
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
        archives: "ArchiveScheduler",
        time: "Timekeeper",
        jobs: "Jobs",
    ) -> None:
        self._jobs = jobs
        self._settings = settings
        self._roster = roster
        self._places = places
        self._archives = archives
        self._time = time

    def get_consumption(self, request: "Request") -> Answer:
        args = request.args
        period, form = args.get("period", "month"), args.get("format", "csv")
        if period not in ("day", "month") or form not in _HEADERS:
            raise HttpError(400, "period is day or month, and format is csv or jsonl")
        periods = Periods(Zone(self._settings.current["time_zone"]), period == "month")
        try:
            wants = chooser(args, self._places.register, self._roster.named)
            query = Query(periods, args.get("from"), args.get("to"), wants)
        except ValueError as error:
            raise HttpError(400, str(error))
        latest_s = (self._time.utc_s() or 1 << 33) + _CLOCK_SLACK_S
        source = Consumption("/", self._places.place_of, latest_s)
        is_one = args.get("meter") or args.get("name") or args.get("address")
        count = 1 if is_one else len(self._roster.meters)
        at_a_time = 1 + self._jobs.borrow("web.billing", (count - 1) * _METER_BYTES) // _METER_BYTES
        rows = source.rows(query, 1 + max(0, count - 1) // at_a_time)
        row_format = RowFormat(periods, form == "csv", args.get("semicolons") == "1")
        lines = guarded(self._lines(source, rows, row_format), args)
        return Answer(lines, _HEADERS[form], reads_log=True)

    def _lines(self, source: "Any", rows: "Iterator", row_format: "Any") -> "Iterator[bytes]":
        cursor = self._archives.state.get("cursor")
        # The accounts last for a whole pass. Early collections keep them from cutting up the heap.
        pace_collector(_COLLECTED_BYTES)
        yield row_format.header()
        for row in rows:
            yield row_format.line(row) if row else b""
        if source.damaged:
            raise HttpError(500, "a part of the archive is damaged; all other rows are here")
        if cursor != self._archives.state.get("cursor"):
            raise HttpError(503, "the archive has changed meanwhile; download again")


def load(parts: "Parts") -> BillingCalls:
    return BillingCalls(
        parts.settings, parts.roster, parts.places, parts.archives, parts.time, parts.jobs
    )
