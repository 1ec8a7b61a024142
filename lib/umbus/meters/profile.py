"""Holds a profile's tables, and finds the rows of a table that are about a key."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Container

    from umbus.analysis.meaning import Meaning

    # A derived record's key, quantity, exponent and unit.
    Derivation = tuple[str, str, int, str]

THERMAL = ("heat_return", "heat_flow", "cooling_return", "cooling_flow", "heat_cooling")
ELECTRICITY = ("electricity",)

_PLACE, _PHASE, _LONE, _VENDOR = range(1, 5)
# The words that begin a part of their own.
_MARKS = {
    b"subunit": _PLACE,
    b"tariff": _PLACE,
    b"storage": _PLACE,
    b"l1": _PHASE,
    b"l2": _PHASE,
    b"l3": _PHASE,
    b"max": _LONE,
    b"min": _LONE,
    b"error": _LONE,
    b"forward": _LONE,
    b"backward": _LONE,
    b"vendor": _VENDOR,
}
_STATUS_VIFES = (b"00", b"15", b"18")


class Profile:
    """What one model means beyond the standard. docs/profiles.md describes each table.

    The long tables are text, because a dict of strings takes several times the RAM. They are
    worked into each layout, so a reading needs the profile only for a function in `read_block` or
    `correct`.
    """

    # The arguments, with their defaults. An instance takes heap only for those that it is given.
    versions: "Container[int]" = range(256)
    labels = combined_labels = traits = signs = names = ""
    derived: "str | Callable[[Meaning], Derivation | None]" = ""
    words: tuple[tuple[str, str], ...] = ()
    places: tuple[tuple[str, int, int, str], ...] = ()
    pairs: tuple[tuple[range, str, str], ...] = ()
    vifes: dict[int, int] | None = None
    status_bits = status_codes = error_bits = error_codes = vendor_bits = block_bits = ""
    read_block: "Callable[[bytes], tuple[int, dict]] | str | None" = None
    correct: "Callable[[str, str], str] | None" = None

    def __init__(self, *, media: tuple[str, ...], **arguments: object) -> None:
        self.media = media
        for name, value in arguments.items():
            if not hasattr(Profile, name):
                raise TypeError("a profile has no %s: see docs/profiles.md" % name)
            setattr(self, name, value)

    def covers(self, version: int, medium: str) -> bool:
        """Tells whether the profile is for this model."""
        return version in self.versions and medium in self.media


def row(table: str, name: str) -> list[str]:
    """Returns the words after `name` in the table's row that starts with it, or none."""
    start = table.find("\n%s " % name) + 1 if name in table else 0  # the test makes no garbage
    return table[start : table.find("\n", start)].split()[1:] if start else []


def split_key(key: bytes) -> list[bytes]:
    """Returns what is measured, and each thing that qualifies it: `power`, `max`, `tariff_1`."""
    words = key.split(b"_")
    parts, last = [words[0]], None  # `last` is the mark of the last part, if that is not complete
    is_open = True  # to any further plain word
    for at in range(1, len(words)):
        word = words[at]
        mark = _MARKS.get(word)
        if last == _PLACE and word.isdigit() or last == mark == _PHASE:
            parts[-1] += b"_" + word
            is_open, mark = False, None
        elif is_open and (not mark or words[at - 1] == b"per"):  # "per min" is no minimum
            parts[-1] += b"_" + word
            mark = None
        else:
            parts.append(word)
            is_open = mark != _LONE and mark != _PHASE
        last = mark
    return _split_codes(parts) if b"vendor_" in key else parts


def _split_codes(parts: list[bytes]) -> list[bytes]:
    """Splits vendors' codes: `vendor_e0ff8100` is code E0, phase 81, and a status to drop."""
    found = []
    for part in parts:
        if part.startswith(b"vendor_") and len(part) >= len(b"vendor_0000"):
            if part[-2:] in _STATUS_VIFES and part[-4:-2] != b"ff":
                part = part[:-2]
            if part[-4:-2] == b"ff" and len(part) > len(b"vendor_ff00"):
                found.append(part[:-4])
                part = b"vendor_" + part[-2:]
        found.append(part)
    return found


def text_of(table: bytes, name: bytes) -> bytes | None:
    """Returns what follows `name` in the first row that starts with it."""
    start = table.find(b"\n%s " % name)
    if start < 0:
        return None
    start += len(name) + 2
    return table[start : table.find(b"\n", start)]


def match_row(table: bytes, parts: list[bytes]) -> tuple[bytes | None, list[bytes]]:
    """Returns the row for the first part with as many others as have one, and the parts left.

    So the row `energy_subunit_1` also serves `energy_vendor_8100_subunit_1_tariff_2`.
    """
    name, text, left = parts[0], None, []
    for at in range(1, len(parts)):
        longer = b"%s_%s" % (name, parts[at])
        if found := text_of(table, longer):
            name, text = longer, found
        else:
            left.append(parts[at])
    return text or text_of(table, name), left
