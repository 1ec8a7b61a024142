"""Who gets how much of the heap: the log first, then the upload, and the services last."""

import gc

from umbus import forget_layouts, forget_tables
from umbus.cache import LAYOUTS
from umbus_logger.system.memory import pace_collector

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus_logger.board import Board
    from umbus_logger.store.flash_log import FlashLog
    from umbus_logger.system.services import Services

_WORKING_BYTES = 14 * 1024  # for a message, a file, and gaps too small to use
_TABLES_BYTES = 12 * 1024  # while a layout is worked out
_ARCHIVES_BYTES = 32 * 1024  # while they are updated, which waits for the page if it can
_PAGE_BYTES = 16 * 1024  # more, while it has clients
_HANDSHAKE_S = 40
_ROOMY_BYTES = 80 * 1024
_WATCHES_WITH_TABLES = 4  # they take a tenth of a second to load
_FIELD_BYTES = 110  # of a layout
_FEWEST_FIELDS = 48
_MOST_FIELDS = 1000


class Budget:
    def __init__(
        self,
        board: "Board",
        log: "FlashLog",
        services: "Services",
        has_page: bool,
        interrupt_archives: "Callable[[int], bool]",
    ) -> None:
        """`interrupt_archives` stops their update for some seconds, and says if one was running."""
        self._interrupt_archives = interrupt_archives
        self.promised_bytes = _PAGE_BYTES if has_page else 0  # to what is loaded now and then
        self._board = board
        self._log = log
        self._services = services
        self._free_bytes = 0  # after the last collection
        self._watched = 0
        LAYOUTS.watcher = self._watch_layout

    def free_bytes(self) -> int:
        """With nothing loaded that can be loaded again."""
        self._forget_tables_if_short()
        return self.collect()

    def collect(self) -> int:
        """Returns the free bytes."""
        gc.collect()
        self._free_bytes = self._board.free_heap_bytes()
        pace_collector(self._free_bytes)
        return self._free_bytes

    def watch(self) -> None:
        """Every second or so. Notices when more than garbage has come to fill the heap."""
        self._watched = (self._watched + 1) % _WATCHES_WITH_TABLES
        if not self._watched:
            self._forget_tables_if_short()
        # A tight heap is collected often, which should end as soon as there is room again.
        is_tight = self._free_bytes < _WORKING_BYTES
        if is_tight or self._board.free_heap_bytes() < self._free_bytes // 3:
            self.collect()

    def share(self, *_: object) -> None:
        """At the start and after each cycle. What is spare compresses the log and holds layouts."""
        free_bytes = self.free_bytes()
        _limit_layouts(free_bytes)
        if not self._services.paused:  # or the log would take for good what they have left
            passing_bytes = max(_ARCHIVES_BYTES, _TABLES_BYTES + self.promised_bytes)
            self._log.share_heap(free_bytes - _WORKING_BYTES - passing_bytes)

    def give_back(self) -> None:
        """At the start, and after work for which layouts and services may have given way."""
        self._services.resume()
        self._services.review()
        self.share()

    def prepare_handshake(self) -> None:
        """TLS needs some 20 KiB for a while, beside its buffers."""
        self._interrupt_archives(_HANDSHAKE_S)
        if self.free_bytes() < 2 * _WORKING_BYTES + _TABLES_BYTES:
            forget_layouts()

    def make_room(self, for_whom: str) -> bool:
        """After a MemoryError. Returns whether something has given way for good."""
        if self._interrupt_archives(0):
            return True
        forget_layouts()
        forget_tables()
        LAYOUTS.most_fields = max(LAYOUTS.most_fields // 2, _FEWEST_FIELDS)
        return self._services.make_room(for_whom) or self._log.compress_less()

    def retire(self) -> None:
        """The cache outlives the logger, and must not keep the logger's parts in the heap."""
        LAYOUTS.watcher = _ignore
        forget_layouts()

    def _watch_layout(self, is_beginning: bool) -> None:
        if is_beginning:
            # Better refused here than by the heap, which on an ESP32 would take the radio's RAM.
            if self._free_bytes < _TABLES_BYTES and self.free_bytes() < _TABLES_BYTES:
                raise MemoryError
            pace_collector()
        elif self.collect() < _WORKING_BYTES + _TABLES_BYTES:
            forget_tables()
            _limit_layouts(self.collect())

    def _forget_tables_if_short(self) -> None:
        if self._free_bytes < _ROOMY_BYTES:
            forget_tables()


def _ignore(_: bool) -> None:
    pass


def _limit_layouts(free_bytes: int) -> None:
    """No room is kept for the tables as well: with all layouts at hand, they are not needed."""
    fields = LAYOUTS.fields() + (free_bytes - _WORKING_BYTES) // _FIELD_BYTES
    LAYOUTS.most_fields = min(max(fields, _FEWEST_FIELDS), _MOST_FIELDS)
