"""Finds the line of a fault in config.json, which MicroPython's parser does not tell.

This module is loaded only when there is a fault.
"""

import io
import json

from umbus_logger.config.document import ConfigError, decode_text
from umbus_logger.system import files

_MEND = "`umbus deploy` or `umbus check` on a PC read more forms"
# Each pair has the marks that a faulty line may hold, and what to do about them.
_SLIPS = (
    (("\u201c", "\u201d", "\u201e", "'"), 'use plain " as quotes'),
    (("//", "/*", "#"), "remove the comment"),
)


def with_line(error: ConfigError, path: str) -> ConfigError:
    """Returns the error with the number of its line in the file, if that can be found."""
    try:
        return _located(error, files.read_bytes(path))
    except MemoryError:
        return error  # The logger must still go on with its last configuration.


def _located(error: ConfigError, raw: bytes) -> ConfigError:
    cause = str(error)
    try:
        stream = io.BytesIO(decode_text(raw).encode())
    except ConfigError:
        return ConfigError(f"{cause} (line {_first_undecodable_line(raw)})")
    try:
        json.load(stream)
    except ValueError as refusal:
        return _syntax_error(stream, refusal) if raw else error
    line = _line_of_path(stream.getvalue(), cause.split(":")[0].split(" ")[0])
    return ConfigError(f"{cause} (line {line})") if line else error


def _first_undecodable_line(raw: bytes) -> int:
    number = 0
    for line in raw.split(b"\n"):
        number += 1
        try:
            line.decode()
        except ValueError:
            break
    return number


def _syntax_error(stream: io.BytesIO, refusal: ValueError) -> ConfigError:
    # MicroPython has stopped reading just behind the fault. A PC reads it all, but counts lines.
    number = getattr(refusal, "lineno", 0)
    number = number or stream.getvalue()[: max(stream.tell() - 2, 0)].count(b"\n") + 1
    line = stream.getvalue().split(b"\n")[number - 1].decode()
    mends = [mend for marks, mend in _SLIPS if any(mark in line for mark in marks)]
    mend = mends[0] if mends else "look for a missing or stray quote or bracket"
    return ConfigError(f"not valid JSON in line {number}: {mend}; {_MEND}")


def _line_of_path(text: bytes, wanted: str) -> int:
    """Returns the line of a path such as meters[1].name, or of its nearest parent, or else 0."""
    steps = wanted.replace("[", ".").replace("]", "").encode().split(b".")
    path: list = []  # for each open bracket, the key or the index that is being read
    line, found_line, found_depth = 1, 0, 0
    word = None  # within quotes
    is_escaped = False
    for byte in text:
        if word is not None:
            if byte == ord('"') and not is_escaped:
                path[-1], word = bytes(word) if path[-1] is None else path[-1], None
            else:
                word.append(byte)
                is_escaped = byte == ord("\\") and not is_escaped
        elif byte == ord("\n"):
            line += 1
        elif byte > ord(" "):
            here = [b"%d" % step if isinstance(step, int) else step for step in path]
            if len(here) > found_depth and here == steps[: len(here)]:
                found_line, found_depth = line, len(here)
            word = bytearray() if byte == ord('"') and path else None
            _follow_mark(path, chr(byte))
    return found_line


def _follow_mark(path: list, mark: str) -> None:
    if mark in "{[":
        path.append(None if mark == "{" else 0)
    elif path and mark in "}]":
        path.pop()
    elif path and mark == ",":
        path[-1] = path[-1] + 1 if isinstance(path[-1], int) else None
