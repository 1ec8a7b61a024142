"""Who gets how much of the heap: the log first, then the upload, and the services last."""

import gc

from umbus import forget_layouts, forget_tables
from umbus.cache import LAYOUTS
from umbus_logger.system.memory import compactly, pace_collector

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.board import Board
    from umbus_logger.store.flash_log import FlashLog
    from umbus_logger.system.services import Services

_WORKING_BYTES = 24 * 1024  # for a message, a file, a new layout, and gaps too small to use
_PAGE_BYTES = 8 * 1024  # more, while it has clients
_ROOMY_BYTES = 80 * 1024
_WATCHES_WITH_TABLES = 4  # they take 9 kB, and a tenth of a second to load
_FIELD_BYTES = 110  # of a layout
_FEWEST_FIELDS = 60
_MOST_FIELDS = 1000


class Budget:
    def __init__(
        self, board: "Board", log: "FlashLog", services: "Services", has_page: bool
    ) -> None:
        self._board = board
        self._log = log
        self._services = services
        self._has_page = has_page
        self._free_bytes = 0  # after the last collection
        self._watched = 0
        LAYOUTS.make_lasting = compactly

    def free_bytes(self) -> int:
        """With nothing loaded that can be loaded again."""
        if self._free_bytes < _ROOMY_BYTES:
            forget_tables()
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
        if not self._watched and self._free_bytes < _ROOMY_BYTES:
            forget_tables()
        if self._board.free_heap_bytes() < self._free_bytes // 3:
            self.collect()

    def share(self, _: object = None, promised_bytes: int = 0) -> None:
        """At the start and after each cycle. What is spare compresses the log and holds layouts."""
        free_bytes = self.free_bytes()
        spare_bytes = free_bytes - promised_bytes - _WORKING_BYTES
        fields = LAYOUTS.fields() + spare_bytes // _FIELD_BYTES
        LAYOUTS.most_fields = min(max(fields, _FEWEST_FIELDS), _MOST_FIELDS)
        self._log.share_heap(spare_bytes - self._has_page * _PAGE_BYTES)

    def make_room(self, for_whom: str) -> bool:
        """After a MemoryError. Returns whether a service has given way."""
        forget_layouts()
        forget_tables()
        return self._services.make_room(for_whom)
