"""Rows of consumption as JSON lines or CSV."""

from umbus_logger.formats.csv_text import cell
from umbus_logger.formats.text import json_text

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.billing.accounts import Row
    from umbus_logger.billing.periods import Periods

_COLUMNS = b"period,meter,id,medium,key,label,unit,reading,consumption,read_at,note,address\r\n"
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_JSON = (
    b'{"period": "%s", "meter": %s, "id": %s, "medium": %s, "key": "%s", "label": %s, '
    b'"unit": %s, "reading": %s, "consumption": %s, "read_at": "%s", "note": %s, "address": %s}\n'
)


class RowFormat:
    def __init__(self, periods: "Periods", is_csv: bool, semicolons: bool) -> None:
        """`semicolons` brings decimal commas too."""
        self._periods = periods
        self._is_csv = is_csv
        self._separator, self._point = (b";", b",") if semicolons else (b",", b".")

    def header(self) -> bytes:
        return _BYTE_ORDER_MARK + _COLUMNS.replace(b",", self._separator) if self._is_csv else b""

    def line(self, row: "Row") -> bytes:
        cut = row.cut
        text, number = (_cell, self._cell_number) if self._is_csv else (json_text, _json_number)
        fields = (
            self._periods.name(cut.period),
            text(row.meter),
            text(row.id),
            text(row.medium),
            row.key,
            text(row.label),
            text(row.unit),
            number(cut.end.value),
            number(cut.consumption),
            self._periods.local_time(cut.end.time_s),
            text(cut.note),
            text(row.address),
        )
        return self._separator.join(fields) + b"\r\n" if self._is_csv else _JSON % fields

    def _cell_number(self, number: bytes | None) -> bytes:
        return (number or b"").replace(b".", self._point)


def _cell(text: str | None) -> bytes:
    return cell((text or "").encode())


def _json_number(number: bytes | None) -> bytes:
    return number or b"null"
