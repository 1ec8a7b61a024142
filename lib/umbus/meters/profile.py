"""Applies a profile's tables to a telegram. Only the profiles import this module."""

import sys

from umbus import records

if False:  # see telegram.py
    from collections.abc import Callable, Container

    from umbus.telegram import Telegram

_ERROR_FLAGS_VIF = b"\xfd\x17"


def _word(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _status_word(block: bytes) -> tuple[int, dict]:
    return _word(block) if len(block) == 2 else 0, {}


def _row(table: str, key: object) -> list[str]:
    """The words after `key` in the table's row that starts with it, or none."""
    start = table.find("\n%s " % key) + 1
    return table[start : table.find("\n", start)].split()[1:] if start else []


class Profile:
    """What one model means beyond the standard. docs/profiles.md describes each table.

    The long tables are text, because a dict of strings takes several times the RAM.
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
    ) -> None:
        self._versions, self._media = versions, media
        self._names, self._places, self._pairs, self._vifes = names, places, pairs, vifes or {}
        self._status_bits, self._error_bits, self._block_bits = status_bits, error_bits, block_bits
        self._words, self._read_block, self._correct = words, read_block, correct

    def apply(self, telegram: "Telegram") -> None:
        """Adds flags and details, and sees to the records' names; not for another model."""
        if telegram.version not in self._versions or telegram.medium not in self._media:
            return
        body, paired, correct = telegram._body, self._paired(telegram), self._correct

        def refine(record: records.Record, start: int) -> None:
            places = record.subunit, record.tariff, record.storage
            name, current = _true_name(self, body[start : start + 2], record.key, places)
            record.key = paired.get(start, name)
            record.current |= current
            if correct and not record.error:
                record._text = correct(record.key, record._text)

        telegram._refine = refine
        if telegram.status:
            for bit in range(5, 8):
                if telegram.status >> bit & 1 and _row(self._status_bits, bit):
                    telegram.flags.remove("vendor_bit_%d" % bit)
            _add_flags(telegram, self._status_bits, telegram.status)
        if self._vifes or _ERROR_FLAGS_VIF in body:
            self._scan_records(telegram)
        word, details = self._read_block(telegram.manufacturer_data)
        _add_flags(telegram, self._block_bits, word)
        telegram.details.update(details)

    def _scan_records(self, telegram: "Telegram") -> None:
        """Reads the error flags, and puts the standard's VIFEs in the place of the vendor's."""
        body, marks = telegram._body, telegram._marks
        for index in range(0, len(marks), 3):
            start, data = marks[index], marks[index + 1]
            vif = data - 2
            if body[vif] < 0x80 or vif != records._skip(body, start):
                continue  # only a VIF with one byte after it matters here
            # Binary and in storage 0: the errors of a stored month are not today's.
            if body[vif:data] == _ERROR_FLAGS_VIF and body[start] & 0xCF <= 4:
                _add_flags(telegram, self._error_bits, _word(body[data : marks[index + 2]]))
            if body[vif] < 0xFB and body[vif + 1] in self._vifes:
                standard = bytes((self._vifes[body[vif + 1]],))
                telegram._body = telegram._body[: vif + 1] + standard + body[data:]

    def _paired(self, telegram: "Telegram") -> dict[int, str]:
        """The names of records that only their order tells apart, by their offsets."""
        body, marks, names = telegram._body, telegram._marks, {}
        for vifs, first, second in self._pairs:
            starts = (marks[index] for index in range(0, len(marks), 3))
            found = [start for start in starts if body[start] < 16 and body[start + 1] in vifs]
            if len(found) == 2:  # a lone one could be either, and keeps the standard's name
                names[found[0]], names[found[1]] = first, second
        return names


def _true_name(profile: Profile, dif_vif: bytes, key: str, numbers: tuple) -> tuple[str, bool]:
    """The name for the standard's `key`, and whether the profile knows it to be current."""
    row = _row(profile._names, dif_vif.hex().upper()) or _row(profile._names, key)
    if row:
        return row[0], "current" in row[1:]
    places = [place for place in zip(("subunit", "tariff", "storage"), numbers) if place[1]]
    stem = key.rsplit("_", 2 * len(places))[0]
    name = (_row(profile._names, stem) or [stem])[0]
    for standard, true in profile._words:
        name = name.replace(standard, true)
    for kind, number in places:
        word = "%s_%d" % (kind, number)
        for place_kind, first, last, pattern in profile._places:
            if place_kind == kind and first <= number <= last:
                word = pattern.format(number - first + 1)
        if word not in stem.split("_"):  # a tariff that means "max" is not said twice
            name += "_" + word
    return name, False


if sys.implementation.name != "micropython":  # a board has more time than RAM
    from functools import lru_cache

    _true_name = lru_cache(maxsize=1024)(_true_name)


def _add_flags(telegram: "Telegram", table: str, word: int) -> None:
    bit = 0
    while word:
        if word & 1 and (row := _row(table, bit)):
            telegram._flag(row[0], "state" not in row[1:])
        word, bit = word >> 1, bit + 1
