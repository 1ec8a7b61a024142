"""Names what a meter reports in its status byte, its error flags and its manufacturer block.

A layout brings along its profile's tables, as `flag_tables`. docs/profiles.md describes their rows.
"""

from umbus.cache import remembered
from umbus.decoding.layout import ITEM

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus.decoding import Telegram

    # Flags, each with whether it is a fault; and the part of a number that no flag stands for.
    Found = tuple[list[tuple[str, bool]], int]

_STATUS_FLAGS = (
    # the bits that matter, their value, the flag, whether it is a fault
    (0x03, 0x01, "busy", False),
    (0x03, 0x02, "application_error", True),
    (0x03, 0x03, "alarm", True),
    (0x04, 0x04, "power_low", True),
    (0x08, 0x08, "permanent_error", True),
    (0x10, 0x10, "temporary_error", True),
    (0x20, 0x20, "vendor_bit_5", False),
    (0x40, 0x40, "vendor_bit_6", False),
    (0x80, 0x80, "vendor_bit_7", False),
)
_VENDOR_STATUS_BITS = 0xE0
_STATUS_CODE_BITS = 0xFC  # the other bits tell the application's state on any meter
_NO_TABLES = (b"",) * 6


def add_status_flags(telegram: "Telegram", status: int) -> None:
    """Adds the flags that the standard gives a status byte."""
    for bits, value, flag, is_fault in _STATUS_FLAGS:
        if status & bits == value:
            telegram.add_flag(flag, is_fault)


def add_layout_flags(telegram: "Telegram") -> None:
    """Adds the flags and details that the telegram's layout has rules for."""
    layout, status = telegram.layout, telegram.status or 0
    tables = layout.flag_tables.split(ITEM) if layout.flag_tables else _NO_TABLES
    status_codes, status_bits, error_codes, error_bits, vendor_bits, block_bits = tables
    if status and status_codes:
        for flag in _row(status_codes, b"%02X" % (status & _STATUS_CODE_BITS)):
            telegram.add_flag(flag.decode())
    if status and status_bits:  # a bit that the profile names loses its standard name
        named = status ^ _add(telegram, _by_bits(status_bits, status))
        for bits, _, name, _ in _STATUS_FLAGS:
            if named & bits & _VENDOR_STATUS_BITS:
                telegram.flags.remove(name)
    for index in layout.error_fields:
        at, key = layout.offsets[index], layout.natural_keys[index]
        data = telegram.body[at : at + layout.formats[index].size]
        word = int.from_bytes(data, "big" if layout.kind[1] else "little")
        if word:
            table = vendor_bits if b"vendor" in key else error_codes or error_bits
            find = _by_codes if table and table is error_codes else _by_bits
            if _add(telegram, find(table, word)):  # what has no name is a fault all the same
                telegram.add_flag(*_flag(_row(table, key) or [b"error_flags"]))
    if layout.block_reader and (word := _read_block(telegram)):
        _add(telegram, _by_bits(block_bits, word))


def _read_block(telegram: "Telegram") -> int:
    """Adds the details of the manufacturer block, and returns the word for `block_bits`."""
    block, reader = telegram.manufacturer_data, telegram.layout.block_reader
    if reader == b"word":
        return block[0] | block[1] << 8 if len(block) == 2 else 0
    if reader == b"uh50":
        import umbus.decoding.uh50_block

        word, details = umbus.decoding.uh50_block.read_block(block)
    else:  # a function cannot be stored in a layout, so its profile has to be loaded
        from umbus.models import profile_of

        word, details = profile_of(telegram.layout.kind).read_block(block)
    telegram.details.update(details)
    return word


def _add(telegram: "Telegram", found: "Found") -> int:
    """Adds the flags that `_by_bits` or `_by_codes` has found, and returns what has no name."""
    for name, is_fault in found[0]:
        telegram.add_flag(name, is_fault)
    return found[1]


@remembered
def _by_bits(table: bytes, word: int) -> "Found":
    """Returns the flags of the bits that are set, and the bits that have no row."""
    flags, bit = [], 0
    while table and word >> bit:
        if word >> bit & 1 and (words := _row(table, b"%d" % bit)):
            flags.append(_flag(words))
            word ^= 1 << bit
        bit += 1
    return flags, word


def _by_codes(table: bytes, number: int) -> "Found":
    """Returns the flags whose codes add up to the number. If no codes do, returns what is left."""
    flags = []
    for line in table.strip().split(b"\n"):
        words = line.split()
        if int(words[0]) <= number:
            flags.append(_flag(words[1:]))
            number -= int(words[0])
    return [] if number else flags, number


def _flag(words: list[bytes]) -> tuple[str, bool]:
    return words[0].decode(), words[-1] != b"state"


def _row(table: bytes, name: bytes) -> list[bytes]:
    """Returns the words after `name` in the row that starts with it, or none."""
    start = table.find(b"\n%s " % name) + 1
    return table[start : table.find(b"\n", start)].split()[1:] if start else []
