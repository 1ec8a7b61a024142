"""A decoded telegram, and its JSON."""

from io import StringIO

from umbus.records import Record, error_json
from umbus.runtime import ON_MICROPYTHON, const
from umbus.values import to_json

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus.layout import Layout
    from umbus.records import Dialect

_JSON_BYTES_A_RECORD = const(220)


class Telegram:
    """One frame, or a whole read-out. docs/decoder.md describes the attributes."""

    id: str | None = None
    manufacturer: str | None = None
    version: int | None = None
    medium: str | None = None
    access_number: int | None = None
    status: int | None = None
    manufacturer_data = b""
    more_records_follow = False
    error: str | None = None
    raw = b""

    # What the records are built from, once they are asked for.
    layout: "Layout | None" = None
    dialect: "Dialect"
    built: list[Record] | None = None

    def __init__(self) -> None:
        self.flags: list[str] = []
        self.faults: list[str] = []
        self.details: dict[str, str | int] = {}

    def add_flag(self, name: str, is_fault: bool = True) -> None:
        """Notes a flag, once however often it is reported."""
        if name not in self.flags:
            self.flags.append(name)
            if is_fault:
                self.faults.append(name)

    @property
    def records(self) -> list[Record]:
        """The records, in wire order."""
        if self.built is None:
            self.built = list(self.read_records({}))
        return self.built

    def read_records(self, taken: dict[str, int]) -> "Iterator[Record]":
        """Builds one record at a time, numbering a key that is in `taken`, which counts them."""
        if not self.layout:
            return
        body, marks, dialect = self.layout.body, iter(self.layout.marks), self.dialect
        records: Iterator[Record] = (
            Record(body[start:data], body[data:end], dialect)
            for start, data, end in zip(marks, marks, marks)
        )
        for record in dialect[0].refine(records, self) if dialect[0] else records:
            key = record.key
            while record.key in taken:
                taken[key] += 1
                record.key = "%s_%d" % (key, taken[key])
            taken[record.key] = 1
            yield record

    def to_json(self) -> str:
        """The telegram as one line of JSON, the same under both interpreters."""
        # A frame can hold 126 records and give 27 KB of text. In a small heap that only fits if
        # the room is taken in one piece beforehand, and the records are not all kept.
        count = len(self.layout.marks) // 3 if self.layout else 0
        out = StringIO(count * _JSON_BYTES_A_RECORD + 512) if ON_MICROPYTHON else StringIO()  # type: ignore[arg-type]
        out.write("{")
        for name in ("id", "manufacturer", "version", "medium", "access_number", "status"):
            out.write('"%s": %s, ' % (name, to_json(getattr(self, name))))
        out.write(
            '"flags": [%s], "manufacturer_data": "%s", "more_records_follow": %s, "records": ['
            % (
                ", ".join(map(to_json, self.flags)),
                self.manufacturer_data.hex().upper(),
                to_json(self.more_records_follow),
            )
        )
        separator = ""
        for record in self.built or self.read_records({}):
            out.write(separator + record.to_json())
            separator = ", "
        out.write("]")
        if self.details:
            members = [
                '"%s": %s' % (name, to_json(value)) for name, value in sorted(self.details.items())
            ]
            out.write(', "details": {%s}' % ", ".join(members))
        out.write(error_json(self.error, self.raw.hex().upper()) + "}")
        return out.getvalue()
