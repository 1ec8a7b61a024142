"""The job that asks the time server, and offers its answer to the clock."""

from umbus_logger.clock.step_check import offer_time
from umbus_logger.network.datagrams import ask_time_twice_ms
from umbus_logger.network.names import Resolver

TYPE_CHECKING = False
if TYPE_CHECKING:
    import asyncio

    from umbus_logger.app.parts import Parts
    from umbus_logger.store.log import Log
    from umbus_logger.system.timekeeper import Timekeeper

_NTP_PORT = 123


class TimeServer:
    def __init__(
        self, resolver: Resolver, time: "Timekeeper", log: "Log", bus_lock: "asyncio.Lock"
    ) -> None:
        self._resolver = resolver
        self._time = time
        self._log = log
        self._bus_lock = bus_lock

    async def set_clock(self, host: str) -> None:
        """Raises NetworkError or OSError if the server gives no time that can be right."""
        utc_ms = await ask_time_twice_ms(await self._resolver.locate(host, _NTP_PORT), self._time)
        offset_ms = utc_ms - self._time.uptime_ms()
        async with self._bus_lock:
            offer_time(self._log, self._time, self._time.uptime_ms() + offset_ms, True)


def load(parts: "Parts") -> TimeServer:
    return TimeServer(Resolver(parts.board, parts.bus), parts.time, parts.log, parts.bus.lock)
