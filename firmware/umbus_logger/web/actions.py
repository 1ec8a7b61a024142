"""The calls that start another job: reading, searching, archiving, and fetching stored months."""

import json

from umbus import Error
from umbus_logger.polling.roster import names_a_meter
from umbus_logger.web.http import Answer, HttpError, meter_asked

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from umbus_logger.app.parts import Parts
    from umbus_logger.archive.scheduler import ArchiveScheduler
    from umbus_logger.polling.poller import Poller
    from umbus_logger.polling.roster import Roster
    from umbus_logger.polling.scanner import Scanner
    from umbus_logger.web.http import Request


class ActionCalls:
    def __init__(
        self,
        roster: "Roster",
        poller: "Poller",
        scanner: "Callable[[], Scanner]",
        archives: "ArchiveScheduler",
    ) -> None:
        self._roster = roster
        self._poller = poller
        self._scanner = scanner
        self._archives = archives

    async def update_archives(self, request: "Request") -> None:
        await self._archives.update_now()

    async def fetch_months(self, request: "Request") -> dict:
        body = request.json()
        meter = meter_asked(self._roster, body)
        try:
            return dict(await self._archives.fetch_months(meter, body.get("months")), ok=True)
        except ValueError as error:
            raise HttpError(400, str(error))
        except Error as error:
            raise HttpError(502, str(error))

    async def read_now(self, request: "Request") -> dict:
        body, roster = request.json(), self._roster
        meters = [meter_asked(roster, body)] if names_a_meter(body) else roster.meters
        await self._poller.poll(meters, on_request=True)
        return {"ok": all(meter.result == "ok" for meter in meters)}

    def start_scan(self, request: "Request") -> Answer:
        self._scanner().begin()
        return self.get_scan(request)

    def get_scan(self, request: "Request") -> Answer:
        return Answer(self._scan_json())

    def _scan_json(self) -> "Iterator[bytes]":
        scanner = self._scanner()
        state = {"running": scanner.running, "permille": scanner.permille, "error": scanner.error}
        yield json.dumps(state).encode()[:-1] + b', "found": ['
        for index, found in enumerate(scanner.found):
            yield (b", " if index else b"") + json.dumps(scanner.describe(found)).encode()
        yield b"]}"


def load(parts: "Parts") -> ActionCalls:
    return ActionCalls(parts.roster, parts.poller, parts.scanner, parts.archives)
