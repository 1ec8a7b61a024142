"""The core: the parts that every logger keeps in RAM. wiring.py makes them."""

from umbus import forget_layouts
from umbus_logger.alarms.state import Alarms
from umbus_logger.archive.scheduler import ArchiveScheduler
from umbus_logger.config.settings import Settings
from umbus_logger.layouts.files import use_stored_layouts
from umbus_logger.network.access import NetworkAccess
from umbus_logger.places.lookup import Places
from umbus_logger.polling.bus import Bus
from umbus_logger.polling.meter import Meter
from umbus_logger.polling.poller import Poller
from umbus_logger.polling.roster import Roster
from umbus_logger.polling.schedule import Schedule
from umbus_logger.store.log import Log
from umbus_logger.system.jobs import Jobs
from umbus_logger.system.state import HomeAssistantState, LoginState, UplinkState
from umbus_logger.system.supervisor import Supervisor
from umbus_logger.system.timekeeper import Timekeeper

_MOST_LAYOUT_BYTES = 40_000  # in RAM
_TLS_BYTES = 24 * 1024  # that a session takes beyond its buffers, with the gaps that it leaves

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.board import Board
    from umbus_logger.network.port import Port
    from umbus_logger.polling.scanner import Scanner


class Parts:
    """Only `app` and each row's `load` see this. A part is handed just the others that it needs."""

    board: "Board"
    settings: Settings
    time: Timekeeper
    jobs: Jobs
    tasks: Supervisor
    roster: Roster
    log: Log
    bus: Bus
    alarms: Alarms
    places: Places
    schedule: Schedule
    poller: Poller
    archives: ArchiveScheduler
    network: NetworkAccess
    uplink: UplinkState
    home_assistant: HomeAssistantState
    login: LoginState
    update_notes: dict  # see update/receiver.py
    ports: "dict[str, Port]"  # by their section of the configuration
    last_error: str | None  # that has restarted the logger
    has_page: bool
    is_small: bool  # whether a layout cannot be worked out beside the page's largest answer
    large_turn: tuple[str, ...]  # the rows for which the log leaves room
    _scanner: "Scanner | None" = None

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
        self.log.share_heap(self._spare_bytes())

    def cache_layouts(self) -> None:
        """Lets the decoder keep layouts in a quarter of the heap that is to spare."""
        use_stored_layouts(min(max(self._spare_bytes() // 4, 0), _MOST_LAYOUT_BYTES))

    def note_cycle(self, meters: list[Meter]) -> None:
        self.share_heap()
        self.uplink.status_due_s = 0
        if self.settings.current["home_assistant"]:
            state = self.home_assistant
            state.new_polls += [meter for meter in meters if meter not in state.new_polls]
            state.is_due = state.has_begun = True

    def give_up_caches(self) -> None:
        forget_layouts()
        self.log.keep_limit_bytes //= 2

    def _spare_bytes(self) -> int:
        mqtt = self.settings.current["mqtt"]
        tls_bytes = _TLS_BYTES if mqtt and mqtt["ca_file"] else 0
        return self.jobs.spare_bytes_beside(self.large_turn) - tls_bytes
