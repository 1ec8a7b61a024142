"""Rows of consumption as JSON lines or CSV."""

from umbus_logger.formats.csv_text import cell
from umbus_logger.formats.text import format_time, json_text

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.billing.accounts import Row
    from umbus_logger.billing.periods import Periods

_DAY_S = 86400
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
            period_name(self._periods, cut.period),
            text(row.meter),
            text(row.id),
            text(row.medium),
            row.key,
            text(row.label),
            text(row.unit),
            number(cut.end.value),
            number(cut.consumption),
            _local_time(self._periods, cut.end.time_s),
            text(cut.note),
            text(row.address),
        )
        return self._separator.join(fields) + b"\r\n" if self._is_csv else _JSON % fields

    def _cell_number(self, number: bytes | None) -> bytes:
        return (number or b"").replace(b".", self._point)


def period_name(periods: "Periods", period: int) -> bytes:
    """Writes a month as 2027-02, and a day as 2027-02-28."""
    if periods.is_monthly:
        return b"%d-%02d" % (period // 12, period % 12 + 1)
    return format_time(b"%d-%02d-%02dT%d%d%d", period * _DAY_S)[:10]


def _local_time(periods: "Periods", utc_s: int) -> bytes:
    offset_s = periods.zone.offset_s(utc_s)
    hours, minutes = divmod(abs(offset_s) // 60, 60)
    text = format_time(b"%d-%02d-%02dT%02d:%02d:%02d", utc_s + offset_s)
    return text + (b"-%02d:%02d" if offset_s < 0 else b"+%02d:%02d") % (hours, minutes)


def _cell(text: str | None) -> bytes:
    return cell((text or "").encode())


def _json_number(number: bytes | None) -> bytes:
    return number or b"null"
