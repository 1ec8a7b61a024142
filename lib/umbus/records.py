"""One record: its key, what it measures, and its exact value."""

from umbus import dates, values
from umbus.layout import skip_chain, split_plain_text
from umbus.runtime import ON_MICROPYTHON, const
from umbus.vif import Meaning

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus.meters.profile import Profile

    # All that a record's header depends on besides its bytes: the profile, and whether plain text
    # comes first, the most significant byte comes first, and the meter measures electricity.
    Dialect = tuple[Profile | None, bool, bool, bool]

_PLAIN_TEXT = const(0x7C)
_REAL = const(0x05)
_VARIABLE_LENGTH = const(0x0D)

# How data is coded. All but the first two are the high nibble of an LVAR.
_AS_TEXT = const(0x0)
_AS_REAL = const(0x1)
_AS_BCD = const(0xC)
_AS_NEGATIVE_BCD = const(0xD)
_AS_BINARY = const(0xE)

_FUNCTIONS = ("instantaneous", "maximum", "minimum", "error")
_FUNCTION_SUFFIXES = ("", "_max", "_min", "_error")

# A meter sends the same headers each time. A board has more time than RAM, and keeps none.
_MOST_CACHED = const(1024)
_cache: dict[tuple, tuple] = {}


class Record:
    """A value with its meaning. docs/decoder.md describes the attributes."""

    key: str
    quantity: str
    unit: str
    function: str
    storage: int
    tariff: int
    subunit: int
    current: bool
    error: str | None
    is_number = False

    def __init__(self, header: bytes, data: bytes, dialect: "Dialect") -> None:
        (
            self.key,
            self.quantity,
            self.unit,
            self.function,
            self.storage,
            self.tariff,
            self.subunit,
            self.current,
            self.error,
            coding,
        ) = describe(header, dialect)
        if not self.error:
            try:
                self.text = self._read(data, coding, dialect[2])
                return
            except ValueError as error:
                self.error = str(error)
        self.text = data.hex().upper()  # with no value, the JSON shows the bytes

    def _read(self, data: bytes, coding: tuple, msb_first: bool) -> str:
        form, data_type, factor, exponent, variable = coding
        if data_type == "R":
            return data.hex().upper()
        if msb_first:
            data = bytes(reversed(data))
        if form == _AS_TEXT and data_type not in "TK":
            return values.text(data)
        if not data:
            raise ValueError("no data")
        if data_type in "TK":
            return _read_time(data, form, data_type, variable)
        if form == _AS_REAL:
            number, shift = values.real(data)
            exponent += shift
        elif form >= _AS_BINARY:
            number = values.integer(data, data_type)
        elif data_type == "I" and min(data) < 255:
            return values.hex_digits(data)  # with its leading zeros, and any of A to E
        else:
            number = -abs(values.bcd(data)) if form == _AS_NEGATIVE_BCD else values.bcd(data)
        self.is_number = data_type != "I"
        return values.decimal(number * factor, exponent)

    def value_text(self) -> str | None:
        """The value as plain text, or None if `error` says why there is none."""
        return None if self.error else self.text

    def value_json(self) -> str:
        """The value as JSON: an exact number, a string or null."""
        return self.text if self.is_number else values.to_json(self.value_text())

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
            error_json(self.error, self.text),
        )


def error_json(error: str | None, raw: str) -> str:
    """The JSON members that say what could not be read, and why; nothing if all is well."""
    if not error:
        return ""
    return ', "error": ' + values.to_json(error) + (raw and ', "raw": "%s"' % raw)


def _read_time(data: bytes, form: int, data_type: str, variable: bool) -> str:
    if form == _AS_BINARY:
        if data_type == "K":
            if len(data) == 4:
                return dates.summer_time(data)
        elif not variable:
            return dates.time_point(data)
        elif 2 <= len(data) <= 10:
            return dates.counted_time(data)
    raise ValueError("invalid date")


def describe(header: bytes, dialect: "Dialect") -> tuple:
    """All that a record's bytes from DIF to LVAR say, in the order that `Record` unpacks."""
    description = _cache.get((header, dialect))
    if not description:
        description = _describe(header, dialect)
        if not ON_MICROPYTHON:
            if len(_cache) >= _MOST_CACHED:
                _cache.clear()
            _cache[header, dialect] = description
    return description


def _describe(header: bytes, dialect: "Dialect") -> tuple:
    profile, text_first, msb_first, electricity = dialect
    dif, vif = header[0], skip_chain(header, 0)
    storage, tariff, subunit = dif >> 6 & 1, 0, 0
    for index, dife in enumerate(header[1:vif]):
        storage |= (dife & 15) << 4 * index + 1
        tariff |= (dife >> 4 & 3) << 2 * index
        subunit |= (dife >> 6 & 1) << index

    if header[vif] & 0x7F == _PLAIN_TEXT:
        chain, text = split_plain_text(header, vif, text_first)
    else:
        chain, text = header[vif : skip_chain(header, vif)], b""
    meaning = Meaning(
        profile.standard_chain(chain) if profile else chain,
        values.text(bytes(reversed(text)) if msb_first else text),
        electricity,
    )

    field = dif & 15
    form = _AS_REAL if field == _REAL else _AS_BINARY if field < 8 else _AS_BCD
    if field == _VARIABLE_LENGTH:
        form = header[-1] >> 4 if header[-1] >= 0xC0 else _AS_TEXT
    if form == _AS_TEXT and (meaning.exponent or meaning.factor > 1):
        meaning.unit = ""  # text cannot be scaled to it

    stem = meaning.name + _FUNCTION_SUFFIXES[dif >> 4 & 3] + meaning.qualifiers
    places = (("subunit", subunit), ("tariff", tariff), ("storage", storage))
    key, current = stem + "".join(["_%s_%d" % place for place in places if place[1]]), not storage
    if profile:
        key, current = profile.name(header, key, stem, places)
    return (
        key,
        meaning.quantity,
        meaning.unit,
        _FUNCTIONS[dif >> 4 & 3],
        storage,
        tariff,
        subunit,
        current,
        meaning.error,
        (form, meaning.type, meaning.factor, meaning.exponent, field == _VARIABLE_LENGTH),
    )


def more_records_follow(frame: bytes, key: bytes | None = None) -> bool:
    """Whether a reply ends in DIF 1F. It builds no records, and a bad frame gives False."""
    from umbus import Error, decode  # not at the top, as the package imports this module

    try:
        return decode(frame, key).more_records_follow
    except Error:
        return False
