"""The call that finds out why a meter gives no reply, as `umbus read` does. The page advises."""

from umbus.link import BusError, build_frame
from umbus.master import PATIENT_WINDOW_MS, POINT_TO_POINT, SND_NKE
from umbus_logger.polling.bus_master import master_of, target_of
from umbus_logger.system.memory import start_task
from umbus_logger.web.http import meter_asked

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus.master import Target
    from umbus_logger.app.parts import Parts
    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.roster import Roster
    from umbus_logger.web.http import Request

_SLOWEST_MS = 2200
_MOST_BYTES_SHOWN = 24
_RATES = (2400, 9600, 300, 4800, 1200)


class DiagnosisCalls:
    def __init__(self, roster: "Roster", bus: "Bus") -> None:
        self._roster = roster
        self._master = master_of(bus).master
        self._bus_lock = bus.lock

    async def diagnose(self, request: "Request") -> dict:
        target = target_of(meter_asked(self._roster, request.json()))
        # One plain telegram, which changes nothing in the meter.
        target.prepare, target.application_reset = (), False
        target.attempts = target.max_telegrams = 1
        async with self._bus_lock:
            try:
                await start_task(self._master.read(target))
                return {"result": "ok"}
            except BusError as error:
                facts = {
                    "result": error.kind,
                    "error": str(error),
                    "heard": error.heard[:_MOST_BYTES_SHOWN].hex(" ").upper(),
                    "echoed": error.echoed,
                }
            if facts["result"] == "silence":
                facts.update(await start_task(self._call_all(target)))
        return facts

    async def _call_all(self, target: "Target") -> dict:
        """What any meter on the bus does."""
        master = self._master
        baud = target.baud or master.baud
        if await self._is_heard(baud, _SLOWEST_MS):
            delay_ms = master.link.last_byte_ms
            if delay_ms > max(target.reply_window_ms or master.reply_window_ms, PATIENT_WINDOW_MS):
                return {"bus": "slow", "delay_ms": delay_ms}
            try:
                return {"bus": "acknowledges" if await master.rewind(target) else "alive"}
            except BusError:
                return {"bus": "alive"}
        for other in _RATES:
            if other != baud and await self._is_heard(other, 0):
                return {"bus": "other_baud", "baud": other}
        return {"bus": "dead"}

    async def _is_heard(self, baud: int, window_ms: int) -> bool:
        call, master = build_frame(SND_NKE, POINT_TO_POINT), self._master
        try:
            await master.link.exchange(call, lambda _: False, baud, window_ms, master.rest_ms)
        except BusError as error:
            return bool(error.heard)
        return True


def load(parts: "Parts") -> DiagnosisCalls:
    return DiagnosisCalls(parts.roster, parts.bus)
