"""Holds a profile's tables."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Container

    from umbus.analysis.meaning import Meaning

    # A derived record's key, quantity, exponent and unit.
    Derivation = tuple[str, str, int, str]

THERMAL = ("heat_return", "heat_flow", "cooling_return", "cooling_flow", "heat_cooling")
ELECTRICITY = ("electricity",)


class Profile:
    """What one model means beyond the standard. docs/profiles.md describes each table.

    The long tables are text, because a dict of strings takes several times the RAM. They are
    worked into each layout, so a reading needs the profile only for a function in `read_block` or
    `correct`.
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
        read_block: "Callable[[bytes], tuple[int, dict]] | str | None" = None,
        correct: "Callable[[str, str], str] | None" = None,
    ) -> None:
        self._versions, self._media = versions, media
        self.labels, self.combined_labels = labels, combined_labels
        self.traits, self.derived, self.signs = traits, derived, signs
        self.names, self.words, self.places, self.pairs = names, words, places, pairs
        self.vifes = vifes or ()
        self.status_bits, self.status_codes = status_bits, status_codes
        self.error_bits, self.error_codes = error_bits, error_codes
        self.vendor_bits, self.block_bits = vendor_bits, block_bits
        self.read_block, self.correct = read_block, correct

    def covers(self, version: int, medium: str) -> bool:
        """Tells whether the profile is for this model."""
        return version in self._versions and medium in self._media


def row(table: str, name: str) -> list[str]:
    """Returns the words after `name` in the table's row that starts with it, or none."""
    start = table.find("\n%s " % name) + 1 if name in table else 0  # the test makes no garbage
    return table[start : table.find("\n", start)].split()[1:] if start else []
