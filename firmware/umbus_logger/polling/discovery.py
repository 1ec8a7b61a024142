"""The job that searches the bus between polls, and adds the meters where none are configured."""

import asyncio

from umbus.link import BusError
from umbus.search import search
from umbus_logger.polling.bus_master import master_of
from umbus_logger.system.memory import start_task

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from umbus.search import Found
    from umbus_logger.app.parts import Parts
    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.roster import Roster
    from umbus_logger.polling.scanner import Scanner
    from umbus_logger.system.supervisor import Supervisor

_STEP_LIMIT_S = 900
_LONGEST_PAUSE_MS = 30_000


class SearchJob:
    def __init__(self, bus: "Bus", roster: "Roster", tasks: "Supervisor") -> None:
        self._bus = bus
        self._master = master_of(bus).master
        self._roster = roster
        self._tasks = tasks
        self._has_bus = False

    async def scan(
        self, scanner: "Scanner", primary: bool, secondary: bool, known: "Sequence[Found]"
    ) -> None:
        """Searches by these kinds of address, and puts the progress and results into `scanner`."""
        was_due = self._roster.discovery_due
        try:
            await self._take_bus()
            scanner.found = await start_task(
                search(
                    self._master,
                    primary,
                    secondary,
                    on_found=scanner.found.append,
                    on_progress=lambda permille: setattr(scanner, "permille", permille),
                    pause=self._let_others_in,
                    known=known,
                    patient=True,
                )
            )
        except BusError as error:
            scanner.error = str(error)
            print("search:", error)
        finally:
            self._leave_bus()
        # Meanwhile the owner may have removed every meter, which ends the first search.
        if self._roster.discovers and was_due == self._roster.discovery_due:
            await self._adopt(scanner, is_complete=primary and not scanner.error)

    async def _adopt(self, scanner: "Scanner", is_complete: bool) -> None:
        """Adds the new meters to the roster. A meter that one search misses is not forgotten."""
        roster = self._roster
        for found in scanner.found:
            # An address that only acknowledges may be a logged meter's, whose ration a poll took.
            is_doubtful = found.rationed and not found.id and not roster.discovery_due
            if not (found.duplicate or is_doubtful or scanner.is_logged(found)):
                entry = found.config_entry()
                entry["address"] = str(entry["address"])
                if entry.get("baud") == self._master.baud:
                    del entry["baud"]
                roster.add(entry)
                print("found meter", entry["address"])
        if roster.meters:
            roster.discovery_due = roster.discovery_due and not is_complete
            async with self._bus.lock:
                roster.save_discovered()

    async def _let_others_in(self) -> None:
        self._leave_bus()
        await asyncio.sleep_ms(0)
        # The wait has a limit, since a bus that is never idle must not starve the search.
        for _ in range(_LONGEST_PAUSE_MS // 100):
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


def load(parts: "Parts") -> SearchJob:
    return SearchJob(parts.bus, parts.roster, parts.tasks)
