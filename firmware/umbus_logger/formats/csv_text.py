"""Cells of a CSV file that a spreadsheet opens without running anything."""

_DIGITS_SHOWN_IN_FULL = 11


def text_cell(text: str, separator: str = ",") -> str:
    """Text from a meter or a user. It stays text: never a formula, never two cells."""
    if _would_be_mangled(text):
        # CSV's one way to say "text". The formula is ours, and holds nothing but digits and E.
        return f'"=""{text}"""'
    if text.strip(" ")[:1] in ("=", "+", "-", "@", "\t", "\r", "\n"):
        text = "'" + text
    if any(mark in text for mark in (separator, ",", ";", '"', "\n", "\r", "\t")):
        return '"' + text.replace('"', '""') + '"'
    return text


def _would_be_mangled(text: str) -> bool:
    """Ids that a spreadsheet takes for numbers and changes: 04007311, 1234E567."""
    if len(text) < 2 or text.strip("0123456789Ee"):
        return False
    return text[0] == "0" or "E" in text[1:-1].upper() or len(text) > _DIGITS_SHOWN_IN_FULL
