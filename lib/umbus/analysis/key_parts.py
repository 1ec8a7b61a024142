"""Takes a key apart, and finds a profile's rows for it. Labels and derived records rest on that."""

_PLACE, _PHASE, _LONE, _VENDOR = range(1, 5)
# The words that begin a part of their own.
_MARKS = {
    b"subunit": _PLACE,
    b"tariff": _PLACE,
    b"storage": _PLACE,
    b"l1": _PHASE,
    b"l2": _PHASE,
    b"l3": _PHASE,
    b"max": _LONE,
    b"min": _LONE,
    b"error": _LONE,
    b"forward": _LONE,
    b"backward": _LONE,
    b"vendor": _VENDOR,
}
_STATUS_VIFES = (b"00", b"15", b"18")


def split(key: bytes) -> list[bytes]:
    """What is measured, and each thing that qualifies it: `power`, `max`, `tariff_1`."""
    words = key.split(b"_")
    parts, last = [words[0]], None  # `last` is the mark of the last part, if that is not complete
    is_open = True  # to any further plain word
    for at in range(1, len(words)):
        word = words[at]
        mark = _MARKS.get(word)
        if last == _PLACE and word.isdigit() or last == mark == _PHASE:
            parts[-1] += b"_" + word
            is_open, mark = False, None
        elif is_open and (not mark or words[at - 1] == b"per"):  # "per min" is no minimum
            parts[-1] += b"_" + word
            mark = None
        else:
            parts.append(word)
            is_open = mark != _LONE and mark != _PHASE
        last = mark
    return _split_codes(parts) if b"vendor_" in key else parts


def _split_codes(parts: list[bytes]) -> list[bytes]:
    """`vendor_e0ff8100` is code E0 of phase 81, with a status that says nothing of the meaning."""
    found = []
    for part in parts:
        if part.startswith(b"vendor_") and len(part) >= len(b"vendor_0000"):
            if part[-2:] in _STATUS_VIFES and part[-4:-2] != b"ff":
                part = part[:-2]
            if part[-4:-2] == b"ff" and len(part) > len(b"vendor_ff00"):
                found.append(part[:-4])
                part = b"vendor_" + part[-2:]
        found.append(part)
    return found


def text_of(table: bytes, name: bytes) -> bytes | None:
    """What follows `name` in the first row that starts with it."""
    start = table.find(b"\n%s " % name)
    if start < 0:
        return None
    start += len(name) + 2
    return table[start : table.find(b"\n", start)]


def match(table: bytes, parts: list[bytes]) -> tuple[bytes | None, list[bytes]]:
    """The row for the first part with as many others as have one, and the parts that are left.

    So the row `energy_subunit_1` also serves `energy_vendor_8100_subunit_1_tariff_2`.
    """
    name, text, left = parts[0], None, []
    for at in range(1, len(parts)):
        longer = b"%s_%s" % (name, parts[at])
        if found := text_of(table, longer):
            name, text = longer, found
        else:
            left.append(parts[at])
    return text or text_of(table, name), left
