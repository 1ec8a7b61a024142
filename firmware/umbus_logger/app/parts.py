"""The core: the parts that every logger keeps in RAM, and how they are wired together."""

from umbus import forget_layouts
from umbus_logger.alarms.state import Alarms
from umbus_logger.app.table import TABLE
from umbus_logger.archive.scheduler import ArchiveScheduler
from umbus_logger.layouts.pending import serve_requests
from umbus_logger.network.access import NetworkAccess
from umbus_logger.places.lookup import Places
from umbus_logger.polling.bus import Bus
from umbus_logger.polling.poller import Poller
from umbus_logger.polling.roster import Roster
from umbus_logger.polling.schedule import Schedule
from umbus_logger.store.flash_log import FlashLog
from umbus_logger.system.jobs import Jobs
from umbus_logger.system.state import HomeAssistantState, LoginState, UplinkState
from umbus_logger.system.supervisor import Supervisor

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.board import Board
    from umbus_logger.config.settings import Settings
    from umbus_logger.network.port import Port
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.scanner import Scanner
    from umbus_logger.system.timekeeper import Timekeeper


class Parts:
    """Only `app` and each row's `load` see this. A part is handed just the others that it needs."""

    last_error: str | None = None  # that has restarted the logger
    has_page = False
    is_small = False  # whether a layout cannot be worked out beside the page's largest answer
    _scanner: "Scanner | None" = None

    def __init__(
        self,
        board: "Board",
        settings: "Settings",
        time: "Timekeeper",
        roster: Roster,
        log: FlashLog,
        kib_bytes: int,
    ) -> None:
        self.board, self.settings, self.time, self.roster, self.log = (
            board, settings, time, roster, log
        )  # fmt: skip
        self.jobs = jobs = Jobs(TABLE, self, kib_bytes)
        self.tasks = tasks = Supervisor(board, time, jobs.make_room)
        self.bus = bus = Bus(board, settings.current, jobs.collect)
        self.alarms = Alarms(log, time)
        self.places = Places(roster, log)
        self.schedule = schedule = Schedule(roster, settings, time)
        self.poller = Poller(bus, roster, schedule, time, tasks, jobs)
        self.archives = ArchiveScheduler(settings, log, schedule, jobs)
        self.network = NetworkAccess(board, settings, time, jobs, "umbus-" + log.id)
        self.uplink = UplinkState()
        self.home_assistant = HomeAssistantState()
        self.login = LoginState()
        self.update_notes: dict = {}  # see update/receiver.py
        self.ports: dict[str, Port] = {}  # by their section of the configuration
        self.large_turn: tuple[str, ...] = ()  # the rows for which the log leaves room
        self.poller.listeners += (self._note_cycle, self.archives.note_cycle)
        jobs.on_shortage = self._give_up_caches
        tasks.keep(lambda: serve_requests(jobs))

    def scanner(self) -> "Scanner":
        """Gives the state of the bus search. A logger with configured meters may never need it."""
        if not self._scanner:
            from umbus_logger.polling.scanner import Scanner

            self._scanner = Scanner(self.roster, self.tasks, self.jobs)
        return self._scanner

    def page_has_clients(self) -> bool:
        return "web" in self.ports and self.ports["web"].clients > 0

    def share_heap(self) -> None:
        """Lets the log use, for compressing, what the services and jobs will not need."""
        self.log.share_heap(self.jobs.spare_bytes_beside(self.large_turn))

    def _note_cycle(self, meters: "list[Meter]") -> None:
        self.share_heap()
        self.uplink.status_due_s = 0
        if self.settings.current["home_assistant"]:
            state = self.home_assistant
            state.new_polls += [meter for meter in meters if meter not in state.new_polls]
            state.is_due = state.has_begun = True

    def _give_up_caches(self) -> None:
        forget_layouts()
        self.log.compress_less()
