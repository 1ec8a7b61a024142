"""What follows a cycle: the logger's own alarms, and now and then the archives."""

import asyncio
import time

from umbus_logger.polling.alarms import alarm_bit
from umbus_logger.store.log_state import ARCHIVES_STATE
from umbus_logger.system import files
from umbus_logger.system.memory import PassingImports, on_fresh_stack

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

    from umbus_logger.board import Board
    from umbus_logger.config.settings import Settings
    from umbus_logger.polling.alarms import Alarms
    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.schedule import Schedule
    from umbus_logger.store.flash_log import FlashLog
    from umbus_logger.system.supervisor import Supervisor

_BATTERY_RECOVERY_MV = 150  # a battery's voltage swings with its load and the temperature
_PLAIN_TRIES = 3  # then an update holds fewer meters at a time
_PATIENCE_S = 600
_TURN_MS = 15  # fits into the rest between two meters


class Books:
    def __init__(
        self,
        board: "Board",
        settings: "Settings",
        bus: "Bus",
        log: "FlashLog",
        schedule: "Schedule",
        alarms: "Alarms",
        tasks: "Supervisor",
        load_clerk: "Callable[[], Any]",
    ) -> None:
        """`load_clerk` imports and makes what does the rarer work."""
        self.state = files.load_or_empty("/" + ARCHIVES_STATE)  # each update replaces it
        self.lock = asyncio.Lock()  # of the archives
        self._board = board
        self._settings = settings
        self._bus = bus
        self._log = log
        self._schedule = schedule
        self._alarms = alarms
        self._tasks = tasks
        self._load_clerk = load_clerk
        # At the last update. Any start but a wake may have brought another.
        self._config = settings.current if board.reset_cause() == "deep_sleep" else None
        self._work: Iterator[dict] | None = None  # of a running update
        self._patience_s = self._pause_s = 0
        self._are_services_busy: Callable[[], object] = bool
        self._checked_segment = log.newest_first_seq()
        self._watched: list[Meter] = []
        self._has_news = asyncio.Event()

    def note_cycle(self, meters: "list[Meter]") -> None:
        for meter in meters:
            if meter.options.get("leak") or meter.options.get("standstill_days"):
                if meter.result == "ok" and meter not in self._watched:
                    self._watched.append(meter)
        self._has_news.set()

    async def run(self, are_services_busy: "Callable[[], object]", on_done: "Callable") -> None:
        """The archives wait for the services, and give them their heap, for a limited time."""
        self._are_services_busy = are_services_busy
        while True:
            await self._has_news.wait()
            self._has_news.clear()
            if await self.keep():
                on_done()

    async def keep(self) -> bool:
        """Returns whether the archives were due. What fails here is tried again a cycle later."""
        is_due = False
        try:
            if self._watched:
                watched, self._watched = self._watched, []
                await self.clerk().watch_flow(watched)
            async with self._bus.lock:
                self._check_logger()
            if is_due := self._is_update_due():
                self._patience_s = _PATIENCE_S
                await self._update()
        except MemoryError:
            await self._tasks.make_room("the log")
        except OSError as error:
            print("the archives cannot be written:", error)
        return is_due

    async def update_now(self) -> None:
        """Brings the archives up to the log's end."""
        self._patience_s = 0
        if self.state.get("cursor") != self._log.end_seq:
            await self._update()

    def is_working(self) -> bool:
        return self._work is not None

    def interrupt(self, pause_s: int = 0) -> bool:
        """Frees the heap of a running update at once, which starts again later. False if none."""
        self._pause_s = max(self._pause_s, pause_s)
        had_work, self._work = self._work is not None, None
        return had_work

    async def _update(self) -> None:
        failures = 0
        while True:
            while self._should_wait():
                self._patience_s, self._pause_s = self._patience_s - 1, max(self._pause_s - 1, 0)
                await asyncio.sleep(1)
            async with self.lock:
                try:
                    if await on_fresh_stack(self._work_through(failures > _PLAIN_TRIES)):
                        return
                except MemoryError:
                    self._work, failures = None, failures + 1
                    # At first only the layouts give way, and then one service after the other.
                    rank = "the log" if failures > 1 else "home_assistant"
                    if not await self._tasks.make_room(rank) and failures > _PLAIN_TRIES + 1:
                        raise
            await asyncio.sleep(1)

    async def _work_through(self, is_frugal: bool) -> bool:
        """Returns whether it has come to the end."""
        config, midnights_s = self._settings.current, self._schedule.midnights_s()
        self._work = self.clerk().update(is_frugal, midnights_s[0] if midnights_s else None)
        while True:
            async with self._bus.lock:
                if not self._work or self._should_wait():
                    self._work = None
                    return False
                if self._take_turn():
                    self._work, self._config = None, config
                    return True
            await asyncio.sleep_ms(0)

    def _take_turn(self) -> bool:
        """Returns whether the work is done. A coroutine's frame would hold on to it for good."""
        began_ms = time.ticks_ms()
        for state in self._work or ():
            self.state = state
            if time.ticks_diff(time.ticks_ms(), began_ms) >= _TURN_MS:
                return False
        return True

    def _should_wait(self) -> bool:
        return self._patience_s > 0 and bool(self._pause_s or self._are_services_busy())

    def clerk(self) -> "Any":
        with PassingImports():
            return self._load_clerk()

    def _is_update_due(self) -> bool:
        """With a new day, and before the log can give up a segment that is not yet archived."""
        log, state, midnights_s = self._log, self.state, self._schedule.midnights_s()
        if files.damaged or self._config is not self._settings.current:
            return True
        if midnights_s and midnights_s[0] != state.get("midnight_s"):
            return True
        has_new_segment = state.get("segment", 1) != log.newest_first_seq()
        return has_new_segment and log.end_seq >= state.get("due_seq", 0)

    def _check_logger(self) -> None:
        alarms, log = self._alarms, self._log
        millivolts = self._board.battery_mv()
        low_mv = self._settings.current["board"]["battery_low_mv"]
        if millivolts is not None:
            if alarms.alarm_bits & alarm_bit("battery_low"):
                low_mv += _BATTERY_RECOVERY_MV
            alarms.report("battery_low", millivolts < low_mv, None, f"{millivolts} mV")
        if log.cursor >= log.newest_first_seq() or not self._settings.current["mqtt"]:
            alarms.report("log_nearly_full", False)
        elif self._checked_segment != log.newest_first_seq():
            self.clerk().check_backlog()
        self._checked_segment = log.newest_first_seq()
        while log.losses:
            alarms.report("readings_lost", True, None, log.losses[0], again=True)
            log.losses.pop(0)
