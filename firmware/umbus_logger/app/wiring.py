"""Makes the core's parts, and hands each the others that it needs. Only the start loads this."""

import struct

from umbus_logger.alarms.history import restore
from umbus_logger.alarms.state import Alarms
from umbus_logger.app.parts import Parts
from umbus_logger.app.table import row
from umbus_logger.archive.scheduler import ArchiveScheduler
from umbus_logger.layouts.pending import serve_requests
from umbus_logger.network.access import NetworkAccess
from umbus_logger.places.lookup import Places
from umbus_logger.polling.bus import Bus
from umbus_logger.polling.poller import Poller
from umbus_logger.polling.recall import Recall
from umbus_logger.polling.roster import Roster
from umbus_logger.polling.schedule import Schedule
from umbus_logger.store.log import Log
from umbus_logger.store.log_recovery import open_log
from umbus_logger.system import timekeeper
from umbus_logger.system.jobs import Jobs
from umbus_logger.system.recovery import last_error
from umbus_logger.system.state import HomeAssistantState, LoginState, UplinkState
from umbus_logger.system.supervisor import Supervisor

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.board import Board
    from umbus_logger.config.settings import Settings

_LOG_FOLDER = "/log"
# What one KiB of the table takes, by the build of MicroPython.
_KIB_BYTES = 1024
_KIB_BYTES_ON_64_BITS = 1792
_KIB_BYTES_IF_FROZEN = 640  # Bytecode, texts and names then stay on flash.


def make_core(board: "Board", settings: "Settings", time: timekeeper.Timekeeper) -> Parts:
    parts = Parts()
    parts.board, parts.settings, parts.time = board, settings, time
    parts.jobs = jobs = Jobs(row, parts, _kib_bytes())
    parts.tasks = Supervisor(board, time, jobs.make_room)
    parts.roster = roster = Roster(settings.current.pop("meters"))
    parts.log = log = Log(_LOG_FOLDER)
    open_log(log, Recall(roster).take)
    parts.bus = Bus(board, settings.current, jobs.collect)
    parts.alarms = Alarms(log, time)
    restore(parts.alarms, roster)
    parts.places = Places(roster, log)
    parts.schedule = Schedule(roster, settings, time)
    parts.poller = Poller(parts.bus, roster, parts.schedule, time, parts.tasks, jobs)
    # Any start but a wake from deep sleep may have brought other settings.
    is_wake = board.reset_cause() == "deep_sleep"
    parts.archives = ArchiveScheduler(settings, log, parts.schedule, jobs, is_wake)
    parts.network = NetworkAccess(board, settings, time, jobs, "umbus-" + log.id)
    parts.uplink, parts.home_assistant = UplinkState(), HomeAssistantState()
    parts.uplink.status_alarm = parts.alarms.last_number
    parts.login, parts.update_notes, parts.ports = LoginState(), {}, {}
    parts.last_error = last_error()
    parts.poller.listeners += (parts.note_cycle, parts.archives.note_cycle)
    jobs.on_shortage = parts.give_up_caches
    parts.tasks.keep(serve_requests, jobs)
    timekeeper.running[:] = (log, time)
    return parts


def _kib_bytes() -> int:
    if struct.calcsize("P") > 4:
        return _KIB_BYTES_ON_64_BITS
    return _KIB_BYTES if __file__.startswith("/pack/") else _KIB_BYTES_IF_FROZEN
