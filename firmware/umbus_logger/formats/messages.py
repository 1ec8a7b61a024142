"""Writes a reading as JSON. It runs on a PC too, so that an export says the same."""

from binascii import hexlify

import umbus
from umbus_logger.formats.telegrams import INCOMPLETE, Telegrams, add_missing
from umbus_logger.formats.text import format_time, json_members, json_name, json_text, json_texts
from umbus_logger.store.readout import CUT_SHORT, each_frame, ending_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator, Sequence

    from umbus_logger.store.readout import Reading

_TIME = b'"%d-%02d-%02dT%02d:%02d:%02dZ"'
_MOST_MEMBERS_IN_ONE_PIECE = 20  # a full heap may have no gap for a telegram that has more
_MEMBERS_PER_PIECE = 6
_last_units: list = [None, b""]  # a telegram's keys, and the members that give their units


class ReadingMessage:
    """Gives a reading's message in pieces, since a whole one of 16 telegrams would fill a heap.

    It can be gone through several times. An empty piece is a chance to let other tasks run.
    """

    def __init__(
        self,
        reading: "Reading",
        logger_name: str,
        key: bytes | None,
        problem: str | None = None,
        name: str | None = None,
    ) -> None:
        """Prepares the message. With a `problem`, it decodes nothing. `name` is the place's."""
        self._name = name
        self._reading = reading
        self._logger_name = logger_name
        self._problem = problem
        self._telegrams = None if problem else Telegrams(reading.readout, key)
        self.header = self._telegrams.first if self._telegrams else umbus.Telegram()

    def __iter__(self) -> "Iterator[bytes]":
        telegram, telegrams = self.header, self._telegrams
        keys = telegram.keys
        if not telegrams or not 0 < len(keys) <= _MOST_MEMBERS_IN_ONE_PIECE:
            return self._pieces()
        # Most read-outs are one small telegram, whose message needs no passes and no generators.
        flags = telegram.flags + list(self._reading.time_flags)
        return iter((
            self._head(flags, telegram.faults, telegram.error),
            json_members(keys, telegram.json_values(), True),
            b'}, "units": {', _units_in_one_piece(telegram),
            b'}, "raw": ["', hexlify(telegrams.only_frame).upper(), b'"]}',
        ))  # fmt: skip

    def _pieces(self) -> "Iterator[bytes]":
        flags: list[str] = []
        faults: list[str] = []
        telegrams, problem = self._telegrams, self._problem
        for telegram in telegrams or ():
            add_missing(flags, telegram.flags)
            add_missing(faults, telegram.faults)
            problem = problem or telegram.error
            if telegram is not self.header:
                yield b""
        telegram = self.header  # lets go of the last one's layout
        if not telegrams and ending_of(self._reading.readout)[1] == CUT_SHORT:
            flags.append(INCOMPLETE)
        flags.extend(self._reading.time_flags)
        yield self._head(flags, faults, problem)
        yield from value_members(telegrams or ())
        yield b'}, "units": {'
        is_first = True
        for telegram in telegrams or ():
            for members in _unit_members(telegram):
                if members:
                    yield members if is_first else b", " + members
                    is_first = False
        opening = b'}, "raw": ["'
        for frame in telegrams.frames() if telegrams else each_frame(self._reading.readout):
            yield opening
            yield hexlify(frame).upper()
            opening = b'", "'
        yield b'"]}'

    def _head(self, flags: list[str], faults: list[str], problem: str | None) -> bytes:
        reading, header = self._reading, self.header
        time = b"null" if reading.time_s is None else format_time(_TIME, reading.time_s)
        # The parts are joined, since a format grows its result step by step, with garbage at each.
        # The address is cut from the read-out, since `reading.address()` is slow to make its str.
        return b"".join((
            b'{"logger": ', json_name(self._logger_name), b', "log": ', json_name(reading.log),
            b', "seq": %d' % reading.seq, b', "time": ', time,
            b', "name": ', json_text(self._name),
            b', "address": "', reading.readout[1 : 1 + reading.readout[0]],
            b'", "id": "%s"' % header.id.encode() if header.id else b'", "id": null',
            b', "manufacturer": ', json_name(header.manufacturer),
            b', "medium": ', json_name(header.medium),
            b', "flags": ', json_texts(flags) if flags else b"[]",
            b', "faults": ', json_texts(faults) if faults else b"[]",
            b', "error": ' + json_text(problem) if problem else b"", b', "values": {',
        ))  # fmt: skip


def _unit_members(telegram: "umbus.Telegram") -> "Iterable[bytes]":
    if len(telegram.keys) > _MOST_MEMBERS_IN_ONE_PIECE:
        return _members_in_pieces(telegram.keys, _units_json(telegram))
    return (_units_in_one_piece(telegram),)


def _units_in_one_piece(telegram: "umbus.Telegram") -> bytes:
    """Returns the members that give units. It keeps them, as most buses have runs of one kind."""
    keys = telegram.keys
    if keys is not _last_units[0]:  # telegrams of one layout share their `keys`
        _last_units[:] = [keys, json_members(keys, _units_json(telegram), True)]
    return _last_units[1]


def _units_json(telegram: "umbus.Telegram") -> list[bytes]:
    return [json_name(unit) if unit else b"" for unit in telegram.units]


def value_members(telegrams: "Iterable[umbus.Telegram]") -> "Iterator[bytes]":
    """Yields what stands between the braces of a JSON object of values by key."""
    is_first = True
    for telegram in telegrams:
        keys = telegram.keys
        if len(keys) <= _MOST_MEMBERS_IN_ONE_PIECE:
            yield json_members(keys, telegram.json_values(), is_first)
            is_first = is_first and not keys
        else:
            for members in _members_in_pieces(keys, telegram.json_values()):
                yield members if is_first else b", " + members
                is_first = False


def _members_in_pieces(keys: "Sequence[bytes]", values: "Sequence[bytes]") -> "Iterator[bytes]":
    for start in range(0, len(keys), _MEMBERS_PER_PIECE):
        end = start + _MEMBERS_PER_PIECE
        yield json_members(keys[start:end], values[start:end], True)


def reading_json(
    reading: "Reading",
    logger_name: str,
    key: bytes | None,
    problem: str | None = None,
    name: str | None = None,
) -> tuple[str | None, list[bytes]]:
    """Returns the meter's id, and the whole message in pieces."""
    message = ReadingMessage(reading, logger_name, key, problem, name)
    return message.header.id, list(message)
