"""Reads registers by the map that is in force, in turns that leave the polls their time."""

import asyncio
import time

from umbus_logger.config import modbus_map
from umbus_logger.modbus.table import Table
from umbus_logger.system.memory import start_task

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus_logger.config.settings import Settings
    from umbus_logger.modbus.readings import LatestReadings
    from umbus_logger.system.timekeeper import Timekeeper

_TURN_MS = 100
_GATHER_UNITS_MS = 500  # a client's first round fixes many, and one write should take them all


class Registers:
    def __init__(
        self,
        settings: "Settings",
        readings: "LatestReadings",
        timekeeper: "Timekeeper",
        bus_lock: asyncio.Lock,
    ) -> None:
        self._settings = settings
        self._readings = readings
        self._time = timekeeper
        self._bus_lock = bus_lock
        self._config: dict | None = None  # that the table is made for
        self._table = Table([], readings)
        self._is_saving = False

    async def read(self, first: int, count: int) -> bytes | None:
        """None if they are not all between the map's first register and its last."""
        began_ms = time.ticks_ms()
        for _ in self._prepare(first, count):
            if time.ticks_diff(time.ticks_ms(), began_ms) >= _TURN_MS:
                await asyncio.sleep_ms(0)
                began_ms = time.ticks_ms()
        table = self._table
        if table.new_units and not self._is_saving:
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
        starts = []
        for value in modbus_map.stored_values():
            starts.append(value.register)
            yield
            if config is not self._settings.current or config is self._config:
                return  # the file is another by now, or the other client was quicker
        self._table, self._config = Table(starts, self._readings), config

    async def _save_units(self) -> None:
        """Beside the answers, which must not wait for the bus."""
        try:
            count = 0
            while count != len(self._table.new_units):
                count = len(self._table.new_units)
                await asyncio.sleep_ms(_GATHER_UNITS_MS)
            async with self._bus_lock:
                if self._config is self._settings.current:
                    modbus_map.fix_units(self._table.new_units)
                self._table.new_units.clear()
        except (OSError, MemoryError):
            pass  # they hold in RAM, and the next request tries again
        finally:
            self._is_saving = False
