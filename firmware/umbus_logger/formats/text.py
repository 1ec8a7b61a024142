"""Writes JSON, topics and times as UTF-8. A board makes `bytes` several times as fast as `str`."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator, Sequence

_PIECE_BYTES = 400
_MOST_NAMES = 48
_JSON_MARKS = '"\\'
_TOPIC_MARKS = "/+#%"

_quoted_names: dict = {}


def quote(text: str | None) -> str:
    """Returns a JSON string. The two interpreters' `json.dumps` differ in what they escape."""
    return json_text(text).decode()


def json_text(text: str | None) -> bytes:
    if text is None:
        return b"null"
    data = text.encode()
    # The quick test for plain ASCII: `repr` adds only b and two quotes to it.
    if len(b"%r" % data) > len(data) + 3 or b'"' in data:
        data = _escape(text, _JSON_MARKS, "\\u%04x")
    return b'"' + data + b'"'


def json_name(name: str | None) -> bytes:
    """Does what `json_text` does, faster for the few texts that recur, such as units."""
    quoted = _quoted_names.get(name)
    if quoted is None:
        if len(_quoted_names) >= _MOST_NAMES:
            _quoted_names.clear()
        quoted = _quoted_names[name] = json_text(name)
    return quoted


def json_texts(texts: "Iterable[str]") -> bytes:
    return b"[%s]" % b", ".join([json_text(text) for text in texts])


def json_members(keys: "Sequence[bytes]", values: "Sequence[bytes]", is_first: bool) -> bytes:
    """Returns members of an object. Keys are not escaped, and an empty value leaves its key out."""
    parts = [b', "', b"", b'": ', b""] * len(keys)
    at = index = 0
    for value in values:
        if value:
            parts[at + 1] = keys[index]
            parts[at + 3] = value
            at += 4
        index += 1
    del parts[at:]
    if is_first and at:
        parts[0] = b'"'
    return b"".join(parts)


def json_items(items: "Iterable[bytes]") -> "Iterator[bytes]":
    """Yields items with commas between them, in pieces that are small enough to find room."""
    piece = separator = b""
    for item in items:
        piece += separator + item
        separator = b", "
        if len(piece) >= _PIECE_BYTES:
            yield piece
            piece = b""
    yield piece


def topic(logger_name: str, *levels: str) -> str:
    """Returns an MQTT topic, in which each name stays one level whatever it holds."""
    return b"/".join([b"umbus"] + [topic_level(name) for name in (logger_name,) + levels]).decode()


def topic_level(name: str) -> bytes:
    return _escape(name, _TOPIC_MARKS, "%%%02X")


def iso_time(utc_s: int | None) -> str | None:
    return None if utc_s is None else format_time(b"%d-%02d-%02dT%02d:%02d:%02dZ", utc_s).decode()


def format_time(pattern: bytes, utc_s: int) -> bytes:
    """Fills `pattern` with year to second. `time.gmtime` would count from 2000 on some boards."""
    days, second = divmod(utc_s, 86400)  # once, since on a board this number is a slow long one
    # Counted from 1968-03-01, so that a leap day ends its year. Right until 2100.
    quarter_days = 4 * (days + 671) + 3
    fifth_days = quarter_days % 1461 // 4 * 5 + 2  # since 1 March; five months have 153 days
    month = fifth_days // 153
    year, month = 1968 + quarter_days // 1461 + (month > 9), (month + 2) % 12 + 1
    day = fifth_days % 153 // 5 + 1
    return pattern % (year, month, day, second // 3600, second // 60 % 60, second % 60)


def _escape(text: str, marks: str, pattern: str) -> bytes:
    """Escapes `marks` and control characters. Brokers drop a client with those in a topic."""
    data = text.encode()
    if data and (min(data) < 0x20 or max(data) > 0x7E or _has_any(text, marks)):
        letters = [
            pattern % ord(c) if c in marks or c < " " or "\x7f" <= c <= "\x9f" else c for c in text
        ]
        return "".join(letters).encode()
    return data


def _has_any(text: str, marks: str) -> bool:
    for mark in marks:
        if mark in text:
            return True
    return False
