"""Finds where the records of a telegram lie, without reading their values."""

from umbus.runtime import const
from umbus.values import is_printable

_EXTENDED = const(0x80)
_MOST_EXTENSIONS = const(10)
_FILLER = const(0x2F)
_MANUFACTURER_BLOCK = const(0x0F)
_MORE_RECORDS_FOLLOW = const(0x1F)
_SPECIAL = const(0x0F)
_VARIABLE_LENGTH = const(0x0D)
_PLAIN_TEXT = const(0x7C)

_DATA_SIZES = b"\0\1\2\3\4\4\6\x08\0\1\2\3\4\0\6"  # by the DIF's data field


class Layout:
    """The records in `body`, up to `end`, where the manufacturer block or an `error` begins.

    `marks` has three offsets a record: of its DIF, its data and its end. `text_first` says that
    a plain-text unit comes before the VIFEs, where the standard has it after them.
    """

    error: str | None = None

    def __init__(self, body: bytes, text_first: bool) -> None:
        self.body, self.text_first = body, text_first
        self.marks = marks = bytearray()
        start = 0
        try:
            while start < len(body):
                dif = body[start]
                if dif == _FILLER:
                    start += 1
                    continue
                if dif == _MANUFACTURER_BLOCK or dif == _MORE_RECORDS_FOLLOW:
                    break
                data, end = _find_data(body, start, text_first)
                marks.extend(bytes((start, data, end)))
                start = end
        except IndexError:
            self.error = "the record is cut short"
        except ValueError as error:
            self.error = str(error)
        self.end = start


def find_layout(body: bytes) -> Layout:
    """The layout in the plain-text order that gets further; the standard's, if both do."""
    layout = Layout(body, False)
    if layout.error:
        other = Layout(body, True)
        if not other.error or other.end > layout.end:
            return other
    return layout


def skip_chain(body: bytes, start: int) -> int:
    """The offset after a DIF or VIF and its extension bytes."""
    end = start
    while body[end] & _EXTENDED:
        end += 1
    if end - start > _MOST_EXTENSIONS:
        raise ValueError("more than 10 DIFEs or VIFEs")
    return end + 1


def split_plain_text(body: bytes, vif: int, text_first: bool) -> tuple[bytes, bytes]:
    """A plain-text VIF with its VIFEs, and the text without its length byte."""
    length_at = vif + 1 if text_first else skip_chain(body, vif)
    text_end = length_at + 1 + body[length_at]
    chain, text = body[vif:length_at], body[length_at + 1 : text_end]
    if text_end > len(body):
        raise IndexError
    if body[vif] & _EXTENDED:
        if not all(map(is_printable, text)):  # the sign of having tried the wrong order
            raise ValueError("the unit is not text")
        if text_first:
            chain += body[text_end : skip_chain(body, text_end)]
    return chain, text


def _find_data(body: bytes, start: int, text_first: bool) -> tuple[int, int]:
    field = body[start] & 15
    if field == _SPECIAL:
        raise ValueError("reserved DIF")
    vif = skip_chain(body, start)
    if body[vif] & 0x7F == _PLAIN_TEXT:
        chain, text = split_plain_text(body, vif, text_first)
        data = vif + len(chain) + 1 + len(text)
    else:
        data = skip_chain(body, vif)
    size = _DATA_SIZES[field]
    if field == _VARIABLE_LENGTH:
        size = _variable_size(body[data])
        data += 1
    if data + size > len(body):
        raise IndexError
    return data, data + size


def _variable_size(lvar: int) -> int:
    if lvar < 0xC0:
        return lvar
    if lvar < 0xE0 and lvar & 15 < 10 or 0xE0 <= lvar < 0xF0:
        return lvar & 15
    if 0xF0 <= lvar <= 0xF6:
        return (16, 20, 24, 28, 32, 48, 64)[lvar & 15]
    raise ValueError("reserved LVAR")
