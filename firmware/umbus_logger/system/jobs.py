"""Starts each service and job once the heap that it needs is free. `app/table.py` lists them.

A *turn* is one use of a row of that table. Before a turn, the free heap must cover the row's code,
its working heap, half of the running turns' working heap, and a margin. If it does not:

1. The rows that are loaded and idle are unloaded.
2. The turn waits for running jobs to end. A job is never stopped, so it keeps its turns short.
3. The services are asked to leave. A service looks at `is_crowded` wherever it can stop safely,
   and starts again later.
4. With nobody left to wait for, the turn starts without most of the margin. If even that does not
   fit, it is refused with NoRoomError, and the status shows its service as paused.

For example, a tight heap may not hold MQTT and the poll together. When a poll is due, MQTT ends
its message and disconnects. It connects again once the readings are on flash.
"""

import asyncio
import gc

from umbus_logger.system import memory
from umbus_logger.system.errors import NoRoomError, RanOutError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Container
    from typing import Any

    from umbus_logger.app.parts import Parts
    from umbus_logger.app.table import Row

_MARGIN_KIB = 11  # for garbage, for gaps too small to use, and for modules that few turns need
_LEAST_MARGIN_KIB = 1  # for a turn that has nobody to wait for
_COMFORT_KIB = 16  # with less than this beyond the margin, the collector would take most time
_PLENTY_KIB = 150  # with more than this free, it does not matter where things lie
_LOOK_EVERY_MS = 50
_WAIT_FOR_JOBS_S = 15  # after this the services are asked to leave, even if a job may yet end
_WAIT_FOR_SERVICES_S = 20
_LONGEST_WAIT_S = 300
_PAUSE_S = 30


