"""Tells whether a reply promises more records, which the master must know before it asks again."""

from umbus.decoding import frame as frames
from umbus.errors import Error


def more_records_follow(frame: bytes, key: bytes | None = None) -> bool:
    """Tells whether a reply ends in DIF 1F. It needs no layout, and a bad frame gives False."""
    body = records_of(frame, key)
    if b"\x1f" not in body:
        return False
    from umbus.decoding.structure import walk

    return body.startswith(b"\x1f", walk(body)[1])


def records_of(frame: bytes, key: bytes | None) -> bytes:
    """Returns a reply's decrypted body if that is made of records, and otherwise nothing."""
    try:
        frame = frames.checked(frame)
        if frames.is_reply(frame):
            _, content, header, body = frames.split(frame)
            if content == "records":
                return frames.decrypted(header, body, key)
    except (Error, ValueError):
        pass
    return b""
