"""A record with all that is known of it, and whether a reply promises more records."""

from umbus import frame as frames
from umbus import structure, values
from umbus.errors import Error

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus.layout import Layout


def more_records_follow(frame: bytes, key: bytes | None = None) -> bool:
    """Whether a reply ends in DIF 1F. It works out no layout, and a bad frame gives False."""
    try:
        frame = frames.checked(frame)
        if not frames.is_reply(frame):
            return False
        _, content, header, body = frames.split(frame)
        body = frames.decrypted(header, body, key)
    except (Error, ValueError):
        return False
    return content == "records" and structure.promises_more(body)


class Record:
    """A value with its meaning. docs/decoder.md describes the attributes."""

    source: str | None = None

    def __init__(self, layout: "Layout", body: bytes, index: int, key: str) -> None:
        meaning, form, at = (
            layout.meaning(body, index),
            layout.formats[index],
            layout.offsets[index],
        )
        self._layout, self._index = layout, index
        self.key, self.current = key, bool(layout.current[index])
        self.quantity, self.unit, self.function = meaning.quantity, meaning.unit, meaning.function
        self.storage, self.tariff, self.subunit = meaning.storage, meaning.tariff, meaning.subunit
        self.error: str | None = None
        try:
            self._text, self.is_number = form.read(body, at, form).decode(), form.is_number
        except ValueError as error:
            self.error, self.is_number = meaning.error or str(error), False
            self._text = values.to_hex(body[at : at + form.size])

    @property
    def label(self) -> str:
        from umbus.labels import Labeller

        return Labeller(self._layout).label(self._index, self.key.encode())

    def value_text(self) -> str | None:
        """The value as plain text, or None if `error` says why there is none."""
        return None if self.error else self._text

    def value_json(self) -> str:
        """The value as JSON: an exact number, a string or null."""
        return self._text if self.is_number else values.to_json(self.value_text())

    def to_json(self) -> str:
        """The record as a JSON object."""
        import umbus.json_text

        return umbus.json_text.record(self, self._text)
