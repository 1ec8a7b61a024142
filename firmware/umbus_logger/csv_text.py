"""Cells of a CSV file that a spreadsheet opens without running anything."""


def text_cell(text: str, separator: str = ",") -> str:
    """Text from a meter or a user. It stays text: never a formula, never two cells."""
    if text.isdigit() and len(text) < 255:
        # The one way to keep leading zeros and long numbers. The formula is ours, of digits only.
        return f'"=""{text}"""'
    if text.strip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r"):
        text = "'" + text
    if any(mark in text for mark in (separator, ",", ";", '"', "\n", "\r", "\t")):
        return '"' + text.replace('"', '""') + '"'
    return text
