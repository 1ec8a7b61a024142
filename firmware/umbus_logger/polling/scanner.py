"""Starts searches of the bus, and keeps their progress and results. discovery.py searches."""

import asyncio

from umbus_logger.system.errors import NoRoomError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from umbus.search import Found
    from umbus_logger.polling.roster import Roster
    from umbus_logger.system.jobs import Jobs
    from umbus_logger.system.supervisor import Supervisor

_FIRST_PAUSE_S = 60  # while the bus stays empty
_LONGEST_PAUSE_S = 3600
_FIELDS = ("id", "manufacturer", "version", "medium", "primary", "secondary", "duplicate")


class Scanner:
    running = False
    permille = 0
    error: str | None = None

    def __init__(self, roster: "Roster", tasks: "Supervisor", jobs: "Jobs") -> None:
        self.found: list[Found] = []
        self._roster = roster
        self._tasks = tasks
        self._jobs = jobs

    async def keep_looking(self) -> None:
        """Repeats the first search, ever more seldom, until it has found a meter."""
        pause_s = _FIRST_PAUSE_S
        while self._roster.discovery_due:
            if not self.running:
                await self.discover()
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    async def discover(self, hurry: bool = False) -> None:
        """Runs the quick secondary search, so that logging can start, and then the slow primary.

        In a `hurry` the primary search is left for later if the first has found a meter.
        """
        print("searching the bus for meters")
        await self._scan(primary=False, secondary=True)
        if self._roster.discovery_due and not (hurry and self._roster.meters):
            await self._scan(primary=True, secondary=False, known=self.found)

    def begin(self) -> None:
        """Starts a search in the background, unless one is running."""
        if not self.running:
            self._tasks.spawn(self._scan(primary=True, secondary=True))
            self._reset()

    def describe(self, found: "Found") -> dict:
        """Gives a found meter for JSON. Its `entry` can go into the configuration's "meters"."""
        summary = {field: getattr(found, field) for field in _FIELDS}
        summary.update({"entry": found.config_entry(), "logged": self.is_logged(found)})
        return summary

    def is_logged(self, found: "Found") -> bool:
        """Tells whether the roster has a found meter, under any of its addresses."""
        if found.id and not found.secondary:
            if any(meter.address.startswith(found.id) for meter in self._roster.meters):
                return True
        addresses = (found.primary, found.id, found.secondary)
        return any(self._roster.find(str(address)) for address in addresses)

    def _reset(self) -> None:
        self.running, self.permille, self.error, self.found = True, 0, None, []

    async def _scan(self, primary: bool, secondary: bool, known: "Sequence[Found]" = ()) -> None:
        try:
            self._reset()
            await self._jobs.run("search", lambda job: job.scan(self, primary, secondary, known))
        except NoRoomError:
            self.error = "the board is short of memory; search with `umbus scan` on a PC"
            print("search:", self.error)
        finally:
            self.running = False
