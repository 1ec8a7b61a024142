"""A profile's tables, and the flags that it gives a telegram. It loads only when met."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Container

    from umbus.formats import Reader
    from umbus.telegram import Telegram
    from umbus.values import Format
    from umbus.vif import Meaning

    # A derived record's key, quantity, exponent and unit.
    Derivation = tuple[str, str, int, str]

THERMAL = ("heat_return", "heat_flow", "cooling_return", "cooling_flow", "heat_cooling")
ELECTRICITY = ("electricity",)

_VENDOR_STATUS_BITS = 0xE0
_STATUS_CODE_BITS = 0xFC  # the others tell the application's state on any meter
_MOST_REMEMBERED = 6


class Profile:
    """What one model means beyond the standard. docs/profiles.md describes each table.

    The long tables are text, because a dict of strings takes several times the RAM. Only
    `add_state` and the corrections run for each telegram. profile_rules.py works the rest into
    its layout, and labels.py reads the labels.
    """

    def __init__(
        self,
        *,
        media: tuple[str, ...],
        versions: "Container[int]" = range(256),
        labels: str = "",
        combined_labels: str = "",
        traits: str = "",
        derived: "str | Callable[[Meaning], Derivation | None]" = "",
        signs: str = "",
        names: str = "",
        words: tuple[tuple[str, str], ...] = (),
        places: tuple[tuple[str, int, int, str], ...] = (),
        pairs: tuple[tuple[range, str, str], ...] = (),
        vifes: dict[int, int] | None = None,
        status_bits: str = "",
        status_codes: str = "",
        error_bits: str = "",
        error_codes: str = "",
        vendor_bits: str = "",
        block_bits: str = "",
        read_block: "Callable[[bytes], tuple[int, dict]] | None" = None,
        correct: "Callable[[str, str], str] | None" = None,
    ) -> None:
        self._versions, self._media = versions, media
        self.labels, self.combined_labels = labels, combined_labels
        self.traits, self.derived, self.signs = traits, derived, signs
        self.names, self.words, self.places, self.pairs = names, words, places, pairs
        self.vifes = vifes or ()
        self._status_bits, self._status_codes = status_bits, status_codes
        self._error_bits, self._error_codes = error_bits, error_codes
        self._vendor_bits, self._block_bits, self._read_block = vendor_bits, block_bits, read_block
        self.correct = correct
        self._found: dict[tuple, list[list[str]]] = {}  # as a bit tends to stay set

    def covers(self, version: int, medium: str) -> bool:
        """Whether it is for this model."""
        return version in self._versions and medium in self._media

    def add_state(self, telegram: "Telegram") -> None:
        """Adds the flags and details of the status byte, the error flags and the vendor's block."""
        status, layout, block = telegram.status, telegram.layout, telegram.manufacturer_data
        if status and self._status_codes:
            for flag in row(self._status_codes, "%02X" % (status & _STATUS_CODE_BITS)):
                telegram.add_flag(flag)
        if status and self._status_bits:
            for bit, *_ in self._add_flags(telegram, self._status_bits, status):
                if 1 << int(bit) & _VENDOR_STATUS_BITS:
                    telegram.flags.remove("vendor_bit_" + bit)
        for index in layout.error_fields:
            if word := layout.error_word(telegram.body, index):
                key = layout.natural_keys[index]
                table = self._error_codes or self._error_bits
                self._add_flags(
                    telegram, self._vendor_bits if b"vendor" in key else table, word, key
                )
        if self._read_block:
            word, details = self._read_block(block)
            telegram.details.update(details)
        else:
            word = block[0] | block[1] << 8 if len(block) == 2 else 0
        if word and self._block_bits:
            self._add_flags(telegram, self._block_bits, word)

    def _add_flags(
        self, telegram: "Telegram", table: str, word: int, key: bytes = b""
    ) -> list[list[str]]:
        """Returns the rows of the flags. `key` is that of the record, if the word is one."""
        rows = self._found.get((table, word, key))
        if rows is None:
            if len(self._found) >= _MOST_REMEMBERED:
                self._found.clear()
            rows, rest = (_codes if table and table is self._error_codes else _bits)(table, word)
            if rest and key:  # what has no name is a fault all the same
                rows.append([""] + (row(table, key.decode()) or ["error_flags"]))
            self._found[table, word, key] = rows
        for found in rows:
            telegram.add_flag(found[1], found[-1] != "state")
        return rows


def row(table: str, name: str) -> list[str]:
    """The words after `name` in the table's row that starts with it, or none."""
    start = table.find("\n%s " % name) + 1 if name in table else 0  # the test makes no garbage
    return table[start : table.find("\n", start)].split()[1:] if start else []


def negating(read: "Reader") -> "Reader":
    """Makes a number negative, unless it is so already."""

    def read_negative(body: bytes, start: int, form: "Format") -> bytes:
        amount = read(body, start, form).lstrip(b"-")
        return amount if amount == b"0" else b"-" + amount

    return read_negative


def _bits(table: str, word: int) -> tuple[list[list[str]], int]:
    """The rows of the bits that are set, and the bits that have no row."""
    rows, bit = [], 0
    while table and word >> bit:
        if word >> bit & 1 and (found := row(table, str(bit))):
            rows.append([str(bit)] + found)
            word ^= 1 << bit
        bit += 1
    return rows, word


def _codes(table: str, number: int) -> tuple[list[list[str]], int]:
    """The rows whose codes add up to the number, greatest first; or none, and 1."""
    rows = []
    for line in table.strip().split("\n"):
        found = line.split()
        if int(found[0]) <= number:
            rows.append(found)
            number -= int(found[0])
    return ([], 1) if number else (rows, 0)
