"""Names what a meter reports in its status byte, its error flags and its manufacturer block.

A layout brings along its profile's tables, as `flag_tables`. docs/profiles.md describes their rows.
"""

from umbus.decoding.layout import ITEM

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus.decoding import Telegram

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
    named = status ^ _add_bits(telegram, status_bits, status)
    for bits, _, name, _ in _STATUS_FLAGS:
        if named & bits & _VENDOR_STATUS_BITS:
            telegram.flags.remove(name)
    for index in layout.error_fields:
        at, key = layout.offsets[index], layout.natural_keys[index]
        data = telegram.body[at : at + layout.formats[index].size]
        word = int.from_bytes(data, "big" if layout.kind[1] else "little")
        table = vendor_bits if b"vendor" in key else error_codes or error_bits
        add = _add_codes if table and table is error_codes else _add_bits
        if word and add(telegram, table, word):  # what has no name is a fault all the same
            _add_row(telegram, _row(table, key) or [b"error_flags"])
    if layout.block_reader:
        _add_bits(telegram, block_bits, _read_block(telegram))


def _read_block(telegram: "Telegram") -> int:
    """Adds the details of the manufacturer block, and returns the word for `block_bits`."""
    block, reader = telegram.manufacturer_data, telegram.layout.block_reader
    if reader == b"word":
        return block[0] | block[1] << 8 if len(block) == 2 else 0
    if reader == b"uh50":
        from umbus.decoding.uh50_block import read_block

        word, details = read_block(block)
    else:  # a function cannot be stored in a layout, so its profile has to be loaded
        from umbus.models import profile_of

        word, details = profile_of(telegram.layout.kind).read_block(block)
    telegram.details.update(details)
    return word


def _add_bits(telegram: "Telegram", table: bytes, word: int) -> int:
    """Adds the flags of the bits that are set. Returns the bits that have no row."""
    bit = 0
    while table and word >> bit:
        if word >> bit & 1 and (found := _row(table, b"%d" % bit)):
            _add_row(telegram, found)
            word ^= 1 << bit
        bit += 1
    return word


def _add_codes(telegram: "Telegram", table: bytes, number: int) -> int:
    """Adds the flags whose codes add up to the number. If no codes do, returns what is left."""
    rows = []
    for line in table.strip().split(b"\n"):
        found = line.split()
        if int(found[0]) <= number:
            rows.append(found[1:])
            number -= int(found[0])
    for found in () if number else rows:
        _add_row(telegram, found)
    return number


def _add_row(telegram: "Telegram", words: list[bytes]) -> None:
    telegram.add_flag(words[0].decode(), words[-1] != b"state")


def _row(table: bytes, name: bytes) -> list[bytes]:
    """Returns the words after `name` in the row that starts with it, or none."""
    start = table.find(b"\n%s " % name) + 1
    return table[start : table.find(b"\n", start)].split()[1:] if start else []
