"""Carries out the commands that come over MQTT, and queues their replies."""

import asyncio
import json

from umbus import Error
from umbus_logger.config.document import ConfigError, parse
from umbus_logger.polling.roster import names_a_meter
from umbus_logger.system.errors import NoRoomError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus_logger.app.parts import Parts
    from umbus_logger.archive.scheduler import ArchiveScheduler
    from umbus_logger.polling.bus import Bus
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.poller import Poller
    from umbus_logger.polling.roster import Roster
    from umbus_logger.polling.scanner import Scanner
    from umbus_logger.store.log import Log
    from umbus_logger.system.jobs import Jobs
    from umbus_logger.system.state import UplinkState

_MAX_RUNNING = 4
_MAX_REPLIES = 8
_NAMES = ("read", "resend", "scan", "set", "past")


class Remote:
    """Each method that is named after a command takes the request, and returns the reply's rest."""

    def __init__(
        self,
        bus: "Bus",
        roster: "Roster",
        poller: "Poller",
        scanner: "Callable[[], Scanner]",
        log: "Log",
        archives: "ArchiveScheduler",
        state: "UplinkState",
        jobs: "Jobs",
    ) -> None:
        self._bus = bus
        self._roster = roster
        self._poller = poller
        self._scanner = scanner
        self._log = log
        self._archives = archives
        self._state = state
        self._jobs = jobs
        self._running = 0

    async def obey(self, payload: bytes) -> None:
        """Carries out one command. Its reply repeats the request's "id" and "command"."""
        try:
            request = parse(payload)
        except ConfigError:
            return self._reply({}, {"error": 'expected a JSON object such as {"command": "read"}'})
        self._running += 1
        try:
            if self._running > _MAX_RUNNING:
                raise ValueError("busy with earlier commands; send it again later")
            if request.get("command") not in _NAMES:
                raise ValueError("unknown command; allowed: " + ", ".join(_NAMES))
            self._reply(request, await getattr(self, request["command"])(request))
        except (Error, ValueError) as error:
            self._reply(request, {"error": str(error)})
        except (NoRoomError, MemoryError):
            self._reply(request, {"error": "the board is short of memory; send it again later"})
        finally:
            self._running -= 1

    async def read(self, request: dict) -> dict:
        meters = [self._meter(request)] if names_a_meter(request) else self._roster.meters
        await self._poller.poll(meters, on_request=True)
        results = ({"meter": meter.label(), "result": meter.result} for meter in meters)
        if any(meter.result != "ok" for meter in meters):
            return {"meters": results, "error": "not every meter could be read"}
        return {"meters": results}

    async def scan(self, request: dict) -> dict:
        scanner = self._scanner()
        scanner.begin()
        while scanner.running:
            await asyncio.sleep_ms(200)
        meters = map(scanner.describe, scanner.found)
        return {"meters": meters, "error": scanner.error} if scanner.error else {"meters": meters}

    async def resend(self, request: dict) -> dict:
        log, seq = self._log, request.get("seq")
        if request.get("log", log.id) != log.id:
            raise ValueError(f"this logger's log is {log.id}")
        if type(seq) is not int or seq < 0:
            raise ValueError("seq: give a whole number")
        async with self._bus.lock:
            log.rewind(seq)
            log.save_cursor()
        return {"log": log.id, "seq": log.cursor}

    async def past(self, request: dict) -> dict:
        return await self._archives.fetch_months(self._meter(request), request.get("months"))

    async def set(self, request: dict) -> dict:
        return await self._jobs.run("set_meter", lambda job: job.set(request, self._meter))

    def _meter(self, request: dict) -> "Meter":
        meter = self._roster.asked(request)
        if meter is None:
            raise ValueError("meter: give the name or address of one of this logger's meters")
        return meter

    def _reply(self, request: dict, outcome: dict) -> None:
        meters = outcome.pop("meters", None)
        outcome["ok"] = "error" not in outcome
        for field in ("id", "command"):
            if isinstance(request.get(field), (str, int)):
                outcome[field] = request[field]
        pieces = [json.dumps(outcome).encode()]
        if meters is not None:  # There may be 250, which would not fit into one piece.
            pieces = [pieces[0][:-1], b', "meters": [']
            for index, meter in enumerate(meters):
                pieces.append(b", " * (index > 0) + json.dumps(meter).encode())
            pieces.append(b"]}")
        self._state.replies = self._state.replies[1 - _MAX_REPLIES :] + [pieces]


def load(parts: "Parts") -> Remote:
    return Remote(
        parts.bus, parts.roster, parts.poller, parts.scanner, parts.log, parts.archives,
        parts.uplink, parts.jobs,
    )  # fmt: skip
