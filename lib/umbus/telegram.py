"""A reply's content, by its CI field: the records, and the JSON of the whole."""

import gc
import sys

from umbus import errors, header, records, values, vif

if False:  # only for the type checker; unlike TYPE_CHECKING, this leaves nothing in the .mpy
    from collections.abc import Callable, Iterator

const = int  # see values.py

_DATA_OFFSET = const(7)
_MSB_FIRST_CI = const(0x76)
_FIXED_SIZE = const(16)

HEADER = ("id", "manufacturer", "version", "medium", "access_number", "status")

# What CI 70 reports.
_ERRORS = """
00 unspecified,unknown_ci,buffer_overflow,too_many_records,cut_short,too_many_difes,too_many_vifes
08 busy,too_many_readouts
10 unfinished,no_function,no_data,routing,access_denied,bad_parameter,bad_size,bad_structure
20*3 security
"""

Record = records.Record

if sys.implementation.name != "micropython":
    from umbus.cpython import Record, join  # type: ignore[assignment]
else:

    def join(items: "Callable[[], Iterator[str]]") -> str:
        """`"".join(items())`, for up to 27 KB of text in a heap that cannot hold that twice.

        `bytes` takes the room that `len` asks for in one piece, and `str` shares it.
        """

        size = 0
        for text in items():
            gc.collect()  # else what stays lands amid garbage, and splits the free heap
            size += len(text.encode())
        gc.collect()

        class Text:
            def __len__(self) -> int:
                return size

            def __iter__(self) -> "Iterator[int]":
                for text in items():
                    gc.collect()
                    yield from text.encode()

        return str(bytes(Text()), "utf-8")

    gc.collect()  # the garbage of importing, for the same reason


class Telegram(header.Header):
    """One frame, or a whole read-out. docs/decoder.md describes the attributes."""

    error: str | None = None
    more_records_follow = False
    manufacturer_data = raw = _body = b""
    _marks: bytes | bytearray = b""
    _records: list[Record] | None = None
    _refine: "Callable[[Record, int], None] | None" = None  # a profile's say on each record

    def __init__(self) -> None:
        self.flags, self.faults = [], []
        self.details: dict[str, str | int] = {}

    def _read(self, ci: int, data: bytes, key: bytes | None) -> None:
        """Takes what follows the CI field. At a ValueError, `raw` is what could not be read."""
        size = 4 if ci in b"\x6e\x74\x7a" else 12 if ci in b"\x6f\x72\x75\x76" else 0
        self.raw = data[size:]
        if size:
            if len(data) < size:
                raise errors.DecodeError("offset 7: header needs %d bytes" % size)
            data = data[:size]
            if ci == _MSB_FIRST_CI:
                turned = values.reverse(data)  # for the id, manufacturer and configuration
                data = turned[8:] + turned[6:8] + data[6:10] + turned[:2]
            self._read_header(data)
            if data[-1]:
                from umbus import security

                self.raw = security.decrypt(data, self.raw, key)
        elif ci in b"\x73\x77" and len(data) == _FIXED_SIZE:
            self.raw = self._read_fixed(ci, data)
        elif ci not in b"\x70\x71\x78":
            raise ValueError("offset 6: unknown CI %02X" % ci)

        body = self._body = self.raw
        if ci in b"\x6e\x6f\x70":
            self._flag("application_error")
            raise ValueError("application error " + vif.look_up(_ERRORS, sum(body[:1]))[0])
        if ci in b"\x71\x74\x75":
            self.details["alarm"] = values.to_hex(body)
            if any(body):
                self._flag("alarm")
        else:
            self._marks, end, error, text_first = records.walk(body)
            self._dialect = (text_first, ci == _MSB_FIRST_CI, self.medium == "electricity")
            body = self.raw = body[end:]
            if error:
                raise ValueError("offset %d: %s" % (_DATA_OFFSET + size + end, error))
            self.more_records_follow, self.manufacturer_data = body[:1] == b"\x1f", body[1:]
        self.raw = b""

    @property
    def records(self) -> list[Record]:
        """The records in wire order, which are built only now."""
        if self._records is None:
            self._records = list(self._build({}))
        return self._records

    def _build(self, taken: dict[str, int]) -> "Iterator[Record]":
        """One record at a time. A key that is `taken` gets a number, and `taken` counts them."""
        body, marks = self._body, iter(self._marks)
        for start, data, end in zip(marks, marks, marks):
            record = Record(body[start:data], body[data:end], self._dialect)
            if self._refine:
                self._refine(record, start)
            key = record.key
            while record.key in taken:
                taken[key] += 1
                record.key = "%s_%d" % (key, taken[key])
            taken[record.key] = 1
            yield record

    def to_json(self) -> str:
        """The telegram as one line of JSON, the same under both interpreters."""
        return join(self._json)

    def _json(self) -> "Iterator[str]":
        yield (
            '{%s, "flags": [%s], "manufacturer_data": "%s", "more_records_follow": %s, "records": ['
            % (
                _members([(name, getattr(self, name)) for name in HEADER]),
                ", ".join(map(values.to_json, self.flags)),
                values.to_hex(self.manufacturer_data),
                values.to_json(self.more_records_follow),
            )
        )
        separator = ""
        # Records that nobody has asked for are not kept: 126 of them would fill a board's heap.
        for record in self._records or self._build({}):
            yield separator + record.to_json()
            separator = ", "
        yield "]"
        if self.details:
            yield ', "details": {%s}' % _members(sorted(self.details.items()))
        if self.error:
            yield ', "error": "%s", "raw": "%s"' % (self.error, values.to_hex(self.raw))
        yield "}"


def _members(items: list) -> str:
    return ", ".join(['"%s": %s' % (name, values.to_json(value)) for name, value in items])
