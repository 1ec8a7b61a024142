"""The job behind the command `set`, which changes a meter's clock, address or data set."""

from umbus import commands
from umbus_logger.clock.zone import Zone, first_day, month_of
from umbus_logger.polling.bus_master import master_of, target_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Awaitable, Callable

    from umbus_logger.app.parts import Parts
    from umbus_logger.config.settings import Settings
    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.meter import Meter
    from umbus_logger.system.timekeeper import Timekeeper


class MeterChanges:
    def __init__(self, settings: "Settings", bus: "Bus", time: "Timekeeper") -> None:
        self._settings = settings
        self._bus = bus
        self._master = master_of(bus)
        self._time = time

    async def set(self, request: dict, find_meter: "Callable[[dict], Meter]") -> dict:
        """Makes the change, and says whether the meter has confirmed it."""
        mqtt = self._settings.current["mqtt"]
        if not (mqtt and mqtt["meter_changes"]):
            raise ValueError('changing a meter is off; set "meter_changes": true under "mqtt"')
        meter = find_meter(request)
        async with self._bus.lock:  # The lock comes first, so that "now" is still now.
            change = self._change(meter, request)
            try:
                # A command returns False where the meter gives no way to check.
                confirmed = await change is not False
            finally:
                await self._master.deselect_after([meter])
        return {"confirmed": confirmed}

    def _change(self, meter: "Meter", request: dict) -> "Awaitable[object]":
        master, target = self._master.master, target_of(meter)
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
        utc_s = self._time.utc_s()
        if utc_s is None:
            raise ValueError(
                'time: the logger\'s clock is not set, so it cannot tell "now"; '
                "check ntp_server, or give the meter's local time, such as 2026-01-15T09:30"
            )
        utc_s += 30
        local_s = utc_s + Zone(self._settings.current["time_zone"]).offset_s(utc_s)
        day, minutes = divmod(local_s // 60, 24 * 60)
        month = month_of(day)
        return (month // 12, month % 12 + 1, day - first_day(month) + 1) + divmod(minutes, 60)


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


def load(parts: "Parts") -> MeterChanges:
    return MeterChanges(parts.settings, parts.bus, parts.time)
