"""Answers of any length, made piece by piece. An empty piece lets other tasks run."""

import json

from umbus_logger.formats import messages
from umbus_logger.formats.messages import quote
from umbus_logger.polling.meter import find_meter
from umbus_logger.store.reader import Segment, follow, list_segments
from umbus_logger.system.memory import spare_heap

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.poller import Logger
    from umbus_logger.store.reader import Reading

_MAX_POINTS = 200  # each costs a decoding


def meters_json(logger: "Logger") -> "Iterator[str]":
    yield "["
    for index, meter in enumerate(logger.meters):
        spare_heap()
        summary = _summary(logger, meter)
        yield (', {"values": [' if index else '{"values": [')
        separator = ""
        for telegram in messages.telegrams(meter.last, meter.key()) if meter.last else ():
            for field in ("id", "manufacturer", "medium", "error"):
                summary[field] = summary.get(field) or getattr(telegram, field)
            for field in ("flags", "faults"):
                summary[field] += [x for x in getattr(telegram, field) if x not in summary[field]]
            for record in telegram.records:
                yield (
                    f'{separator}{{"key": "{record.key}", "value": {record.value_json()}, '
                    f'"text": {quote(record.value_text())}, "unit": {quote(record.unit)}, '
                    f'"current": {json.dumps(record.current)}, "error": {quote(record.error)}}}'
                )
                separator = ", "
        yield "], " + json.dumps(summary)[1:]
    yield "]"


def _summary(logger: "Logger", meter: "Meter") -> dict:
    now_s = logger.time.uptime_s()
    return {
        "address": meter.address,
        "name": meter.name,
        "interval_s": meter.options.get("interval_s"),
        "result": meter.result,
        "age_s": None if meter.read_s is None else now_s - meter.read_s,
        "last_error": meter.last_error and meter.last_error[0],
        "last_error_age_s": meter.last_error and now_s - meter.last_error[1],
        "flags": [],
        "faults": [],
    }


def scan_json(logger: "Logger") -> "Iterator[str]":
    scan = logger.scan
    if not scan:
        yield '{"running": false, "permille": 0, "error": null, "found": []}'
        return
    yield json.dumps({"running": scan.running, "permille": scan.permille, "error": scan.error})[:-1]
    yield ', "found": ['
    for index, found in enumerate(scan.found):
        yield (", " if index else "") + json.dumps(scan.describe(found))
    yield "]}"


def history_json(logger: "Logger", meter: "Meter", key: str, hours: int) -> "Iterator[str]":
    """[seq, Unix time, value], evenly thinned. Without a clock, all there is."""
    now_s = logger.time.utc_s()
    since_s = now_s - 3600 * hours if now_s else 0
    yield '{"points": ['
    separator, wanted_seq, stride = "", 0, 0
    for reading in _readings(logger, _first_segment_since(logger.log.folder, since_s)):
        yield ""
        is_last = meter.last and reading.seq == meter.last.seq
        if reading.seq < wanted_seq and not is_last or (reading.time_s or 0) < since_s:
            continue
        if reading.address() == meter.address and (value := _value(reading, meter, key)):
            stride = stride or 1 + (logger.log.end_seq - reading.seq) // _MAX_POINTS
            wanted_seq = reading.seq + stride
            yield f"{separator}[{reading.seq}, {reading.time_s or 'null'}, {value}]"
            separator = ", "
    yield "]}"


def csv(logger: "Logger", semicolons: bool) -> "Iterator[str]":
    from umbus_logger.formats import csv_rows

    yield csv_rows.header(semicolons)
    try:
        for reading in _readings(logger, 0):
            spare_heap()
            meter = find_meter(logger.meters, reading.address())
            name, key = (meter.name, meter.key()) if meter else (None, None)
            yield from csv_rows.rows(reading, logger.config["name"], name, key, semicolons)
    except MemoryError:
        # HTTP/1.0 cannot tell a cut-off file from a whole one.
        yield "INCOMPLETE: the board ran short of memory. Download again.\r\n"


def _readings(logger: "Logger", from_seq: int) -> "Iterator[Reading]":
    for reading in follow(logger.log.folder, from_seq, logger.log.report_damage):
        if reading is None:
            return
        yield reading


def _first_segment_since(folder: str, since_s: int) -> int:
    for first_seq in reversed(list_segments(folder)):
        for reading in Segment(folder, first_seq).readings():
            if reading.time_s and reading.time_s <= since_s:
                return first_seq
            break
    return 0


def _value(reading: "Reading", meter: "Meter", key: str) -> str | None:
    for telegram in messages.telegrams(reading, meter.key()):
        for record in telegram.records:
            if record.key == key:
                return record.value_json()
    return None
