"""Makes keys unique: the second `energy` of a read-out is `energy_2`."""


class Numbering:
    """Keeps a count for each key as it came, and not each key that it has given out."""

    def __init__(self, earlier: tuple[bytes, ...]) -> None:
        # By the key's last character. One dict of 400 keys would need a gap that no heap has.
        self._counts: dict[bytes, dict[bytes, int]] = {}
        for key in earlier:
            self.unique(key)

    def unique(self, key: bytes) -> bytes:
        """Returns `key`, or if that is taken, `key` with the next free number."""
        counts = self._counts.setdefault(key[-1:], {})
        count = counts.get(key) or self._was_given_out(key)
        if not count:
            counts[key] = 1
            return key
        while True:
            count += 1
            numbered = b"%s_%d" % (key, count)
            if not self._count_of(numbered):  # else a record has that key by nature
                counts[key] = count
                return numbered

    def _count_of(self, key: bytes) -> int:
        counts = self._counts.get(key[-1:])
        return counts.get(key, 0) if counts else 0

    def _was_given_out(self, key: bytes) -> int:
        """Returns 1 if a key such as `volume_storage_2` has gone to the second `volume_storage`."""
        if not ord("0") <= key[-1] <= ord("9"):
            return 0
        parts = key.rsplit(b"_", 1)
        count, digits = self._count_of(parts[0]), parts[-1]
        if not count or not digits.isdigit() or digits.startswith(b"0"):
            return 0
        return int(2 <= int(digits) <= count)
