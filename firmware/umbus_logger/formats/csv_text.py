"""Makes the cells of a CSV file that a spreadsheet opens without running anything."""

_DIGITS_SHOWN_IN_FULL = 11
_LETTERS_OF_A_DATE = 10
_ZERO = 0x30
_NINE = 0x39
_FORMULA_STARTS = (b"=", b"+", b"-", b"@", b"\t", b"\r", b"\n")
_MARKS = (b",", b";", b'"', b"\n", b"\r", b"\t")


def text_cell(text: str, separator: str = ",") -> str:
    return cell(text.encode(), separator.encode()).decode()


def cell(text: bytes, separator: bytes = b",") -> bytes:
    """Makes a cell of UTF-8 from a meter or a user. It never becomes a formula or two cells."""
    if _would_be_mangled(text):
        # A formula is CSV's one way to say "text". This one holds only digits, E and marks.
        return b'"=""%s"""' % text
    if text.lstrip(b" ")[:1] in _FORMULA_STARTS:
        text = b"'" + text
    for mark in _MARKS:
        if mark in text or separator in text:
            return b'"%s"' % text.replace(b'"', b'""')
    return text


def _would_be_mangled(text: bytes) -> bool:
    """Tells whether a spreadsheet would change a text, such as 04007311, 1234E567 or 1.10."""
    if len(text) < 2 or text.strip(b"0123456789Ee.,/-") or not _ZERO <= text[0] <= _NINE:
        return False
    if b"." in text or b"," in text or b"/" in text or b"-" in text:
        return len(text) < _LETTERS_OF_A_DATE  # a whole date is meant to become one
    return text[:1] == b"0" or b"E" in text[1:-1].upper() or len(text) > _DIGITS_SHOWN_IN_FULL
