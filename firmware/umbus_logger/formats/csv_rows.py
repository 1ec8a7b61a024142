"""Writes readings as CSV, one value a row, for both the web page and `umbus export`."""

from json import loads

from umbus_logger.formats.csv_text import cell
from umbus_logger.formats.telegrams import telegrams_when_ready
from umbus_logger.formats.text import format_time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus import Telegram
    from umbus_logger.store.readout import Reading

_COLUMNS = (
    "time_utc,logger,log,seq,meter,id,manufacturer,medium,key,value,unit,flags,error,faults\r\n"
)
_BYTE_ORDER_MARK = "\ufeff"  # Without it, Excel reads °C as Â°C.
_TIME = b"%d-%02d-%02d %02d:%02d:%02d"
_QUOTE = 0x22
_MOST_CELLS = 48


def header(semicolons: bool) -> str:
    return _BYTE_ORDER_MARK + _COLUMNS.replace(",", ";" if semicolons else ",")


def rows(
    reading: "Reading",
    logger_name: str,
    meter_name: str | None,
    key: bytes | None,
    semicolons: bool,
) -> "Iterator[str]":
    return (row.decode() for row in Table(logger_name, semicolons).rows(reading, meter_name, key))


class Table:
    def __init__(self, logger_name: str, semicolons: bool) -> None:
        """Starts a table. With `semicolons`, numbers get decimal commas too."""
        self._logger_name = logger_name
        self._semicolons = semicolons
        self._join = (b";" if semicolons else b",").join
        self._cells: dict = {}  # The cells are kept, since most texts come again and again.

    def rows(
        self, reading: "Reading", meter_name: str | None, key: bytes | None
    ) -> "Iterator[bytes]":
        """Yields a reading's rows in UTF-8, and b"" while it waits for a layout.

        A telegram without values gets a row that says why.
        """
        telegrams = yield from telegrams_when_ready(reading.readout, key)
        start = self._start(reading, meter_name or reading.address(), telegrams.first)
        join, text_cell = self._join, self._text_cell
        for telegram in telegrams:
            flags = text_cell(" ".join(telegram.flags + list(reading.time_flags)))
            end = text_cell(" ".join(telegram.faults)) + b"\r\n"
            keys, units = telegram.keys, telegram.units
            for index, value in enumerate(telegram.json_values()):
                error = b""
                if value == b"null" or value[0] == _QUOTE:
                    value, error = self._text_value(telegram, index, value)
                elif self._semicolons:
                    value = value.replace(b".", b",")
                yield join((start, keys[index], value, text_cell(units[index]), flags, error, end))
            if telegram.error or not keys:
                yield join((start, b"", b"", b"", flags, text_cell(telegram.error), end))

    def _start(self, reading: "Reading", meter: str, first: "Telegram") -> bytes:
        time = b"" if reading.time_s is None else format_time(_TIME, reading.time_s)
        cells = [time, self._text_cell(self._logger_name), self._text_cell(reading.log)]
        cells.append(b"%d" % reading.seq)
        for text in (meter, first.id, first.manufacturer, first.medium):
            cells.append(self._text_cell(text))
        return self._join(cells)

    def _text_value(self, telegram: "Telegram", index: int, json: bytes) -> tuple[bytes, bytes]:
        """Returns the cells for value and error, of a value that is text or null."""
        if json == b"null":
            return b"", self._text_cell(telegram.error_of(index))
        if b"\\" in json:
            return cell(loads(json).encode()), b""
        return cell(json[1:-1]), b""

    def _text_cell(self, text: str | None) -> bytes:
        known = self._cells.get(text)
        if known is None:
            if len(self._cells) >= _MOST_CELLS:
                self._cells.clear()
            known = self._cells[text] = cell((text or "").encode())
        return known
