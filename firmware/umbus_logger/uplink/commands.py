"""What the commands that come over MQTT do. Loaded for each."""

import asyncio

from umbus_logger.polling.deselection import deselect_after
from umbus_logger.polling.roster import names_a_meter
from umbus_logger.system.memory import PassingImports

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Awaitable, Callable

    from umbus_logger.config.settings import Settings
    from umbus_logger.polling.books import Books
    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.discovery import Scanner
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.poller import Poller
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.flash_log import FlashLog


class Commands:
    """Each takes the request, and returns what the reply adds."""

    def __init__(
        self,
        settings: "Settings",
        bus: "Bus",
        roster: "Roster",
        poller: "Poller",
        scanner: "Callable[[], Scanner]",
        log: "FlashLog",
        books: "Books",
    ) -> None:
        self._settings = settings
        self._bus = bus
        self._roster = roster
        self._poller = poller
        self._scanner = scanner
        self._log = log
        self._books = books

    async def read(self, request: dict) -> dict:
        meters = [self._meter(request)] if names_a_meter(request) else self._roster.meters
        await self._poller.poll(meters, on_request=True)
        results = ({"meter": meter.label(), "result": meter.result} for meter in meters)
        if any(meter.result != "ok" for meter in meters):
            return {"meters": results, "error": "not every meter could be read"}
        return {"meters": results}

    async def scan(self, request: dict) -> dict:
        scanner = self._scanner()
        scanner.begin()
        while scanner.running:
            await asyncio.sleep_ms(200)
        meters = map(scanner.describe, scanner.found)
        return {"meters": meters, "error": scanner.error} if scanner.error else {"meters": meters}

    async def resend(self, request: dict) -> dict:
        log = self._log
        if request.get("log", log.id) != log.id:
            raise ValueError(f"this logger's log is {log.id}")
        async with self._bus.lock:
            log.rewind(_number(request, "seq"))
            log.save_cursor()
        return {"log": log.id, "seq": log.cursor}

    async def past(self, request: dict) -> dict:
        meter = self._meter(request)
        try:
            async with self._books.lock:
                return await self._books.clerk().fetch_past(meter, request.get("months"))
        finally:
            async with self._bus.lock:
                await deselect_after(self._bus.master, [meter])

    async def set(self, request: dict) -> dict:
        mqtt = self._settings.current["mqtt"]
        if not (mqtt and mqtt["meter_changes"]):
            raise ValueError('changing a meter is off; set "meter_changes": true under "mqtt"')
        meter = self._meter(request)
        async with self._bus.lock:  # first, since "now" must not wait for the bus
            change = self._change(meter, request)
            try:
                # A command returns False where the meter gives no way to check.
                confirmed = await change is not False
            finally:
                await deselect_after(self._bus.master, [meter])
        return {"confirmed": confirmed}

    def _change(self, meter: "Meter", request: dict) -> "Awaitable[object]":
        with PassingImports():
            from umbus import commands
        master, target = self._bus.master, meter.target()
        if "time" in request:
            text = request["time"]
            moment = self._local_time() if text == "now" else _clock_fields(text)
            return commands.set_clock(master, target, moment)
        if "primary_address" in request:
            if isinstance(target.address, int):
                raise ValueError("the logger would lose this meter; configure it by its id first")
            address = _number(request, "primary_address")
            return commands.set_primary_address(master, target, address)
        if "application_reset" in request:
            subcode = _number(request, "application_reset")
            return _unconfirmed(commands.application_reset(master, target, subcode))
        raise ValueError("give one of: time, primary_address, application_reset")

    def _local_time(self) -> tuple:
        """To the nearest minute, since meters take no seconds."""
        utc_s = self._poller.utc_s()
        if utc_s is None:
            raise ValueError(
                'time: the logger\'s clock is not set, so it cannot tell "now"; '
                "check ntp_server, or give the meter's local time, such as 2026-01-15T09:30"
            )
        with PassingImports():
            from umbus_logger.system.zone import Zone, first_day, month_of
        utc_s += 30
        local_s = utc_s + Zone(self._settings.current["time_zone"]).offset_s(utc_s)
        day, minutes = divmod(local_s // 60, 24 * 60)
        month = month_of(day)
        return (month // 12, month % 12 + 1, day - first_day(month) + 1) + divmod(minutes, 60)

    def _meter(self, request: dict) -> "Meter":
        meter = self._roster.asked(request)
        if meter is None:
            raise ValueError("meter: give the name or address of one of this logger's meters")
        return meter


async def _unconfirmed(change: "Awaitable[None]") -> bool:
    await change
    return False


def _number(request: dict, field: str) -> int:
    value = request.get(field)
    if not isinstance(value, int) or isinstance(value, bool) or value < 0:
        raise ValueError(field + ": give a whole number")
    return value


def _clock_fields(text: object) -> tuple:
    fields = text.replace("T", "-").replace(":", "-").split("-") if isinstance(text, str) else []
    if len(fields) != 5 or not all(field.isdigit() for field in fields):
        raise ValueError("time: give now, or the meter's local time, such as 2026-01-15T09:30")
    return tuple(int(field) for field in fields)
