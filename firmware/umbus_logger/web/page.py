"""Serves the page, or the login form in its place."""

from umbus_logger.system.memory import import_module, unload
from umbus_logger.web.http import Answer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from umbus_logger.app.parts import Parts

_HEADERS = (
    b"Content-Type: text/html; charset=UTF-8\r\nContent-Encoding: gzip\r\n"
    b"Content-Security-Policy: default-src 'none'; script-src 'unsafe-inline'; "
    b"style-src 'unsafe-inline'; img-src data:; connect-src 'self'; frame-ancestors 'none'\r\n"
)


class PageCalls:
    def get_page(self, request: object) -> Answer:
        return Answer(_pieces("index"), _HEADERS)

    def get_login_form(self, request: object) -> Answer:
        return Answer(_pieces("login"), _HEADERS, 401)


def _pieces(name: str) -> "Iterator[bytes]":
    """From modules that are made when the firmware is packed, so that they can be frozen too."""
    number, is_last = 0, False
    while not is_last:
        part = import_module(f"umbus_logger.web.{name}_html_{number}")
        unload(part.__name__)
        yield from part.PIECES
        number, is_last, part = number + 1, part.IS_LAST, None


def load(parts: "Parts") -> PageCalls:
    return PageCalls()
