"""Meter addresses as people write them."""

__all__ = ["parse_address"]


def parse_address(value: int | str) -> int | str:
    """A primary address as an int, or a secondary one as 8 or 16 upper-case characters."""
    text = str(value).strip().upper()
    if len(text) in (8, 16) and not text.strip("0123456789ABCDEF"):
        return text
    if text and not text.strip("0123456789"):
        number = int(text)
        if len(text) <= 3 and (number <= 250 or number == 254):
            return number
        if 255 < number <= 99999999 and isinstance(value, int):
            return f"{number:08d}"  # JSON numbers lose an id's leading zeros
    raise ValueError(
        "an address is primary (0-250, or 254 for the only meter on a bus) or secondary "
        "(the id's 8 digits, or 16 with manufacturer, version and medium)"
    )
