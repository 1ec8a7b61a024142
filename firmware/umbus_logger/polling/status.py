"""The logger's health, for the status topic and the web page."""

import json

from umbus_logger import VERSION
from umbus_logger.formats.messages import add_member, iso_time, quote
from umbus_logger.system import memory as heap

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.polling.poller import Logger


def health(logger: "Logger") -> dict:
    board, log = logger.board, logger.log
    status = {
        "version": VERSION,
        "board": board.name,
        "mode": "battery" if logger.config["battery"] else "mains",
        "time": iso_time(logger.time.utc_s()),
        "uptime_s": logger.time.uptime_s(),
        "reset_cause": board.reset_cause(),
        "log": log.id,
        "next_seq": log.end_seq,
        "backlog": log.end_seq - log.cursor,
        "dropped": log.dropped,
        "damaged_segments": log.damaged,
        "free_flash_bytes": log.free_bytes(),
        "free_heap_bytes": heap.free_bytes(),
        "signal_dbm": board.wifi.signal_dbm() if board.wifi else None,
        "address": board.wifi.address() if board.wifi else None,
        "battery_mv": board.battery_mv(),
    }
    status.update(logger.problems)
    return status


def status_json(logger: "Logger", online: bool) -> list[bytes]:
    """In pieces, since 250 meters make it long."""
    status = health(logger)
    status["online"] = online
    results: list[bytes] = []
    for meter in logger.meters:
        add_member(results, f'{quote(meter.label())}: "{meter.result}"')
    return [json.dumps(status)[:-1].encode(), b', "meters": {'] + results + [b"}}"]
