"""Reads a meter's id as it is printed on the meter, or as a spreadsheet leaves it."""

from umbus.address import parse_address

_ID_DIGITS = 8
_FEWEST_DIGITS = 4
_HIGHEST_PRIMARY = 255
_GROUP_MARKS = " -\u00a0\u2009\u202f\u2010\u2011\u2013"


def typed_address(typed: int | str) -> int | str:
    """Does what `parse_address` does, and also takes "0400 7321", "0400-7321" and "4007321".

    It raises ValueError for what could be a primary address as well as an id, such as "0005" or
    "1-5".
    """
    if isinstance(typed, str):
        typed = typed.strip()
        bare = "".join([letter for letter in typed if letter not in _GROUP_MARKS])
        is_short_id = _FEWEST_DIGITS <= len(bare) < _ID_DIGITS and not bare.strip("0123456789")
        if is_short_id and int(bare) > _HIGHEST_PRIMARY:
            bare = "0" * (_ID_DIGITS - len(bare)) + bare
        is_date = [len(part) for part in typed.split("-")] in ([4, 2, 2], [2, 2, 4])
        if len(bare) >= _ID_DIGITS and not is_date and typed[0] != "-":
            typed = bare
    return parse_address(typed)
