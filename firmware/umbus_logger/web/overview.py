"""The calls with which the page opens. They decode no telegram, so they are quick on a full bus."""

import json

from umbus_logger.alarms.state import alarms_of
from umbus_logger.formats.text import json_text, json_texts
from umbus_logger.store import archive
from umbus_logger.store.corrections import read_corrections, read_time_steps
from umbus_logger.system import files
from umbus_logger.web.http import Answer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

    from umbus_logger.app.parts import Parts
    from umbus_logger.archive.scheduler import ArchiveScheduler
    from umbus_logger.config.settings import Settings
    from umbus_logger.places.register import Register
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.log import Log
    from umbus_logger.web.http import Request

_SHOWN_OF_A_STAY = 5  # its key comes after these


class OverviewCalls:
    def __init__(
        self,
        settings: "Settings",
        roster: "Roster",
        register: "Register",
        archives: "ArchiveScheduler",
        log: "Log",
    ) -> None:
        self._settings = settings
        self._roster = roster
        self._register = register
        self._archives = archives
        self._log = log

    def list_places(self, request: "Request") -> Answer:
        return Answer(_json_list(b"[", map(_place_json, self._roster.meters), b"]"))

    def describe_archives(self, request: "Request") -> Answer:
        return Answer(self._archives_json())

    def _archives_json(self) -> "Iterator[bytes]":
        facts = {
            "time_zone": self._settings.current["time_zone"],
            "cursor": self._archives.state.get("cursor", 0),
            "corrections": read_corrections(self._log.folder),
        }
        yield json.dumps(facts).encode()[:-1]
        rows = files.rows(self._register.path)
        stays = (json.dumps(row[:_SHOWN_OF_A_STAY]).encode() for row in rows)
        yield from _json_list(b', "stays": [', stays, b"]")
        for name in (archive.DAYS, archive.MONTHS, archive.PAST):
            yield from _json_list(b', "%s": [' % name.encode(), self._segments_json(name), b"]")
        yield b"}"

    def _segments_json(self, name: str) -> "Iterator[bytes]":
        """Each one's number, and the time of its first entry."""
        segments = archive.segments_in(self._log.folder.rpartition("/")[0] + "/" + name)
        time_steps = read_time_steps(self._log.folder)
        while segments:
            segment, time_s = segments.pop(0), 0
            for entry in archive.entries(segment, time_steps):
                time_s = entry and entry.time_s or 0
                break
            yield b"[%d, %d]" % (segment.first_seq, time_s)


def _place_json(meter: "Meter") -> bytes:
    """What most meters lack is left out."""
    text = b'{"address": "%s", "result": "%s"' % (meter.address.encode(), meter.result.encode())
    if meter.name:
        text += b', "name": ' + json_text(meter.name)
    if meter.alarm_bits:
        text += b', "alarms": ' + json_texts(alarms_of(meter))
    if meter.failures and meter.last_error:
        text += b', "last_error": ' + json_text(meter.last_error[0])
    if meter.options:
        options = dict(meter.options)
        if options.pop("key", None):
            options["has_key"] = True
        text += b', "options": ' + json.dumps(options).encode()
    return text + b"}"


def _json_list(opening: bytes, items: "Iterable[bytes]", closing: bytes) -> "Iterator[bytes]":
    yield opening
    separator = b""
    for item in items:
        yield separator
        yield item
        separator = b", "
    yield closing


def load(parts: "Parts") -> OverviewCalls:
    return OverviewCalls(
        parts.settings, parts.roster, parts.places.register, parts.archives, parts.log
    )
