"""Finds where the records of a body lie. The body is what follows a reply's header."""

_EXTENDED = 0x80
_MOST_EXTENSIONS = 10

# Whole DIFs
_MORE_RECORDS_FOLLOW = 0x1F  # like 0F, it begins the manufacturer block
_FILLER = 0x2F

# The DIF's data field
_DATA_FIELD = 0x0F
_REAL = 0x05
_FIRST_BCD = 0x09
_VARIABLE = 0x0D
_SPECIAL = 0x0F
_DATA_SIZES = (0, 1, 2, 3, 4, 4, 6, 8, 0, 1, 2, 3, 4, 0, 6)

_VIF_CODE = 0x7F
_PLAIN_TEXT_VIF = 0x7C

# The LVAR, which comes before data of variable length
_LVARS = (
    # first, last, coding, size of the first, bytes more for each further one
    (0x00, 0xBF, "text", 0, 1),
    (0xC0, 0xC9, "bcd", 0, 1),
    (0xD0, 0xD9, "negative_bcd", 0, 1),
    (0xE0, 0xEF, "variable_binary", 0, 1),
    (0xF0, 0xF4, "variable_binary", 16, 4),
    (0xF5, 0xF6, "variable_binary", 48, 16),
)


def walk(body: bytes, text_first: bool = False) -> tuple[list, int, str, bool]:
    """Finds the records without reading them, and returns `spans, end, error, text_first`.

    A span is three offsets: of a record's DIF, its data and its end. At `end` the manufacturer
    block begins, or the `error` lies. `text_first` says that plain-text units come before the
    VIFEs; that order is taken only where it gets further than the standard's.
    """
    spans: list[tuple[int, int, int]] = []
    end, error = _find_spans(body, text_first, spans)
    if error and not text_first:
        other = walk(body, True)
        if other[1] > end:
            return other
    return spans, end, error, text_first


def _find_spans(body: bytes, text_first: bool, spans: list) -> tuple[int, str]:
    """Appends the spans, and returns the end and the error.

    It is one loop with few calls, because the master waits for it between two frames.
    """
    start, size = 0, len(body)
    try:
        while start < size:
            dif = body[start]
            field = dif & _DATA_FIELD
            if dif == _FILLER:
                start += 1
                continue
            if field == _SPECIAL:
                return start, "" if dif <= _MORE_RECORDS_FOLLOW else "reserved DIF"
            data = skip_chain(body, start) if dif & _EXTENDED else start + 1
            vif = body[data]
            if vif & _VIF_CODE == _PLAIN_TEXT_VIF:
                data = read_vifs(body, data, text_first)[2]
            else:
                data = skip_chain(body, data) if vif & _EXTENDED else data + 1
            end = data + _DATA_SIZES[field]
            if field == _VARIABLE:
                data, end = data + 1, data + 1 + _read_lvar(body[data])[1]
            if end > size:
                raise IndexError
            spans.append((start, data, end))
            start = end
    except IndexError:
        return start, "record cut short"
    except ValueError as error:
        return start, str(error)
    return start, ""


def skip_chain(body: bytes, start: int) -> int:
    """Returns the offset after a DIF or VIF and its extension bytes."""
    at = start
    while body[at] & _EXTENDED:
        at += 1
        if at - start > _MOST_EXTENSIONS:
            raise ValueError("over 10 DIFEs or VIFEs")
    return at + 1


def read_vifs(body: bytes, start: int, text_first: bool) -> tuple[bytes, bytes, int]:
    """Returns a VIF with its VIFEs, the unit of a plain-text VIF, and the offset after both."""
    if body[start] & _VIF_CODE != _PLAIN_TEXT_VIF:
        end = skip_chain(body, start)
        return body[start:end], b"", end
    length_at = start + 1 if text_first else skip_chain(body, start)
    text_end = length_at + 1 + body[length_at]
    text = body[length_at + 1 : text_end]
    vifs = body[start:length_at] + body[text_end : text_end + _MOST_EXTENSIONS]
    size = skip_chain(vifs, 0)
    # Control characters are a sign that the order is the other one, and so is VIFE 00 as a length.
    if size > 1 and (min(text) < ord(" ") if text else text_first):
        raise ValueError("unit is not text")
    return vifs[:size], text, start + size + text_end - length_at


def coding(header: bytes) -> str:
    """Returns how the data behind a header is coded: binary, real, bcd, or as in _LVARS."""
    field = header[0] & _DATA_FIELD
    if field == _VARIABLE:
        return _read_lvar(header[-1])[0]
    if field == _REAL:
        return "real"
    return "binary" if field < _FIRST_BCD else "bcd"


def _read_lvar(lvar: int) -> tuple[str, int]:
    for first, last, name, size, step in _LVARS:
        if first <= lvar <= last:
            return name, size + (lvar - first) * step
    raise ValueError("reserved LVAR")
