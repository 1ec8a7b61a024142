"""Makes keys unique: the second `energy` of a read-out is `energy_2`."""


class Numbering:
    """Keeps a count for each key as it came, and not each key that it has given out."""

    def __init__(self, earlier: tuple[bytes, ...]) -> None:
        self._counts: dict[bytes, int] = {}
        for key in earlier:
            self.unique(key)

    def unique(self, key: bytes) -> bytes:
        """Returns `key`, or if that is taken, `key` with the next free number."""
        counts = self._counts
        count = counts.get(key) or self._was_given_out(key)
        if not count:
            counts[key] = 1
            return key
        while True:
            count += 1
            numbered = b"%s_%d" % (key, count)
            if numbered not in counts:  # else a record has that key by nature
                counts[key] = count
                return numbered

    def _was_given_out(self, key: bytes) -> int:
        """Returns 1 if a key such as `volume_storage_2` has gone to the second `volume_storage`."""
        if not ord("0") <= key[-1] <= ord("9"):
            return 0
        parts = key.rsplit(b"_", 1)
        count, digits = self._counts.get(parts[0]), parts[-1]
        if not count or not digits.isdigit() or digits.startswith(b"0"):
            return 0
        return int(2 <= int(digits) <= count)
