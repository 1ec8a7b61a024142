"""The telegrams of a read-out as one."""

from umbus.records import Record
from umbus.telegram import HEADER, Telegram

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Sequence


class Readout(Telegram):
    """Has the first header and the first error. With no one layout, it answers from its records."""

    def __init__(self, pages: "Iterable[Telegram]") -> None:
        super().__init__()
        keys: list[bytes] = []
        for page in pages:
            for name in HEADER + ("error",):
                if getattr(self, name) is None:
                    setattr(self, name, getattr(page, name))
            for flag in page.flags:
                self.add_flag(flag, flag in page.faults)
            keys.extend(page.keys)
            self.records.extend(page.records)
            self.details.update(page.details)
            self.manufacturer_data += page.manufacturer_data
            self.more_records_follow = page.more_records_follow
            self.raw += page.raw
        self.keys = tuple(keys)

    @property
    def units(self) -> "Sequence[str]":
        return [record.unit for record in self.records]

    @property
    def current(self) -> "Sequence[int]":
        return [record.current for record in self.records]

    def record(self, index: int) -> Record:
        return self.records[index]

    def labels(self) -> list[str]:
        return [record.label for record in self.records]

    def error_of(self, index: int) -> str | None:
        return self.records[index].error

    def json_value(self, index: int) -> bytes:
        return self.records[index].value_json().encode()

    def json_values(self) -> list[bytes]:
        return [record.value_json().encode() for record in self.records]
