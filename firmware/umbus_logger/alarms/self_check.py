"""Raises and ends the logger's own alarms, after each cycle."""

from umbus_logger.alarms.state import alarm_bit
from umbus_logger.store.log import segment_path
from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.alarms.state import Alarms
    from umbus_logger.board import Board
    from umbus_logger.store.log import Log

_BATTERY_RECOVERY_MV = 150  # a battery's voltage swings with its load and the temperature
_SPARE_SHARE = 5
_BLOCK_BYTES = 4096


def check_logger(alarms: "Alarms", board: "Board", config: dict, log: "Log") -> None:
    """Looks at the battery, the backlog and the log's losses. The caller holds the bus's lock."""
    millivolts, low_mv = board.battery_mv(), config["board"]["battery_low_mv"]
    try:
        if millivolts is not None:
            if alarms.alarm_bits & alarm_bit("battery_low"):
                low_mv += _BATTERY_RECOVERY_MV
            alarms.report("battery_low", millivolts < low_mv, None, f"{millivolts} mV")
        if log.cursor >= log.newest_first_seq() or not config["mqtt"]:
            alarms.report("log_nearly_full", False)
        elif alarms.checked_segment != log.newest_first_seq():
            _check_backlog(alarms, log)
        alarms.checked_segment = log.newest_first_seq()
        while log.losses:
            alarms.report("readings_lost", True, None, log.losses[0], again=True)
            log.losses.pop(0)
    except OSError as error:
        print("an alarm cannot be written:", error)


def _check_backlog(alarms: "Alarms", log: "Log") -> None:
    """Raises the alarm log_nearly_full once four fifths of the log's room are unsent."""
    firsts = log.segments()
    if len(firsts) > 1:
        segment_bytes = files.size_bytes(segment_path(log.folder, firsts[-2])) + 1
        free = max(0, log.spare_blocks()) * _BLOCK_BYTES // segment_bytes
        sent = len([first for first in firsts[1:] if first <= log.cursor])
        if (free + sent) * _SPARE_SHARE <= free + len(firsts):
            detail = f"{log.end_seq - log.cursor} readings are not yet uploaded"
            alarms.report("log_nearly_full", True, None, detail)