class Jobs:
    def __init__(self, row: "Callable[[str], Row]", parts: "Parts", kib_bytes: int) -> None:
        """`kib_bytes` is what one of the table's KiB takes on this build of MicroPython."""
        self.paused: dict[str, str] = {}  # by service: why
        self.waiting: list[str] = []  # the rows whose turn cannot start yet
        self.resident: Container[str] = ()  # the modules that are never unloaded
        self.on_shortage: Callable[[], object] = bool  # gives up caches after a MemoryError
        self._row = row
        self._parts = parts
        self._kib_bytes = kib_bytes
        self._loaded: dict[str, Any] = {}  # by row: what its module's `load` has returned
        self._turns: list[str] = []
        self._seen: set[str] = set()  # the rows that have ever been loaded
        self._promised_bytes = _MARGIN_KIB * kib_bytes  # to the running turns, and the margin
        self._running_jobs = 0  # the turns that are no service's
        self._borrowed: dict[str, int] = {}  # by row: bytes beyond its working heap
        self._asking: list[str] = []  # the waiting rows that ask the services to leave
        self._ended = 0  # counts the turns
        self._retry_s: dict[str, int] = {}  # by refused row: the uptime of its next try

    async def run(
        self, name: str, work: "Callable[[Any], Any]", may_wait: bool = True, extra_bytes: int = 0
    ) -> "Any":
        """Takes a turn of a row, and returns what `work` returns, after awaiting it if need be.

        `work` gets the object that the row's module has made. The services are also asked for
        `extra_bytes`, but the turn starts without those if they cannot be had. Raises NoRoomError.
        """
        row = self._row(name)
        await self._wait_for_room(name, row, may_wait, extra_bytes)
        self._turns.append(name)
        self._count(row, 1)
        self._promised_bytes += extra_bytes
        try:
            return await memory.start_task(self._take_turn(name, row, work))
        except MemoryError:
            pass  # The failed turn's heap is free only once this block is left.
        finally:
            self._turns.remove(name)
            self._count(row, -1)
            self._promised_bytes -= extra_bytes
            self._ended += 1
            if name not in self._turns:
                self._borrowed.pop(name, 0)
        self.make_room()
        raise RanOutError(self._pause(name, "it ran out"))

    def start(self, name: str, method: str, *arguments: object) -> None:
        """Takes a turn in the background, and drops it if there is no room.

        The method is given by name, since a function would keep the caller's module in the heap.
        """
        self._parts.tasks.spawn(self.run(name, lambda job: getattr(job, method)(*arguments)))

    def is_crowded(self, by: str = "") -> bool:
        """Tells a service whether to leave: for any waiting row, or only for the row `by`."""
        return by in self._asking if by else bool(self._asking)

    def is_busy(self) -> bool:
        """Tells whether a job other than the poll is running."""
        return self._running_jobs > self._turns.count("poll")

    def is_resting(self, name: str) -> bool:
        """Tells whether a row was refused so lately that another try would be in vain."""
        return self._parts.time.uptime_s() < self._retry_s.get(name, 0)

    def borrow(self, name: str, wanted_bytes: int) -> int:
        """Reserves spare heap until the running row's turn ends, and returns how much it got."""
        spare_bytes = self._spare_bytes(wanted_bytes + _COMFORT_KIB * self._kib_bytes, name)
        spare_bytes -= _MARGIN_KIB * self._kib_bytes // 2  # More data leaves more small gaps.
        granted_bytes = max(0, min(wanted_bytes, spare_bytes // 2))
        self._borrowed[name] = self._borrowed.get(name, 0) + granted_bytes
        if granted_bytes:
            self.collect()
        return granted_bytes

    def can_run(self, names: "tuple[str, ...]") -> bool:
        """Estimates whether these rows could run together, with no others."""
        return self.spare_bytes_beside(names) + self._waived_bytes() >= 0

    def spare_bytes_beside(self, names: "tuple[str, ...]") -> int:
        """Estimates what would be free if these rows were running, and no others were loaded."""
        kib = sum(self._row(name).code_kib for name in self._loaded)
        kib -= sum(self._row(name).code_kib + self._row(name).work_kib for name in names)
        return self.collect() + (kib - _MARGIN_KIB) * self._kib_bytes

    def collect(self) -> int:
        """Collects the garbage, and returns the free bytes."""
        gc.collect()
        free_bytes = self._parts.board.free_heap_bytes()
        memory.pace_collector(free_bytes - sum(self._borrowed.values()) // 2)
        return free_bytes

    def make_room(self) -> None:
        """Frees all that can be had again. Every MemoryError of a running logger leads here."""
        self.on_shortage()
        self._unload_idle("")
        self.collect()

    def _waived_bytes(self) -> int:
        return (_MARGIN_KIB - _LEAST_MARGIN_KIB) * self._kib_bytes

    def _count(self, row: "Row", step: int) -> None:
        # Half of it counts, since the rest is in use by the time that another turn asks.
        self._promised_bytes += step * row.work_kib * self._kib_bytes // 2
        self._running_jobs += step * (not row.is_service)

    async def _take_turn(self, name: str, row: "Row", work: "Callable[[Any], Any]") -> "Any":
        if name not in self._loaded:
            await self._load(name, row)
        self.paused.pop(name.split(".")[0], None)
        outcome = work(self._loaded[name])
        return await outcome if hasattr(outcome, "send") else outcome

    async def _load(self, name: str, row: "Row") -> None:
        # What stays for long should lie low in the heap: a service, and a new row's names.
        is_lasting = row.is_service or name not in self._seen
        self._seen.add(name)
        if is_lasting and any(each not in self._turns for each in self._loaded):
            if self._parts.board.free_heap_bytes() < _PLENTY_KIB * self._kib_bytes:
                self._unload_idle("")
                self.collect()
        # A Pico takes 40 ms for each module, so other tasks get to run between the row's.
        for each in row.modules:
            await asyncio.sleep_ms(0)
            module = memory.compactly(memory.import_module, each)
        if name not in self._loaded:
            self._loaded[name] = module.load(self._parts)
        self.collect()  # The collector's pace has to follow what is left.

    async def _wait_for_room(self, name: str, row: "Row", may_wait: bool, extra_bytes: int) -> None:
        began_s = busy_s = now_s = self._parts.time.uptime_s()
        self.waiting.append(name)
        try:
            while (missing_bytes := self._missing_bytes(name, row, extra_bytes)) > 0:
                is_busy = self._running_jobs > 0
                busy_s = now_s if is_busy else busy_s
                is_late = now_s > min(busy_s + _WAIT_FOR_SERVICES_S, began_s + _LONGEST_WAIT_S)
                # A row's own service cannot leave for it.
                has_others = is_busy or any(turn != name.split(".")[0] for turn in self._turns)
                has_others = has_others or name != "poll" and "poll" in self._asking
                if is_late or not (may_wait and has_others):
                    missing_bytes -= extra_bytes + (0 if is_busy else self._waived_bytes())
                    if missing_bytes <= 0:
                        return
                    if is_busy and not may_wait:
                        raise NoRoomError("other work has the heap")
                    missing_kib = 1 + missing_bytes // 1024
                    raise NoRoomError(self._pause(name, f"it lacks {missing_kib} KiB"))
                may_ask = not is_busy or name == "poll" or now_s > began_s + _WAIT_FOR_JOBS_S
                if may_ask and name not in self._asking:
                    self._asking.append(name)
                ended = self._ended
                while ended == self._ended and now_s == self._parts.time.uptime_s():
                    await asyncio.sleep_ms(_LOOK_EVERY_MS)
                now_s = self._parts.time.uptime_s()
        finally:
            self.waiting.remove(name)
            if name in self._asking:
                self._asking.remove(name)

    def _missing_bytes(self, name: str, row: "Row", extra_bytes: int) -> int:
        if row.is_service and "poll" in self._asking:
            return 1 << 20  # Otherwise a stream of clients could keep the poll waiting for ever.
        is_loaded = name in self._loaded
        need_bytes = (row.work_kib + (0 if is_loaded else row.code_kib)) * self._kib_bytes
        need_bytes += extra_bytes
        comfort_bytes = 0 if is_loaded else _COMFORT_KIB * self._kib_bytes
        return need_bytes - self._spare_bytes(need_bytes + comfort_bytes, name)

    def _spare_bytes(self, wanted_bytes: int, name: str) -> int:
        """Returns the free heap that no turn counts on. It frees more if `wanted_bytes` lack."""
        promised_bytes = self._promised_bytes + sum(self._borrowed.values()) // 2
        wanted_bytes += promised_bytes
        free_bytes = self._parts.board.free_heap_bytes()
        if free_bytes < wanted_bytes and (free_bytes := self.collect()) < wanted_bytes:
            self._unload_idle(name)
            free_bytes = self.collect()
        return free_bytes - promised_bytes

    def _unload_idle(self, spared: str) -> None:
        in_use = self._turns + [spared]
        self._loaded = {name: job for name, job in self._loaded.items() if name in in_use}
        modules = [each for name in in_use if name for each in self._row(name).modules]
        memory.unload_unused(modules, self.resident)

    def _pause(self, name: str, reason: str) -> str:
        """Shows the row's service as paused, and returns the reason in full."""
        service, reason = name.split(".")[0], "short of memory: " + reason
        if service not in self.paused:
            print(service, "is paused;", reason)
        self.paused[service] = reason
        self._retry_s[name] = self._parts.time.uptime_s() + _PAUSE_S
        return reason
