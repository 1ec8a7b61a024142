"""Applies the tables of a profile's module. Loaded with the first profile."""

from umbus.records import describe

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from types import ModuleType

    from umbus.layout import Layout
    from umbus.records import Record
    from umbus.telegram import Telegram

_ERROR_FLAGS_VIF = b"\xfd\x17"
_profiles: "dict[ModuleType, Profile]" = {}  # one for each module, so that it can key a cache


def apply_profile(module: "ModuleType", telegram: "Telegram", layout: "Layout") -> "Profile | None":
    """Adds flags and details, and returns the profile; None for a model it does not know."""
    if telegram.version not in module.VERSIONS or telegram.medium not in module.MEDIA:
        return None
    if module not in _profiles:
        _profiles[module] = Profile(module)
    profile = _profiles[module]
    profile.add_flags(telegram, "STATUS_BITS", telegram.status or 0)
    marks = iter(layout.marks)
    for start, data, end in zip(marks, marks, marks):
        # Binary, and storage 0: the errors in a stored month are not today's.
        if layout.body[start + 1 : data] == _ERROR_FLAGS_VIF and layout.body[start] & 0x4F <= 4:
            profile.add_flags(telegram, "ERROR_BITS", _word(layout.body[data:end]))
    block = telegram.manufacturer_data
    if hasattr(module, "read_block"):
        word, details = module.read_block(block)
        telegram.details.update(details)
    else:
        word = _word(block) if len(block) == 2 else 0
    profile.add_flags(telegram, "BLOCK_BITS", word)
    return profile


def _word(data: bytes) -> int:
    return int.from_bytes(data, "little")


class Profile:
    """A profile's module, in which every table but VERSIONS and MEDIA may be left out."""

    def __init__(self, module: "ModuleType") -> None:
        self._module = module
        self.status_bits = self._table("STATUS_BITS")

    def _table(self, name: str) -> dict:
        return getattr(self._module, name, {})

    def add_flags(self, telegram: "Telegram", table: str, word: int) -> None:
        """Adds the name of each set bit that the table knows."""
        if word:
            for bit, name in sorted(self._table(table).items()):
                if word >> bit & 1:
                    telegram.add_flag(name, name not in self._table("STATES"))

    def standard_chain(self, chain: bytes) -> bytes:
        """A VIF with its VIFEs as the standard would have them."""
        vifes = self._table("VIFES")
        if len(chain) == 2 and chain[0] not in (0xFB, 0xFD, 0xFF) and chain[1] in vifes:
            return bytes((chain[0], vifes[chain[1]]))
        return chain

    def name(self, header: bytes, key: str, stem: str, places: tuple) -> tuple[str, bool]:
        """The true key of a record, and whether its value is current."""
        names = self._table("NAMES")
        name = names.get(header.hex().upper()) or names.get(key)
        if not name:
            name = names.get(stem, stem)
            for kind, number in places:
                if number:
                    name += self._place(kind, number, stem)
        return name, not places[-1][1] or name in self._table("CURRENT")

    def _place(self, kind: str, number: int, stem: str) -> str:
        for row_kind, first, last, name in self._table("PLACES"):
            if row_kind == kind and first <= number <= last:
                suffix = "_" + name.format(number - first + 1)
                return "" if suffix + "_" in stem + "_" else suffix  # never "max" twice
        return "_%s_%d" % (kind, number)

    def refine(self, records: "Iterator[Record]", telegram: "Telegram") -> "Iterator[Record]":
        """Names the two halves of a pair by their order, and lets the module mend a value."""
        pairs = {
            key: iter(names)
            for key, names in self._table("PAIRS").items()
            if _count(key, telegram) == 2  # a lone one could be either, and stays as it is
        }
        correct = getattr(self._module, "correct", None)
        for record in records:
            if record.key in pairs:
                record.key = next(pairs[record.key])
            if correct and not record.error:
                correct(record)
            yield record


def _count(key: str, telegram: "Telegram") -> int:
    assert telegram.layout
    body, marks = telegram.layout.body, iter(telegram.layout.marks)
    headers = (body[start:data] for start, data, _ in zip(marks, marks, marks))
    return sum(describe(header, telegram.dialect)[0] == key for header in headers)
