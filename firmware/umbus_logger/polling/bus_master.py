"""The logger's M-Bus master. All jobs that use the bus share it, and it is unloaded with them."""

import asyncio
import gc
import time

from umbus.master import Master, Target
from umbus_logger.system import files
from umbus_logger.system.memory import start_task

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.detours import Detours
    from umbus_logger.polling.meter import Meter

_DETOURS_PATH = "/detours.json"
_MAKERS_WITH_HISTORY = (b"\xd3\x10", b"\xa7\x32")  # Danfoss, and Landis+Gyr
_MAKER_AT = 11  # in a frame with a long header
_FIRST_DIF_AT = 19
_LAST_PLAIN_DIF = 0x3F  # with no storage number and no extension
_MANUFACTURER_DIF = 0x0F
_COLLECTION_MS = 50
_PREPARATION_MS = 100
_PRIMARY_DIGITS = 3
_TARGET_OPTIONS = (
    "baud",
    "reply_window_ms",
    "attempts",
    "max_telegrams",
    "wake_up",
    "requests",
    "application_reset",
    "fabrication_number",
)

_shared: "list[BusMaster]" = []


def master_of(bus: "Bus") -> "BusMaster":
    """Gives the one master of the bus, and makes it if this module has just been loaded."""
    if not _shared:
        _shared.append(BusMaster(bus))
    return _shared[0]


def target_of(meter: "Meter") -> Target:
    """Turns a configured meter into the address and options that the master takes."""
    given = meter.options
    options = {key: given[key] for key in given if key in _TARGET_OPTIONS}
    if "data_set" in given or "select" in given:
        from umbus.commands.readout import preparation

        options["prepare"] = preparation(given.get("data_set"), given.get("select"))
    return Target(meter.address, manufacturer=meter.manufacturer, key=meter.key(), **options)


class BusMaster:
    """The caller of each method holds the bus's lock."""

    def __init__(self, bus: "Bus") -> None:
        self._clock: Any = _WorkingClock(bus)
        self.master = Master(bus.board.line, self._clock, **bus.timing)
        self.master.ack = bus.ack
        self.master.release()  # An earlier master may only just have used the line.
        self._bus = bus
        self._detours = _load_detours() if files.size_bytes(_DETOURS_PATH) else None

    async def read(self, target: Target, prepare: "Callable[[], object] | None" = None) -> list:
        """Reads a meter's present values, and never the telegram that another master has chosen.

        It may call `prepare` while the reply is on the wire. That must not write to flash.
        """
        self._clock.prepare = prepare
        frames = [] if self._detours else await self.master.read(target)
        if not frames or _may_be_history(frames[0]):
            detours = self._detours or _load_detours()
            frames = await start_task(detours.read(self.master, target, frames))
            self._detours = detours if detours.open else None
        self._bus.ack = self.master.ack
        return frames

    def note_detour(self, address: str) -> None:
        """Notes that another master is about to choose the telegram at this address or mask."""
        self._detours = self._detours or _load_detours()
        self._detours.note(address)

    async def deselect_after(self, meters: "list[Meter]") -> None:
        """Leaves none of these meters selected, since it would answer another master at 253."""
        # A selection has deselected the others that could hear it: those at its baud rate.
        last_at_rate = {
            meter.options.get("baud") or self.master.baud: meter
            for meter in meters
            if len(meter.address) > _PRIMARY_DIGITS
        }
        for meter in last_at_rate.values():
            from umbus.read_options import deselect

            await deselect(self.master, target_of(meter))


class _WorkingClock:
    """The master's clock. It uses the time in which a long reply is on the wire, which is free."""

    prepare: "Callable[[], object] | None" = None

    def __init__(self, bus: "Bus") -> None:
        self.ticks_ms, self.ticks_diff = bus.board.clock.ticks_ms, bus.board.clock.ticks_diff
        self._bus = bus
        self._last_ms = 0

    def sleep_ms(self, ms: int) -> "Any":
        begins_wait, self._last_ms = self._last_ms < _COLLECTION_MS <= ms, ms
        wakes_ms = self._bus.master_wakes_ms = time.ticks_add(self.ticks_ms(), ms)
        prepare = self.prepare if ms >= _PREPARATION_MS else None
        if prepare:
            self.prepare = None
            prepare()
        if prepare or begins_wait:
            self._bus.collect()
            # The next collection should fall into the next wait, and not into the rest before it.
            gc.threshold(gc.threshold() * 5 // 4)
            ms = max(0, self.ticks_diff(wakes_ms, self.ticks_ms()))
        return asyncio.sleep_ms(ms)


def _load_detours() -> "Detours":
    from umbus_logger.polling.detours import Detours

    return Detours(_DETOURS_PATH)


def _may_be_history(frame: bytes) -> bool:
    """Tells whether a maker with stored months sends a first record that is no present value."""
    dif = frame[_FIRST_DIF_AT] if len(frame) > _FIRST_DIF_AT else 0
    is_plain = dif <= _LAST_PLAIN_DIF and dif != _MANUFACTURER_DIF
    return not is_plain and frame[_MAKER_AT : _MAKER_AT + 2] in _MAKERS_WITH_HISTORY
