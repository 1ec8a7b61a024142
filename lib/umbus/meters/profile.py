"""Answers the decoder's questions from a profile's tables. Only the profiles import this module."""

from umbus.structure import skip_chain

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Container

    from umbus.telegram import Telegram
    from umbus.vif import Meaning

_EXTENDED = 0x80
_FIRST_TABLE_VIF = 0xFB  # from here on, what follows a VIF is no standard VIFE
_LAST_PLAIN_DIF = 0x0F  # instantaneous, in storage 0 and with no DIFE
_VENDOR_STATUS_BITS = (5, 6, 7)


def _status_word(block: bytes) -> tuple[int, dict]:
    return int.from_bytes(block, "little") if len(block) == 2 else 0, {}


class Profile:
    """What one model means beyond the standard. docs/profiles.md describes each table.

    The long tables are text, because a dict of strings takes several times the RAM. Only
    `add_state` and the corrections run for each telegram; the rest goes into its layout.
    """

    def __init__(
        self,
        *,
        versions: "Container[int]",
        media: tuple[str, ...],
        names: str = "",
        words: tuple[tuple[str, str], ...] = (),
        places: tuple[tuple[str, int, int, str], ...] = (),
        pairs: tuple[tuple[range, str, str], ...] = (),
        vifes: dict[int, int] | None = None,
        status_bits: str = "",
        error_bits: str = "",
        block_bits: str = "",
        read_block: "Callable[[bytes], tuple[int, dict]]" = _status_word,
        correct: "Callable[[str, str], str] | None" = None,
        correct_if: "Callable[[str], bool] | None" = None,
    ) -> None:
        self._versions, self._media = versions, media
        self._names, self._words, self._places, self._pairs = names, words, places, pairs
        self._vifes = vifes or {}
        self._status_bits, self._error_bits = _Bits(status_bits), _Bits(error_bits)
        self._block_bits = _Bits(block_bits)
        self._read_block, self._correct, self._correct_if = read_block, correct, correct_if

    def covers(self, version: int, medium: str) -> bool:
        """Whether it is for this model."""
        return version in self._versions and medium in self._media

    def standard_header(self, header: bytes) -> bytes:
        """A record's header with the standard's VIFE in the place of the vendor's."""
        if header[-1] not in self._vifes or skip_chain(header, 0) != len(header) - 2:
            return header
        if not _EXTENDED <= header[-2] < _FIRST_TABLE_VIF:
            return header
        return header[:-1] + bytes((self._vifes[header[-1]],))

    def paired_names(self, body: bytes, starts: bytes) -> dict[int, str]:
        """The names of records that only their order tells apart, by where they start."""
        names = {}
        for vifs, first, second in self._pairs:
            found = [at for at in starts if body[at] <= _LAST_PLAIN_DIF and body[at + 1] in vifs]
            if len(found) == 2:  # a lone one could be either, and keeps the standard's name
                names[found[0]], names[found[1]] = first, second
        return names

    def name(self, header: bytes, key: str, meaning: "Meaning") -> tuple[str, bool]:
        """The name for the standard's `key`, and whether the profile knows it to be current."""
        row = _row(self._names, "%02X%02X" % (header[0], header[1])) or _row(self._names, key)
        if row:
            return row[0], "current" in row[1:]
        row = _row(self._names, meaning.stem)
        name = row[0] if row else meaning.stem
        for standard, true in self._words:
            name = name.replace(standard, true)
        for kind, number in meaning.places():
            word = self._place_word(kind, number)
            if word not in meaning.stem.split("_"):  # a tariff that means "max" is not said twice
                name += "_" + word
        return name, False

    def correction(self, key: str) -> "Callable[[str], str] | None":
        """What makes a record's text right, if this record needs that."""
        correct = self._correct
        if not correct or self._correct_if and not self._correct_if(key):
            return None
        return lambda text: correct(key, text)

    def add_state(self, telegram: "Telegram") -> None:
        """Adds the flags and details of the status byte, the error flags and the vendor's block."""
        if status := telegram.status:
            for bit in _VENDOR_STATUS_BITS:
                if status >> bit & 1 and self._status_bits.row(bit):
                    telegram.flags.remove("vendor_bit_%d" % bit)
            self._status_bits.add_flags(telegram, status)
        for word in telegram.layout.error_words(telegram.body):
            self._error_bits.add_flags(telegram, word)
        word, details = self._read_block(telegram.manufacturer_data)
        self._block_bits.add_flags(telegram, word)
        telegram.details.update(details)

    def _place_word(self, kind: str, number: int) -> str:
        for place_kind, first, last, pattern in reversed(self._places):  # the last row wins
            if place_kind == kind and first <= number <= last:
                return pattern.format(number - first + 1)
        return "%s_%d" % (kind, number)


def _row(table: str, key: object) -> list[str]:
    """The words after `key` in the table's row that starts with it, or none."""
    start = table.find("\n%s " % key) + 1 if table else 0
    return table[start : table.find("\n", start)].split()[1:] if start else []


class _Bits:
    """A table of flags. It keeps the rows that were needed, as a bit tends to stay set."""

    def __init__(self, table: str) -> None:
        self._table = table
        self._rows: dict[int, list[str]] = {}

    def row(self, bit: int) -> list[str]:
        if bit not in self._rows:
            self._rows[bit] = _row(self._table, bit)
        return self._rows[bit]

    def add_flags(self, telegram: "Telegram", word: int) -> None:
        bit = 0
        while word:
            if word & 1 and (row := self.row(bit)):
                telegram.add_flag(row[0], "state" not in row[1:])
            word, bit = word >> 1, bit + 1
