"""Writes a Modbus map as CSV, for both the web page and `umbus modbus`."""

from umbus_logger.formats.csv_text import cell

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

    from umbus_logger.config.modbus_map import Value

# The byte-order mark keeps Excel from reading °C as Â°C.
_HEADER = b"\xef\xbb\xbfregister,meter,key,unit,float_register,age_register,flags_register\r\n"
_OFFSETS = (4, 6, 8)  # of the last three columns


def map_lines(values: "Iterable[Value]", semicolons: bool) -> "Iterator[bytes]":
    separator = b";" if semicolons else b","
    yield _HEADER.replace(b",", separator)
    for value in values:
        cells = [b"%d" % value.register]
        cells += [cell(text.encode()) for text in (value.meter, value.key, value.unit or "")]
        cells += [b"%d" % (value.register + offset) for offset in _OFFSETS]
        yield separator.join(cells) + b"\r\n"
