"""The job that looks for leaks and standstill, after the polls of meters that have them on."""

from collections import namedtuple

from umbus_logger.billing.totals import values_of
from umbus_logger.formats.telegrams import Telegrams
from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    import asyncio
    from collections.abc import Iterator

    from umbus_logger.alarms.state import Alarms
    from umbus_logger.app.parts import Parts
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.log import Log
    from umbus_logger.system.timekeeper import Timekeeper

FLOW_PATH = "/flow"
_DAY_S = 86400
_REST_S = 3600 - 120  # an hour, as polls do not fall on the second
_GAP_S = 3600 + 120  # over which a rest could have passed unseen

# All times are UTC: of the last read-out, of the last that showed an advance, and of the last rest.
Flow = namedtuple("Flow", ("address", "id", "total", "read_s", "moved_s", "rested_s"))


class LeakWatch:
    def __init__(
        self,
        log: "Log",
        roster: "Roster",
        alarms: "Alarms",
        time: "Timekeeper",
        bus_lock: "asyncio.Lock",
    ) -> None:
        self._log = log
        self._roster = roster
        self._alarms = alarms
        self._time = time
        self._bus_lock = bus_lock

    async def review(self, meters: "list[Meter]") -> None:
        """Compares these meters' latest counters with the file's, if the clock is set."""
        if self._time.offset_s is not None:
            unseen = {meter.address: meter for meter in meters}
            async with self._bus_lock:
                files.replace_rows(FLOW_PATH, self._rows(unseen))

    def _rows(self, unseen: "dict[str, Meter]") -> "Iterator[tuple]":
        for row in files.rows(FLOW_PATH):
            flow = Flow(*row)
            if flow.address in unseen:
                yield tuple(self._advance(unseen.pop(flow.address), flow) or flow)
            elif self._roster.find(flow.address):
                yield tuple(flow)
        for meter in unseen.values():
            if first := self._advance(meter, None):
                yield tuple(first)

    def _advance(self, meter: "Meter", was: "Flow | None") -> "Flow | None":
        readout = self._log.look_up(meter.last_seq, meter.last)
        if not readout or meter.read_s is None:
            return None
        meter_id, total = _counter(Telegrams(readout, meter.key()))
        now_s = meter.read_s + (self._time.offset_s or 0)
        if not total:
            return None
        if not was or was.id != meter_id:
            self._alarms.report("leak", False, meter)
            self._alarms.report("standstill", False, meter)
        if not was or was.id != meter_id or now_s < was.read_s:
            return Flow(meter.address, meter_id, total, now_s, now_s, now_s)
        moved_s = was.moved_s if total == was.total else now_s
        is_resting = now_s - moved_s >= _REST_S
        # A gap proves nothing: it starts the count again, and ends no alarm.
        rested_s = now_s if is_resting or now_s - was.read_s > _GAP_S else was.rested_s
        if meter.options.get("leak") and (is_resting or now_s - rested_s >= _DAY_S):
            detail = None if is_resting else "no hour without flow for a day"
            self._alarms.report("leak", not is_resting, meter, detail)
        if days := meter.options.get("standstill_days"):
            stands = now_s - moved_s >= days * _DAY_S
            self._alarms.report("standstill", stands, meter, f"at {total}" if stands else None)
        return Flow(meter.address, meter_id, total, now_s, moved_s, rested_s)


def _counter(telegrams: Telegrams) -> tuple[str | None, str]:
    """The meter's id; and its volume, or else its first total."""
    for telegram in telegrams:
        totals = values_of(telegram).items()
        ranked = [(key != b"volume", index, value) for (key, _), (value, index) in totals]
        if ranked:
            return telegrams.first.id, min(ranked)[2].decode()
    return None, ""


def load(parts: "Parts") -> LeakWatch:
    return LeakWatch(parts.log, parts.roster, parts.alarms, parts.time, parts.bus.lock)
