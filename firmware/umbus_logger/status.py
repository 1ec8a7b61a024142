"""The job that gives the logger's health, for the status topic and for the page."""

import json

from umbus_logger import VERSION
from umbus_logger.alarms.state import alarms_of
from umbus_logger.formats.text import iso_time, json_items, json_text
from umbus_logger.store import log_health
from umbus_logger.system import files
from umbus_logger.system.release import UPDATE_KEY_PATH

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.app.parts import Parts


class Status:
    def __init__(self, parts: "Parts") -> None:
        """The status tells of every part, and so is the one job that is handed them all."""
        self._parts = parts

    def health(self) -> dict:
        """Gives the fields that the broker and the page both get."""
        parts = self._parts
        board, config = parts.board, parts.settings.current
        status: dict = {
            "version": VERSION,
            "board": board.name,
            "mode": "battery" if config["battery"] else "mains",
            "time": iso_time(parts.time.utc_s()),
            "uptime_s": parts.time.uptime_s(),
            "reset_cause": board.reset_cause(),
            "free_heap_bytes": parts.jobs.collect(),
            "signal_dbm": board.wifi.signal_dbm() if board.wifi else None,
            "address": board.wifi.address() if board.wifi else None,
            "battery_mv": board.battery_mv(),
            "alarms": alarms_of(parts.alarms),
            "meters_with_alarms": sum(bool(meter.alarm_bits) for meter in parts.roster.meters),
            "last_alarm": parts.alarms.last_number or None,
        }
        status.update(log_health.health(parts.log))
        if files.size_bytes(UPDATE_KEY_PATH):
            from umbus_logger.update.progress import describe

            status["update"] = describe(config, parts.update_notes)
        problems = {
            "config_error": parts.settings.error,
            "last_error": parts.last_error,
            "paused": parts.jobs.paused,
        }
        status.update({name: problem for name, problem in problems.items() if problem})
        return status

    def message(self, online: bool) -> list[bytes]:
        """Gives the status topic's message in pieces, since 250 meters make it long."""
        status = self.health()
        status["online"] = online
        results = (
            b'%s: "%s"' % (json_text(meter.label()), meter.result.encode())
            for meter in self._parts.roster.meters
        )
        pieces = [json.dumps(status).encode()[:-1], b', "meters": {']
        pieces.extend(json_items(results))
        pieces.append(b"}}")
        return pieces

    def for_page(self, request: object = None) -> dict:
        """Gives the answer to GET /api/status."""
        parts = self._parts
        config, meters = parts.settings.current, parts.roster.meters
        link = "connected" if parts.uplink.is_connected else "offline"
        status = self.health()
        status["name"] = config["name"]
        status["meters"] = len(meters)
        status["polling"] = parts.poller.is_polling()
        status["failing_meters"] = len([meter for meter in meters if meter.failures])
        status["mqtt"] = link if config["mqtt"] else "off"
        status["uplink_error"] = parts.network.error or parts.uplink.error or None
        status["time_error"] = parts.network.time_error or None
        return status


def load(parts: "Parts") -> Status:
    return Status(parts)
