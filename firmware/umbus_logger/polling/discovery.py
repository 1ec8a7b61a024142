"""Searches the bus between polls, and remembers the meters where none are configured."""

import asyncio

from umbus.link import BusError
from umbus_logger.polling.meter import Meter, find_meter
from umbus_logger.polling.poller import DISCOVERED_PATH
from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus.search import Found
    from umbus_logger.polling.poller import Logger

_STEP_LIMIT_S = 900
_LONGEST_PAUSE_MS = 30_000
_RETRY_S = (60, 3600)  # first and longest pause while the bus stays empty


class Scan:
    """A search and how far it has got."""

    def __init__(self, logger: "Logger") -> None:
        self.running = True
        self.permille = 0
        self.error: str | None = None
        self.found: list[Found] = []
        self._logger = logger

    async def run(self, primary: bool, secondary: bool) -> None:
        from umbus.search import search

        logger = self._logger
        await logger.bus.acquire()
        logger.tasks.expect("scan", _STEP_LIMIT_S)
        try:
            self.found = await search(
                logger.master,
                primary,
                secondary,
                on_found=self.found.append,
                on_progress=self._advance,
                pause=self._let_others_in,
            )
        except BusError as error:
            self.error = str(error)
            print("search:", error)
        finally:
            logger.tasks.excuse("scan")
            logger.bus.release()
            self.running = False

    def describe(self, found: "Found") -> dict:
        """For JSON. `entry` is what to put into the configuration's "meters"."""
        fields = ("id", "manufacturer", "version", "medium", "primary", "secondary", "duplicate")
        summary = {field: getattr(found, field) for field in fields}
        summary.update({"entry": found.config_entry(), "logged": self.is_logged(found)})
        return summary

    def is_logged(self, found: "Found") -> bool:
        addresses = (found.primary, found.id, found.secondary)
        return any(find_meter(self._logger.meters, str(address)) for address in addresses)

    def _advance(self, permille: int) -> None:
        self.permille = permille

    async def _let_others_in(self) -> None:
        logger = self._logger
        logger.tasks.excuse("scan")
        logger.bus.release()
        await asyncio.sleep_ms(0)
        for _ in range(_LONGEST_PAUSE_MS // 100):  # a bus that is never idle must not starve it
            if not logger.polling:
                break
            await asyncio.sleep_ms(100)
        await logger.bus.acquire()
        logger.tasks.expect("scan", _STEP_LIMIT_S)


async def keep_looking(logger: "Logger") -> None:
    pause_s = _RETRY_S[0]
    while logger.discovery_due:
        if not (logger.scan and logger.scan.running):
            await discover(logger)
        await asyncio.sleep(pause_s)
        pause_s = min(2 * pause_s, _RETRY_S[1])


async def discover(logger: "Logger", hurry: bool = False) -> None:
    """The quick secondary search comes first, so that logging starts before the slow primary one.

    In a `hurry` the primary search is left for later if the first has found a meter.
    """
    print("searching the bus for meters")
    await _scan_and_adopt(logger, primary=False, secondary=True)
    if not (hurry and logger.meters):
        await _scan_and_adopt(logger, primary=True, secondary=False)


def begin_scan(logger: "Logger") -> Scan:
    """A search on request, or the one that is running."""
    if not (logger.scan and logger.scan.running):
        logger.scan = Scan(logger)
        logger.tasks.spawn(_scan_and_adopt(logger, True, True, logger.scan))
    return logger.scan


async def _scan_and_adopt(
    logger: "Logger", primary: bool, secondary: bool, scan: Scan | None = None
) -> None:
    scan = logger.scan = scan or Scan(logger)
    await scan.run(primary, secondary)
    if not logger.discovers:
        return
    # Only ever added to: a meter that one search misses is not forgotten.
    for found in scan.found:
        if not found.duplicate and not scan.is_logged(found):
            entry = found.config_entry()
            entry["address"] = str(entry["address"])
            if entry.get("baud") == logger.master.baud:
                del entry["baud"]
            logger.meters.append(Meter(entry))
            print("found meter", entry["address"])
    if logger.meters:
        complete = primary and not scan.error
        logger.discovery_due = logger.discovery_due and not complete
        entries = [meter.entry() for meter in logger.meters]
        async with logger.bus:
            files.save(DISCOVERED_PATH, {"meters": entries, "complete": not logger.discovery_due})
