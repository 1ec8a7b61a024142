"""The logger's health, for the status topic and the web page."""

import gc
import json

from umbus_logger import VERSION
from umbus_logger.formats.text import iso_time, json_items, json_text
from umbus_logger.polling.alarms import alarms_of
from umbus_logger.system import files
from umbus_logger.system.memory import PassingImports
from umbus_logger.system.recovery import UPDATE_KEY_PATH

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Protocol

    from umbus_logger.board import Board
    from umbus_logger.config.settings import Settings
    from umbus_logger.polling.alarms import Alarms
    from umbus_logger.polling.roster import Roster
    from umbus_logger.store.flash_log import FlashLog
    from umbus_logger.system.timekeeper import Timekeeper

    class Network(Protocol):
        error: str
        time_error: str


_MESSAGE_EVERY_S = 900
_MATURE_S = 3600


class Status:
    # What an update has to remember between its messages, for which it is loaded anew.
    update_notes: dict | None = None

    def __init__(
        self,
        board: "Board",
        settings: "Settings",
        time: "Timekeeper",
        log: "FlashLog",
        roster: "Roster",
        network: "Network",
        paused: dict[str, str],
        alarms: "Alarms",
    ) -> None:
        # What other parts report of themselves.
        self.last_error: str | None = None
        self.mqtt_error = ""
        self.mqtt_connected = self.has_connected = False
        self.heap_failures = 0  # of the uplink: in a row, and with nothing left to give way
        self._board = board
        self._settings = settings
        self._time = time
        self._log = log
        self._roster = roster
        self._network = network
        self.paused = paused
        self._alarms = alarms
        self._due_s = 0
        self._told = alarms.last_number

    def note_news(self, *_: object) -> None:
        self._due_s = 0

    def is_due(self) -> bool:
        """Whether `message` should go out."""
        return self._time.uptime_s() >= self._due_s or self._told != self._alarms.last_number

    def is_mature(self) -> bool:
        return self._time.uptime_s() > _MATURE_S

    def uplink_error(self) -> str:
        return self._network.error or self.mqtt_error

    def is_troubled(self) -> bool:
        for meter in self._roster.meters:
            if meter.failures:
                return True
        return bool(self.uplink_error() or self.paused)

    def health(self) -> dict:
        board = self._board
        gc.collect()
        status: dict = {
            "version": VERSION,
            "board": board.name,
            "mode": "battery" if self._settings.current["battery"] else "mains",
            "time": iso_time(self._time.utc_s()),
            "uptime_s": self._time.uptime_s(),
            "reset_cause": board.reset_cause(),
            "free_heap_bytes": board.free_heap_bytes(),
            "signal_dbm": board.wifi.signal_dbm() if board.wifi else None,
            "address": board.wifi.address() if board.wifi else None,
            "battery_mv": board.battery_mv(),
            "alarms": alarms_of(self._alarms),
            "meters_with_alarms": sum(bool(meter.alarm_bits) for meter in self._roster.meters),
            "last_alarm": self._alarms.last_number or None,
        }
        status.update(self._log.health())
        if files.size_bytes(UPDATE_KEY_PATH):
            with PassingImports():
                from umbus_logger.store.slots import describe
            status["update"] = describe(self._settings.current, self.update_notes)
        problems = {
            "config_error": self._settings.error,
            "last_error": self.last_error,
            "paused": self.paused,
        }
        status.update({name: problem for name, problem in problems.items() if problem})
        return status

    def message(self, online: bool) -> list[bytes]:
        """In pieces, since 250 meters make it long."""
        self._due_s = self._time.uptime_s() + _MESSAGE_EVERY_S
        self._told = self._alarms.last_number
        status = self.health()
        status["online"] = online
        results = (
            b'%s: "%s"' % (json_text(meter.label()), meter.result.encode())
            for meter in self._roster.meters
        )
        pieces = [json.dumps(status).encode()[:-1], b', "meters": {']
        pieces.extend(json_items(results))
        pieces.append(b"}}")
        return pieces

    def for_page(self, is_polling: bool) -> dict:
        config, meters = self._settings.current, self._roster.meters
        link = "connected" if self.mqtt_connected else "offline"
        status = self.health()
        status["name"] = config["name"]
        status["meters"] = len(meters)
        status["polling"] = is_polling
        status["failing_meters"] = len([meter for meter in meters if meter.failures])
        status["mqtt"] = link if config["mqtt"] else "off"
        status["uplink_error"] = self.uplink_error() or None
        status["time_error"] = self._network.time_error or None
        return status
