"""Reads UTF-16, which Notepad can save and MicroPython cannot read."""


def decode(raw: bytes) -> str:
    """Decodes either byte order. The text must open with a byte-order mark or an ASCII letter."""
    high = 0 if raw[0] in (0x00, 0xFE) else 1
    text = bytearray()
    lead = 0
    for at in range(0, len(raw), 2):
        unit = raw[at + high] << 8 | raw[at + 1 - high]
        if lead and 0xDC00 <= unit < 0xE000:
            text[-3:] = chr(lead | unit & 0x3FF).encode()
        elif 0xD800 <= unit < 0xE000:
            text += "\ufffd".encode()  # The next unit replaces this if it is the other half.
        elif unit != 0xFEFF:
            text += chr(unit).encode()
        lead = unit - 0xD800 + 0x40 << 10 if 0xD800 <= unit < 0xDC00 else 0
    return text.decode()
