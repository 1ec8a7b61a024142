"""The records of a telegram: where each lies, and its exact value."""

from umbus import values, vif

const = int  # see values.py

_EXTENDED = const(0x80)
_MOST_EXTENSIONS = const(10)
_FILLER = const(0x2F)
_PLAIN_TEXT = const(0x7C)

# A record's coding is the DIF's data field, or else its LVAR. All text counts as _TEXT.
_REAL = const(0x05)
_FIRST_BCD = const(0x09)
_VARIABLE = const(0x0D)
_SPECIAL = const(0x0F)
_TEXT = const(0xBF)
_NEGATIVE_BCD = const(0xD0)
_BINARY = const(0xE0)
_LONG_BINARY = const(0xF0)


def more_records_follow(frame: bytes, key: bytes | None = None) -> bool:
    """Whether a reply ends in DIF 1F. It builds no records, and a bad frame gives False."""
    import umbus  # only now, as the package imports this module

    try:
        return umbus.decode(frame, key).more_records_follow
    except umbus.Error:
        return False


def walk(body: bytes, text_first: bool = False) -> tuple[bytearray, int, str, bool]:
    """Finds the records without reading them, and returns `marks, end, error, text_first`.

    `marks` has three offsets a record: of its DIF, its data and its end. At `end` the manufacturer
    block begins, or the `error` lies. `text_first` says that plain-text units come before the
    VIFEs; that order is taken only where it gets further than the standard's.
    """
    marks, start = bytearray(), 0
    try:
        while start < len(body) and body[start] & 0xEF != _SPECIAL:  # up to 0F or 1F
            end = start + 1
            if body[start] != _FILLER:
                data, end = _find_data(body, start, text_first)
                marks.append(start)
                marks.append(data)
                marks.append(end)
            start = end
        return marks, start, "", text_first
    except IndexError:
        reason = "record cut short"
    except ValueError as error:
        reason = str(error)
    if not text_first:
        other = walk(body, True)
        if other[1] > start:
            return other
    return marks, start, reason, text_first


def _find_data(body: bytes, start: int, text_first: bool) -> tuple[int, int]:
    coding = body[start] & 15
    if coding == _SPECIAL:
        raise ValueError("reserved DIF")
    data = _skip(body, start) if body[start] & _EXTENDED else start + 1
    if body[data] & 0x7F == _PLAIN_TEXT:
        data = _plain_text(body, data, text_first)[2]
    else:
        data = _skip(body, data) if body[data] & _EXTENDED else data + 1
    size = b"\0\1\2\3\4\4\6\x08\0\1\2\3\4\0\6"[coding]
    if coding == _VARIABLE:
        size = lvar = body[data]
        data += 1
        if lvar > _TEXT:
            size &= 15
            if size > b"\x09\x09\x0f\x06"[lvar >> 4 & 3]:  # the last of C0, D0, E0 and F0 in use
                raise ValueError("reserved LVAR")
            if lvar >= _LONG_BINARY:
                size = b"\x10\x14\x18\x1c\x20\x30\x40"[size]
    if data + size > len(body):
        raise IndexError
    return data, data + size


def _skip(data: bytes, start: int) -> int:
    """The offset after a DIF or VIF and its extension bytes."""
    for end in range(start, start + _MOST_EXTENSIONS + 1):
        if data[end] < _EXTENDED:
            return end + 1
    raise ValueError("over 10 DIFEs or VIFEs")


def _plain_text(data: bytes, start: int, text_first: bool) -> tuple[bytes, bytes, int]:
    """A plain-text VIF with its VIFEs, its text, and the offset after both."""
    length_at = start + 1 if text_first else _skip(data, start)
    end = length_at + 1 + data[length_at]
    text, vifs = data[length_at + 1 : end], data[start:length_at] + data[end:]
    size = _skip(vifs, 0)
    # Control characters are a sign that the order is the other one, and so is VIFE 00 as a length.
    if size > 1 and (min(text + b" ") < 32 or text_first and not text):
        raise ValueError("unit is not text")
    return vifs, text, start + size + end - length_at


class Record(vif.Meaning):
    """A value with its meaning. docs/decoder.md describes the attributes."""

    is_number = False
    tariff = subunit = 0

    def __init__(self, header: bytes, data: bytes, dialect: tuple) -> None:
        """`header` runs from DIF to LVAR. `dialect` is `text_first, msb_first, electricity`."""
        self._describe(header, dialect)
        if not self.error and self._kind != "R":
            try:
                self._text = self._read(values.reverse(data) if dialect[1] else data)
                return
            except ValueError as error:
                self.error = str(error)
        self._text = values.to_hex(data)

    def _describe(self, header: bytes, dialect: tuple) -> None:
        dif, start = header[0], _skip(header, 0)
        self.storage = dif >> 6 & 1
        for index in range(start - 1):
            dife = header[index + 1]
            self.storage |= (dife & 15) << 4 * index + 1
            self.tariff |= (dife >> 4 & 3) << 2 * index
            self.subunit |= (dife >> 6 & 1) << index
        self.current = not self.storage
        self.function = ("instantaneous", "maximum", "minimum", "error")[dif >> 4 & 3]
        self._coding = max(header[-1], _TEXT) if dif & 15 == _VARIABLE else dif & 15

        vifs, text = header[start:], b""
        if vifs[0] & 0x7F == _PLAIN_TEXT:
            vifs, text, _ = _plain_text(header, start, dialect[0])
        self._interpret(
            vifs[: _skip(vifs, 0)],
            values.text(values.reverse(text) if dialect[1] else text),
            ("", "_max", "_min", "_error")[dif >> 4 & 3],
            dialect[2],
        )
        if self._coding == _TEXT and (self._exponent or self._factor > 1):
            self.unit = ""  # text cannot be scaled to it
        for name in ("subunit", "tariff", "storage"):
            if number := getattr(self, name):
                self.key += "_%s_%d" % (name, number)

    def _read(self, data: bytes) -> str:
        kind, coding, exponent = self._kind, self._coding, self._exponent
        if coding == _TEXT and kind not in "TK":
            return values.text(data)
        if not data:
            raise ValueError("no data")
        binary = coding >= _BINARY or coding < _FIRST_BCD and coding != _REAL
        if kind in "TK":
            values.check_date(binary)
            if kind == "K":
                return values.summer_time(data)
            return values.counted_time(data) if coding >= _BINARY else values.time_point(data)
        if binary:
            number = values.integer(data, kind)
        elif coding == _REAL:
            number, shift = values.real(data)
            exponent += shift
        elif kind == "I" and min(data) < 255:
            return values.digits(data)  # with its leading zeros, and any A to E
        else:
            number = values.bcd(data)
            if coding >= _NEGATIVE_BCD:
                number = -abs(number)
        self.is_number = kind != "I"
        return values.decimal(number * self._factor, exponent)

    def value_text(self) -> str | None:
        """The value as plain text, or None if `error` says why there is none."""
        return None if self.error else self._text

    def value_json(self) -> str:
        """The value as JSON: an exact number, a string or null."""
        return self._text if self.is_number else values.to_json(self.value_text())

    def to_json(self) -> str:
        """The record as a JSON object."""
        return (
            '{"key": "%s", "quantity": "%s", "value": %s, "unit": %s, "function": "%s", '
            '"storage": %d, "tariff": %d, "subunit": %d%s}'
        ) % (
            self.key,
            self.quantity,
            self.value_json(),
            values.to_json(self.unit),
            self.function,
            self.storage,
            self.tariff,
            self.subunit,
            ', "error": "%s", "raw": "%s"' % (self.error, self._text) if self.error else "",
        )
