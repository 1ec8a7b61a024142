"""Readings as CSV, one value a row: the same text from the web page and from `umbus export`."""

from umbus_logger.formats.csv_text import text_cell
from umbus_logger.formats.messages import iso_time, telegrams

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus_logger.store.reader import Reading

_COLUMNS = "time_utc,logger,log,seq,meter,id,manufacturer,medium,key,value,unit,flags,error\r\n"
_BYTE_ORDER_MARK = "\ufeff"  # without it, Excel reads °C as Â°C


def header(semicolons: bool) -> str:
    return _BYTE_ORDER_MARK + _COLUMNS.replace(",", ";" if semicolons else ",")


def rows(
    reading: "Reading",
    logger_name: str,
    meter_name: str | None,
    key: bytes | None,
    semicolons: bool,
) -> "Iterator[str]":
    """`semicolons` brings decimal commas too. A telegram without values gets a row to say why."""
    separator = ";" if semicolons else ","

    def cells(*texts: str | None) -> str:
        return separator.join(text_cell(text or "", separator) for text in texts)

    time = (iso_time(reading.time_s) or "").replace("T", " ").rstrip("Z")
    meter = meter_name or reading.address()
    start = separator.join((time, cells(logger_name, reading.log), str(reading.seq), cells(meter)))
    identity = ""
    for telegram in telegrams(reading, key):
        identity = identity or cells(telegram.id, telegram.manufacturer, telegram.medium)
        flags = " ".join(telegram.flags)
        record = None
        for record in telegram.records:
            value = cells(record.value_text())
            if record.is_number:
                value = record.value_json().replace(".", "," if semicolons else ".")
            rest = cells(record.unit, flags, record.error)
            yield separator.join((start, identity, record.key, value, rest)) + "\r\n"
        if telegram.error or record is None:
            rest = cells("", "", "", flags, telegram.error)
            yield separator.join((start, identity, rest)) + "\r\n"
