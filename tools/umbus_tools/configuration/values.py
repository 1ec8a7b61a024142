"""Single values as people type them. Each ValueError names the cause and the mend."""

import re
from fractions import Fraction

from umbus_logger.config.ids import typed_address

_MS_BY_UNIT = {
    word: ms
    for ms, words in (
        (1, "ms msec millisecond milliseconds"),
        (1000, "s sec secs second seconds sek sekunde sekunden"),
        (60_000, "m min mins minute minutes minuten"),
        (3_600_000, "h hr hrs hour hours std stunde stunden"),
        (86_400_000, "d day days tag tage"),
        (604_800_000, "w week weeks woche wochen"),
    )
    for word in words.split()
}
_DURATION_PART = r"([0-9]{1,9}(?:[.,][0-9]{1,3})?)\s*([A-Za-z]+)\.?\s*"
_SWITCHES = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)
_ROUNDED = re.compile(r"[0-9]([.,][0-9]+)?E\+[0-9]+|[0-9][.,][0-9]+E[0-9]+", re.IGNORECASE)
_THOUSANDS = re.compile(r"[0-9]{1,2}([.,'’])[0-9]{3}\1[0-9]{3}")
AS_TEXT = "format the column as text, and type it again"


def address(typed: str) -> int | str:
    """Primary or secondary. It also takes the marks that a spreadsheet adds to a number."""
    text = typed.strip()
    if _ROUNDED.fullmatch(text):
        raise ValueError(f"a spreadsheet has rounded this id; {AS_TEXT}")
    if _THOUSANDS.fullmatch(text):
        text = re.sub("[^0-9]", "", text)
    text = re.sub(r"(?<=[0-9]{4})[.,]00?$", "", text)
    try:
        return typed_address(text)
    except ValueError:
        if re.fullmatch("[0-9]{3,7}", text) and (len(text) > 3 or int(text) > 255):
            primary = f"{int(text)} for the primary address, or " * (int(text) <= 250)
            raise ValueError(f'this is ambiguous; write {primary}"{int(text):08}" for the id')
        raise


def key_digits(typed: str) -> str:
    """An AES key as 32 hex digits. The error never repeats it."""
    digits = re.sub(r"0x|[-\s:,]", "", typed.lower())
    if _ROUNDED.fullmatch(typed.strip()):
        raise ValueError(f"a spreadsheet has rounded this key; {AS_TEXT}")
    if not re.fullmatch("[0-9a-f]*", digits):
        raise ValueError("a key has only the digits 0 to 9 and A to F; look for an O in place of 0")
    if len(digits) != 32:
        raise ValueError(f"a key has 32 hex digits, and this one has {len(digits)}")
    return digits.upper()


def duration(typed: str, unit: str) -> int | None:
    """Such as "15 min" or "1 h 30 min", in a `unit` such as "s". None if it is no duration."""
    if unit not in _MS_BY_UNIT or not re.fullmatch(f"(?:{_DURATION_PART})+", typed.strip()):
        return None
    total_ms = Fraction()
    for number, word in re.findall(_DURATION_PART, typed):
        if word == "M" or word.lower() not in _MS_BY_UNIT:  # M may be a month
            raise ValueError("the unit is unknown or ambiguous; write ms, s, min, h or d")
        if re.search("^[1-9].*[.,][0-9]{3}", number):
            raise ValueError("the mark may stand for thousands or for decimals; leave it out")
        total_ms += Fraction(number.replace(",", ".")) * _MS_BY_UNIT[word.lower()]
    if total_ms % _MS_BY_UNIT[unit]:
        raise ValueError(f"this is no whole number of {unit}")
    return total_ms // _MS_BY_UNIT[unit]


def switch(typed: str) -> bool | None:
    return _SWITCHES.get(typed.strip().lower())
