"""A decoded reply: its header, and its values by way of their layout."""

from umbus.layout import Layout
from umbus.records import Record

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

HEADER = ("id", "manufacturer", "version", "medium", "access_number", "status")


class Telegram:
    """One frame. docs/decoder.md describes the attributes; those here are for what it lacks."""

    id: str | None = None
    manufacturer: str | None = None
    version: int | None = None
    medium: str | None = None
    access_number: int | None = None
    status: int | None = None
    error: str | None = None
    more_records_follow = False
    manufacturer_data = raw = b""
    body = b""  # what follows the header, in the clear
    layout = Layout(b"", (0, False, None, None, 0), lambda value: value)  # has no fields
    keys: "Sequence[bytes]" = ()
    _records: list[Record] | None = None

    def __init__(self, keep: "Callable" = list) -> None:
        """`keep` makes `records` of a generator."""
        self.flags: list[str] = []
        self.faults: list[str] = []
        self.details: dict[str, str | int] = {}
        self._keep = keep

    def add_flag(self, name: str, is_fault: bool = True) -> None:
        if name not in self.flags:
            self.flags.append(name)
            if is_fault:
                self.faults.append(name)

    @property
    def units(self) -> "Sequence[str]":
        return self.layout.units

    @property
    def current(self) -> "Sequence[int]":
        return self.layout.current

    @property
    def records(self) -> list[Record]:
        """The records in wire order and then the derived ones, which are built only now."""
        if self._records is None:
            self._records = self._keep(self.record(index) for index in range(len(self.keys)))
        return self._records

    def record(self, index: int) -> Record:
        """One record, built anew."""
        record = Record(self.layout, self.body, index, self.keys[index].decode())
        source = self.layout.source(index)
        if source != index:
            record.source = self.keys[source].decode()
        return record

    def labels(self) -> list[str]:
        """Each record's label, in the order of `keys`. They are worked out anew for each call."""
        from umbus.labels import Labeller

        return list(map(Labeller(self.layout).label, range(len(self.keys)), self.keys))

    def error_of(self, index: int) -> str | None:
        """As `record(index).error`, at a fraction of its cost."""
        return self.layout.error_of(self.body, index)

    def json_value(self, index: int) -> bytes:
        """One record's value as JSON."""
        return self.layout.json_values(self.body, (index,))[0]

    def json_values(self) -> list[bytes]:
        """Each record's value as JSON, in the order of `keys`."""
        return self.layout.json_values(self.body, range(len(self.keys)))

    def to_json(self) -> str:
        """The telegram as one line of JSON, the same under both interpreters."""
        import umbus.json_text

        return umbus.json_text.telegram(self, self._records)
