"""Searches the bus between polls, and remembers the meters where none are configured."""

import asyncio

from umbus.link import BusError
from umbus_logger.system.memory import PassingImports, on_fresh_stack

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from umbus.search import Found
    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.roster import Roster
    from umbus_logger.system.supervisor import Supervisor

_STEP_LIMIT_S = 900
_LONGEST_PAUSE_MS = 30_000
_RETRY_S = (60, 3600)  # first and longest pause while the bus stays empty
_FIELDS = ("id", "manufacturer", "version", "medium", "primary", "secondary", "duplicate")


class Scanner:
    """The latest search, and how far it has got."""

    def __init__(self, bus: "Bus", roster: "Roster", tasks: "Supervisor") -> None:
        self.running = False
        self.permille = 0
        self.error: str | None = None
        self.found: list[Found] = []
        self._bus = bus
        self._roster = roster
        self._tasks = tasks
        self._has_bus = False

    async def keep_looking(self) -> None:
        pause_s = _RETRY_S[0]
        while self._roster.discovery_due:
            if not self.running:
                await self.discover()
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _RETRY_S[1])

    async def discover(self, hurry: bool = False) -> None:
        """The quick secondary search comes first, so that logging starts before the slow one.

        In a `hurry` the primary search is left for later if the first has found a meter.
        """
        print("searching the bus for meters")
        await self._scan(primary=False, secondary=True)
        if self._roster.discovery_due and not (hurry and self._roster.meters):
            await self._scan(primary=True, secondary=False, known=self.found)

    def begin(self) -> None:
        """A search on request, unless one is running."""
        if not self.running:
            self._tasks.spawn(self._scan(primary=True, secondary=True), may_run_out=True)
            self._reset()

    def describe(self, found: "Found") -> dict:
        """For JSON. `entry` is what to put into the configuration's "meters"."""
        summary = {field: getattr(found, field) for field in _FIELDS}
        summary.update({"entry": found.config_entry(), "logged": self._is_logged(found)})
        return summary

    def _reset(self) -> None:
        self.running, self.permille, self.error, self.found = True, 0, None, []

    async def _scan(self, primary: bool, secondary: bool, known: "Sequence[Found]" = ()) -> None:
        try:
            self._reset()
            was_due = self._roster.discovery_due
            await on_fresh_stack(self._search(primary, secondary, known))
            # Meanwhile the owner may have removed every meter, which ends the first search.
            if self._roster.discovers and was_due == self._roster.discovery_due:
                await self._adopt(is_complete=primary and not self.error)
        except MemoryError:
            self.error = "the board is short of memory; search with `umbus scan` on a PC"
            print("search:", self.error)
            if self._roster.discovery_due:  # no meters, no log: the next try gets more room
                await self._tasks.make_room("the log")
        finally:
            self.running = False

    async def _search(self, primary: bool, secondary: bool, known: "Sequence[Found]") -> None:
        try:
            await self._take_bus()
            with PassingImports():
                from umbus.search import search
            self.found = await search(
                self._bus.master,
                primary,
                secondary,
                on_found=self.found.append,
                on_progress=self._advance,
                pause=self._let_others_in,
                known=known,
                patient=True,
            )
        except BusError as error:
            self.error = str(error)
            print("search:", error)
        finally:
            self._leave_bus()

    async def _adopt(self, is_complete: bool) -> None:
        """Only ever adds: a meter that one search misses is not forgotten."""
        roster = self._roster
        for found in self.found:
            # An address that only acknowledges may be a logged meter's, whose ration a poll took.
            is_doubtful = found.rationed and not found.id and not roster.discovery_due
            if not (found.duplicate or is_doubtful or self._is_logged(found)):
                entry = found.config_entry()
                entry["address"] = str(entry["address"])
                if entry.get("baud") == self._bus.master.baud:
                    del entry["baud"]
                roster.add(entry)
                print("found meter", entry["address"])
        if roster.meters:
            roster.discovery_due = roster.discovery_due and not is_complete
            async with self._bus.lock:
                roster.save_discovered()

    def _is_logged(self, found: "Found") -> bool:
        if found.id and not found.secondary:
            if any(meter.address.startswith(found.id) for meter in self._roster.meters):
                return True
        addresses = (found.primary, found.id, found.secondary)
        return any(self._roster.find(str(address)) for address in addresses)

    def _advance(self, permille: int) -> None:
        self.permille = permille

    async def _let_others_in(self) -> None:
        self._leave_bus()
        await asyncio.sleep_ms(0)
        for _ in range(_LONGEST_PAUSE_MS // 100):  # a bus that is never idle must not starve it
            if not self._bus.cycles_running:
                break
            await asyncio.sleep_ms(100)
        await self._take_bus()

    async def _take_bus(self) -> None:
        await self._bus.lock.acquire()
        self._has_bus = True
        self._tasks.expect("scan", _STEP_LIMIT_S)

    def _leave_bus(self) -> None:
        self._tasks.excuse("scan")
        if self._has_bus:
            self._has_bus = False
            self._bus.lock.release()
