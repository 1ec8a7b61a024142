"""Makes messages fit a broker's limit. Each may be gone through more than once."""

from binascii import hexlify

from umbus_logger.formats.telegrams import Telegrams
from umbus_logger.formats.text import json_name
from umbus_logger.store.readout import each_frame

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

_CUT_MARK = b', "cut": true}'
_CLOSERS = {ord("{"): b"}", ord("["): b"]"}
_QUOTE, _BACKSLASH, _COMMA = b'"\\,'
_VALUES = b', "values": {'
_ERROR = b', "error": "'
_TOO_LARGE = b"too large for the broker"
_UNITS = b'}, "units": {'
_RAW = b'}, "raw": ['
_END = b"]}"


class CutObject:
    """A JSON object up to the last member or item that fits, with "cut": true."""

    def __init__(self, pieces: "Iterable[bytes]", room: int) -> None:
        self._pieces = pieces
        self._room = room

    def __iter__(self) -> "Iterator[bytes]":
        length, closers = self._last_comma()
        if not length:
            yield b"{" + _CUT_MARK[2:]
            return
        for piece in self._pieces:
            yield piece[:length]
            length -= len(piece)
            if length <= 0:
                break
        yield closers + _CUT_MARK

    def _last_comma(self) -> tuple[int, bytes]:
        """Where it is, and what closes all but the outermost bracket there."""
        found, closers, at = (0, b""), b"", 0
        is_text = is_escaped = False
        for piece in self._pieces:
            for byte in piece:
                if at + len(closers) + len(_CUT_MARK) > self._room:
                    return found
                if is_text:
                    is_text = is_escaped or byte != _QUOTE
                    is_escaped = byte == _BACKSLASH and not is_escaped
                elif byte == _QUOTE:
                    is_text = True
                elif byte in _CLOSERS:
                    closers = _CLOSERS[byte] + closers
                elif byte == closers[0]:
                    closers = closers[1:]
                elif byte == _COMMA:
                    found = (at, closers[:-1])
                at += 1
        return found


class CutReading:
    """All its values if they fit. Else its telegrams if those do, and the first values."""

    def __init__(
        self, message: "Iterable[bytes]", readout: bytes, key: bytes | None, room: int
    ) -> None:
        self._message = message
        self._readout = readout
        self._key = key
        self._room = room
        self._head = b""
        self._count = 0  # of values
        self._has_raw = False

    def __iter__(self) -> "Iterator[bytes]":
        if not self._head:
            yield from self._plan()
        yield self._head
        yield from self._members(1)
        yield _UNITS
        yield from self._members(2)
        yield _RAW
        for index, frame in enumerate(each_frame(self._readout) if self._has_raw else ()):
            yield b'%s"%s"' % (b", " if index else b"", hexlify(frame).upper())
        yield _END

    def _plan(self) -> "Iterator[bytes]":
        """Yields only empty pieces, which let other tasks run."""
        pieces, head = iter(self._message), b""
        while _VALUES not in head:
            head += next(pieces)
            yield b""
        has_values = not (head.partition(_VALUES)[2] or next(pieces)).startswith(b"}")
        head, _, error = head.partition(_VALUES)[0].partition(_ERROR)
        head += _ERROR + _TOO_LARGE + (b"; " + error if error else b'"') + _VALUES
        room = self._room - len(head + _UNITS + _RAW + _END)
        raw_bytes = sum(2 * len(frame) + 4 for frame in each_frame(self._readout))
        count = count_beside_raw = 0
        for key, value, unit in self._fields() if has_values else ():
            room -= len(key) + len(value) + 6 + (len(key) + len(unit) + 6 if unit else 0)
            if room < 0:
                break
            count += 1
            count_beside_raw += room >= raw_bytes
            if count % 32 == 0:
                yield b""
        fits_raw = bool(count_beside_raw) or not count and room >= raw_bytes
        self._has_raw = fits_raw and (room < 0 or room >= raw_bytes)
        self._head, self._count = head, count_beside_raw if self._has_raw else count

    def _members(self, column: int) -> "Iterator[bytes]":
        separator = b""
        for _, field in zip(range(self._count), self._fields()):
            if field[column]:
                yield b'%s"%s": %s' % (separator, field[0], field[column])
                separator = b", "

    def _fields(self) -> "Iterator[tuple[bytes, bytes, bytes]]":
        """Each one's key, value and unit."""
        for telegram in Telegrams(self._readout, self._key):
            for key, value, unit in zip(telegram.keys, telegram.json_values(), telegram.units):
                yield key, value, json_name(unit) if unit else b""
