"""The call that sets the clock from the browser's."""

import time

from umbus_logger.clock.step_check import offer_time
from umbus_logger.system.timekeeper import is_plausible
from umbus_logger.web.http import HttpError

TYPE_CHECKING = False
if TYPE_CHECKING:
    import asyncio

    from umbus_logger.app.parts import Parts
    from umbus_logger.store.log import Log
    from umbus_logger.system.timekeeper import Timekeeper
    from umbus_logger.web.http import Request


class ClockCalls:
    def __init__(self, clock: "Timekeeper", log: "Log", bus_lock: "asyncio.Lock") -> None:
        self._time = clock
        self._log = log
        self._bus_lock = bus_lock

    async def put_time(self, request: "Request") -> None:
        utc_s = request.json().get("utc_s", 0)
        if not isinstance(utc_s, int) or not is_plausible(utc_s):
            raise HttpError(400, "utc_s: give today's Unix time, in seconds")
        # The request may have waited for its turn, and now waits for the bus.
        async with self._bus_lock:
            age_ms = time.ticks_diff(time.ticks_ms(), request.received_ms)
            offer_time(self._log, self._time, utc_s * 1000 + age_ms, False)


def load(parts: "Parts") -> ClockCalls:
    return ClockCalls(parts.time, parts.log, parts.bus.lock)
