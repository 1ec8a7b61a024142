"""What follows a cycle: the logger's own alarms, and now and then the archives."""

import asyncio

from umbus_logger.polling.alarms import alarm_bit
from umbus_logger.system import files
from umbus_logger.system.memory import PassingImports, on_fresh_stack

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from umbus_logger.board import Board
    from umbus_logger.config.settings import Settings
    from umbus_logger.polling.alarms import Alarms
    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.schedule import Schedule
    from umbus_logger.store.flash_log import FlashLog
    from umbus_logger.system.supervisor import Supervisor

_STATE_PATH = "/months/state.json"
_BATTERY_RECOVERY_MV = 150  # a battery's voltage swings with its load and the temperature
_TRIES = 4  # each with half as many meters in the heap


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
        self.state = files.load_or_empty(_STATE_PATH)  # the archives'; each update replaces it
        self.lock = asyncio.Lock()  # of the archives
        self.is_awaited = False  # so that the work does not give way to the one who waits for it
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
        self._watched: list[Meter] = []
        self._has_news = asyncio.Event()

    def note_cycle(self, meters: "list[Meter]") -> None:
        for meter in meters:
            if meter.options.get("leak") or meter.options.get("standstill_days"):
                if meter.result == "ok" and meter not in self._watched:
                    self._watched.append(meter)
        self._has_news.set()

    async def run(self) -> None:
        while True:
            await self._has_news.wait()
            self._has_news.clear()
            await self.keep()

    async def keep(self) -> None:
        """Nothing that fails here stops the logger: the next cycle brings another try."""
        try:
            if self._watched:
                watched, self._watched = self._watched, []
                await self.clerk().watch_flow(watched)
            has_damage = bool(files.damaged)
            async with self._bus.lock:
                self._check_logger()
            if has_damage or self._is_update_due():
                await self.update()
        except MemoryError:
            await self._tasks.make_room("the log")
        except OSError as error:
            print("the archives cannot be written:", error)

    async def update(self) -> None:
        """Brings the archives up to the log's end."""
        async with self.lock:
            self._config = self._settings.current
            for attempt in range(_TRIES):
                try:
                    midnights_s = self._schedule.midnights_s()
                    self.state = await on_fresh_stack(self.clerk().update(attempt, midnights_s))
                    return
                except MemoryError:
                    await self._tasks.make_room("mqtt" if attempt < _TRIES - 2 else "the log")
            raise MemoryError

    async def update_now(self) -> None:
        self.is_awaited = True
        try:
            if self.lock.locked() or self.state.get("cursor") != self._log.end_seq:
                await self.update()
        finally:
            self.is_awaited = False

    def clerk(self) -> "Any":
        with PassingImports():
            return self._load_clerk()

    def _is_update_due(self) -> bool:
        """With a new day, and before the log can give up a segment that is not yet archived."""
        log, state, midnights_s = self._log, self.state, self._schedule.midnights_s()
        if self._config is not self._settings.current:
            return True
        if midnights_s and midnights_s[0] != state.get("midnight_s"):
            return True
        return state.get("segment", 1) != log.newest_first_seq()

    def _check_logger(self) -> None:
        alarms, log = self._alarms, self._log
        millivolts = self._board.battery_mv()
        low_mv = self._settings.current["board"]["battery_low_mv"]
        if millivolts is not None:
            if alarms.alarm_bits & alarm_bit("battery_low"):
                low_mv += _BATTERY_RECOVERY_MV
            alarms.report("battery_low", millivolts < low_mv, None, f"{millivolts} mV")
        if log.cursor >= log.newest_first_seq():
            alarms.report("log_nearly_full", False)
        while log.losses:
            alarms.report("readings_lost", True, None, log.losses[0], again=True)
            log.losses.pop(0)
