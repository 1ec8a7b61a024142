"""Reads registers by the map that is in force, in turns that leave the polls their time."""

import asyncio
import time

from umbus_logger.config.modbus_map import store, stored_values
from umbus_logger.modbus.table import Table
from umbus_logger.system.memory import start_task

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus_logger.config.settings import Settings
    from umbus_logger.modbus.readings import LatestReadings
    from umbus_logger.polling.bus import Bus
    from umbus_logger.system.timekeeper import Timekeeper

_TURN_MS = 100
# What work takes, and up to which age a request waits for a moment that the polls can spare for it.
_ANSWER_MS, _ANSWER_PATIENCE_MS = 15, 150
_STEP_MS, _STEP_PATIENCE_MS = 40, 300  # a telegram, and a collection
_LOOK_AGAIN_MS = 10
_GATHER_UNITS_MS = 500  # a client's first round fixes many, and one write should take them all


class Registers:
    def __init__(
        self,
        settings: "Settings",
        readings: "LatestReadings",
        timekeeper: "Timekeeper",
        bus: "Bus",
    ) -> None:
        self._settings = settings
        self._readings = readings
        self._time = timekeeper
        self._bus = bus
        self._config: dict | None = None  # that the table is made for
        self._table = Table(readings)
        self._is_saving = False

    async def read(self, first: int, count: int) -> bytes | None:
        """None if they are not all between the map's first register and its last."""
        asked_ms = time.ticks_ms()
        while not self._bus.can_spare(_ANSWER_MS) and _since_ms(asked_ms) < _ANSWER_PATIENCE_MS:
            await asyncio.sleep_ms(_LOOK_AGAIN_MS)
        turn_ms = time.ticks_ms()
        for _ in self._prepare(first, count):
            while not self._bus.can_spare(_STEP_MS) and _since_ms(asked_ms) < _STEP_PATIENCE_MS:
                await asyncio.sleep_ms(_LOOK_AGAIN_MS)
                turn_ms = time.ticks_ms()
            if _since_ms(turn_ms) >= _TURN_MS:
                await asyncio.sleep_ms(0)
                turn_ms = time.ticks_ms()
        table = self._table
        if table.unsaved_units and not self._is_saving:
            start_task(self._save_units())
            self._is_saving = True
        if not table.covers(first, count):
            return None
        return table.registers(first, count, self._time.uptime_s())

    def _prepare(self, first: int, count: int) -> "Iterator[None]":
        """Starts again if the page has saved a configuration between two steps."""
        while True:
            config, table = self._settings.current, self._table
            if config is not self._config:
                yield from self._load(config)
                continue
            if table.covers(first, count):
                yield from table.refresh(first, count)
            if config is self._settings.current:
                return

    def _load(self, config: dict) -> "Iterator[None]":
        table = Table(self._readings)
        for _ in table.load(stored_values()):
            yield
            if config is not self._settings.current or config is self._config:
                return  # the file is another by now, or the other client was quicker
        self._table, self._config = table, config

    async def _save_units(self) -> None:
        """Beside the answers, which must not wait for the bus."""
        try:
            count = 0
            while count != self._table.unsaved_units:
                count = self._table.unsaved_units
                await asyncio.sleep_ms(_GATHER_UNITS_MS)
            async with self._bus.lock:
                if self._config is self._settings.current:
                    store(self._table.values())
                self._table.unsaved_units = 0
        except (OSError, MemoryError):
            pass  # they hold in RAM, and the next request tries again
        finally:
            self._is_saving = False


def _since_ms(ticks_ms: int) -> int:
    return time.ticks_diff(time.ticks_ms(), ticks_ms)
