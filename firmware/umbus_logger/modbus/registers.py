"""Reads registers by the map that is in force, in turns that leave the polls their time."""

import asyncio
import time

from umbus_logger.config.modbus_map import (
    BLOCK_REGISTERS,
    GROUP_REGISTERS,
    fix_units,
    stored_group,
    stored_span,
)
from umbus_logger.modbus.group import Group
from umbus_logger.system.memory import start_task

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

    from umbus_logger.config.settings import Settings
    from umbus_logger.modbus.readings import LatestReadings
    from umbus_logger.polling.bus import Bus
    from umbus_logger.system.timekeeper import Timekeeper

_TURN_MS = 100
# What work takes, and up to which age a request waits for a moment that the polls can spare for it.
_ANSWER_MS, _ANSWER_PATIENCE_MS = 15, 150
_STEP_MS, _STEP_PATIENCE_MS = 40, 300  # a telegram, and a collection
_LOOK_AGAIN_MS = 10
# A client's first round fixes many units, and one write should take them all.
_GATHER_UNITS_MS = 500
_GROUP_BYTES = 800
_FEWEST_GROUPS = 4
_MOST_SHARED_TEXTS = 40
# Ten registers of a gap, where zeros would look valid. Any of them, read as flags, says "no value";
# and from a multiple of ten they give nearly the lowest integer, and NaN.
_GAP = b"\x80\x01" + b"\xff" * 18


class Registers:
    def __init__(
        self,
        settings: "Settings",
        readings: "LatestReadings",
        timekeeper: "Timekeeper",
        bus: "Bus",
        borrow: "Callable[[int], int]",
    ) -> None:
        self._settings = settings
        self._readings = readings
        self._time = timekeeper
        self._bus = bus
        self._borrow = borrow
        self._most_groups = _FEWEST_GROUPS
        self._groups: dict[int, Group] = {}  # by number
        self._newest_group = 0
        self._texts: dict = {}
        self._span = range(0)
        self._new_units: dict[int, str] = {}
        self._is_saving = False
        # What the groups were made for.
        self._config: dict | None = None
        self._arrangement: tuple = ()

    async def read(self, first: int, count: int) -> bytearray | None:
        """Returns the registers' bytes, or None if any lies outside the map's span."""
        groups: list[Group] = []
        await self._work_through(self._prepare(first, first + count, groups))
        if self._new_units and not self._is_saving:
            start_task(self._save_units())
            self._is_saving = True
        if not groups:
            return None
        lead = first % BLOCK_REGISTERS
        gaps = _GAP * ((lead + count) // BLOCK_REGISTERS + 1)
        data = bytearray(memoryview(gaps)[2 * lead : 2 * (lead + count)])
        for group in groups:
            group.fill(data, first, self._time.uptime_s())
        return data

    async def _work_through(self, steps: "Iterator[None]") -> None:
        """Takes each step at a moment that the polls can spare, or once patience has run out."""
        asked_ms = time.ticks_ms()
        while not self._bus.can_spare(_ANSWER_MS) and _since_ms(asked_ms) < _ANSWER_PATIENCE_MS:
            await asyncio.sleep_ms(_LOOK_AGAIN_MS)
        turn_ms = time.ticks_ms()
        for _ in steps:
            while not self._bus.can_spare(_STEP_MS) and _since_ms(asked_ms) < _STEP_PATIENCE_MS:
                await asyncio.sleep_ms(_LOOK_AGAIN_MS)
                turn_ms = time.ticks_ms()
            if _since_ms(turn_ms) >= _TURN_MS:
                await asyncio.sleep_ms(0)
                turn_ms = time.ticks_ms()

    def _prepare(self, first: int, end: int, groups: list[Group]) -> "Iterator[None]":
        """Fills `groups` with the up-to-date groups for these registers, and yields between steps.

        The map and the meters may change at each yield.
        """
        lowest, highest = first // GROUP_REGISTERS, (end - 1) // GROUP_REGISTERS
        basis = None
        while True:
            self._follow_changes()
            if basis is not self._groups:
                basis = self._groups
                groups.clear()
            if first < self._span.start or end > self._span.stop:
                return
            if (number := lowest + len(groups)) <= highest:
                if number not in basis:
                    yield
                groups.append(basis.get(number) or self._load(number))
                continue
            for group in groups:
                if label := group.stale_label(first, end):
                    new_units = self._new_units  # that go with this group's map
                    yield
                    yield from group.decode(label, self._readings, new_units)
                    break
            else:
                return

    def _follow_changes(self) -> None:
        """Drops the groups if the configuration or the meters' places have changed."""
        config, arrangement = self._settings.current, self._readings.arrangement()
        if config is not self._config:
            self._span, self._new_units = stored_span(), {}
        if config is not self._config or arrangement != self._arrangement:
            self._groups, self._config, self._arrangement = {}, config, arrangement

    def _load(self, number: int) -> Group:
        """Loads a group from the map. If there is no room for it, the newest group makes way.

        Clients go round, so the oldest group is needed soonest.
        """
        if len(self._groups) >= self._most_groups:
            self._most_groups += self._borrow(_GROUP_BYTES) // _GROUP_BYTES
        if len(self._groups) >= self._most_groups:
            self._groups.pop(self._newest_group, None)
        if len(self._texts) > _MOST_SHARED_TEXTS:
            self._texts.clear()
        group = self._groups[number] = Group(stored_group(number, self._texts))
        self._newest_group = number
        return group

    async def _save_units(self) -> None:
        """Writes newly fixed units to the map, in a task of its own so that no answer waits."""
        try:
            count = 0
            while count != len(self._new_units):
                count = len(self._new_units)
                await asyncio.sleep_ms(_GATHER_UNITS_MS)
            async with self._bus.lock:
                if self._config is self._settings.current:
                    fix_units(self._settings.current, self._new_units)
                self._config, self._new_units = None, {}
        except OSError:
            pass  # The units hold in RAM, and the next request tries again.
        finally:
            self._is_saving = False


def _since_ms(ticks_ms: "Any") -> int:
    return time.ticks_diff(time.ticks_ms(), ticks_ms)
