"""Makes the parts that every logger has."""

from umbus_logger.system import files, memory, recovery

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from umbus_logger.board import Board
    from umbus_logger.config.settings import Settings
    from umbus_logger.network.port import Port
    from umbus_logger.polling.discovery import Scanner
    from umbus_logger.system.timekeeper import Timekeeper

_LOG_FOLDER = "/log"


def serves_page(config: dict) -> bool:
    is_wanted = config["web"] and config["web"]["password"] and not config["battery"]
    return bool(is_wanted) and not recovery.lacks_page()


class Parts:
    """Only this room sees the whole. Each part is handed just the others that it needs."""

    def __init__(self, board: "Board", settings: "Settings", time: "Timekeeper") -> None:
        from umbus_logger.budget import Budget
        from umbus_logger.network.access import NetworkAccess
        from umbus_logger.network.blocking import Blocking
        from umbus_logger.polling.alarms import ALARMS_PATH, Alarms
        from umbus_logger.polling.books import Books
        from umbus_logger.polling.bus import Bus
        from umbus_logger.polling.places import Places
        from umbus_logger.polling.poller import Poller
        from umbus_logger.polling.recorder import Recorder
        from umbus_logger.polling.roster import Roster
        from umbus_logger.polling.schedule import Schedule
        from umbus_logger.polling.status import Status
        from umbus_logger.store.flash_log import FlashLog
        from umbus_logger.system.services import Services
        from umbus_logger.system.supervisor import Supervisor

        # Now, since none of their coroutines exists yet. This room is running.
        with memory.PassingImports():
            board.run_in_place(memory.modules_but("umbus_logger.app"))
        self.board, self.settings, self.time = board, settings, time
        self.tasks = tasks = Supervisor(board, time, lambda name: self.budget.make_room(name))
        self.services = Services(tasks, time, lambda: self.budget.free_bytes())
        self.roster = roster = Roster(settings.current.pop("meters"))
        self.log = log = FlashLog(_LOG_FOLDER, roster.recall)
        self.budget: Budget = Budget(
            board, log, self.services, serves_page(settings.current),
            lambda pause_s: self.books.interrupt(pause_s),
        )  # fmt: skip
        self.bus = bus = Bus(board, settings.current, self.budget.collect)
        self.alarms = alarms = Alarms(log, time)
        if files.size_bytes(ALARMS_PATH):
            with memory.PassingImports():
                from umbus_logger.polling.alarm_history import restore
            restore(alarms, roster)
        self.places = places = Places(roster, log, alarms)
        self.recorder = recorder = Recorder(bus, roster, log, time, tasks)
        self.schedule = schedule = Schedule(roster, settings, time)
        self.poller = poller = Poller(bus, roster, schedule, recorder, places, alarms, time, tasks)
        self.books: Books = Books(
            board, settings, bus, log, schedule, alarms, tasks, self._load_clerk
        )
        self.hostname = "umbus-" + log.id
        self.blocking = Blocking(board, bus.lock, poller.wait_for_gap)
        self.network = network = NetworkAccess(
            board, settings, time, self.blocking, self.hostname, recorder.set_utc
        )
        paused = self.services.paused
        self.status = Status(board, settings, time, log, roster, network, paused, alarms)
        self.status.last_error = recovery.last_error()
        self.guests: list[Any] = []  # of the publisher
        self.sessions: list = []  # of the page
        self.ports: dict[str, Port] = {}  # by their section of the configuration
        self._scanner: Scanner | None = None
        poller.listeners += (self.budget.share, self.status.note_news, self.books.note_cycle)

    def scanner(self) -> "Scanner":
        """Made at first use, which a logger with configured meters may never have."""
        if not self._scanner:
            from umbus_logger.polling.discovery import Scanner

            self._scanner = Scanner(self.bus, self.roster, self.tasks)
        return self._scanner

    def _load_clerk(self) -> object:
        from umbus_logger.polling.clerk import Clerk

        return Clerk(
            self.settings, self.bus, self.log, self.roster, self.places, self.alarms, self.time
        )
