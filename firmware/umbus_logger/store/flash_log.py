"""Offers the whole flash log as one class, for programs that have room for all its code."""

from umbus_logger.store import log_health, log_recovery, log_writer, reader
from umbus_logger.store.corrections import Corrections, read_time_steps
from umbus_logger.store.log import Log

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus_logger.store.readout import Reading


class FlashLog(Log):
    append = log_writer.append
    commit = log_writer.commit
    check_end = log_writer.check_end
    date_untimed = log_writer.date_untimed
    follow = reader.follow_log
    health = log_health.health

    def __init__(self, folder: str, on_recent: "Callable[[Reading], None]") -> None:
        """Opens or creates the log. `on_recent` gets each reading of the newest segment."""
        super().__init__(folder)
        log_recovery.open_log(self, on_recent)

    def free_bytes(self) -> int:
        return self.health()["free_flash_bytes"]

    def kept_bytes(self) -> int:
        return self.slots.kept_bytes

    def time_steps(self) -> list[tuple[int, int, int]]:
        return read_time_steps(self.folder)

    def correct(self, reading: "Reading") -> "Reading":
        return Corrections(self.folder).apply(reading)
