"""Serves the page, or the login form in its place."""

from umbus_logger.system.memory import PassingImports
from umbus_logger.web.http import Answer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

_HEADERS = (
    b"Content-Type: text/html; charset=UTF-8\r\nContent-Encoding: gzip\r\n"
    b"Content-Security-Policy: default-src 'none'; script-src 'unsafe-inline'; "
    b"style-src 'unsafe-inline'; img-src data:; connect-src 'self'; frame-ancestors 'none'\r\n"
)


def page(is_admitted: bool) -> Answer:
    pieces = _pieces("index" if is_admitted else "login")
    return Answer(pieces, _HEADERS, 200 if is_admitted else 401)


def _pieces(name: str) -> "Iterator[bytes]":
    """From modules that are made when the firmware is packed, so that they can be frozen too."""
    number, is_last = 0, False
    while not is_last:
        with PassingImports():
            part = __import__(f"umbus_logger.web.{name}_html_{number}", None, None, ["PIECES"])
        yield from part.PIECES
        number, is_last, part = number + 1, part.IS_LAST, None  # type: ignore[assignment]
