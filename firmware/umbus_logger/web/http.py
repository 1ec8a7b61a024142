"""As much of HTTP as the page needs: a request's parts, and an answer's head."""

import json

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import Any

    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.roster import Roster

JSON = b"Content-Type: application/json; charset=UTF-8\r\n"
_MAX_BODY_BYTES = 1536
_HEADERS_OF_INTEREST = (
    b"authorization",
    b"content-length",
    b"content-type",
    b"cookie",
    b"host",
    b"origin",
)
_EVERY_ANSWER = (
    b"Connection: close\r\nCache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n"
)


class HttpError(Exception):
    """Its arguments are the status, and the reason for people."""


class Request:
    body = b""
    received_ms: "Any" = 0  # ticks
    address = ""  # of the meter that the path ends with
    position: "Any" = None  # A call that answers in parts keeps here where its next part starts.

    def __init__(self, head: bytes) -> None:
        """`head` is all up to the empty line."""
        lines = head.split(b"\r\n")
        try:
            method, target, version = lines.pop(0).split()
            path, _, query = target.partition(b"?")
            self.method, self.path = _unquote(method), _unquote(path)
            self.args: dict[str, str] = {}
            for pair in query.replace(b"+", b" ").split(b"&"):
                name, _, value = pair.partition(b"=")
                self.args.setdefault(_unquote(name), _unquote(value))
        except ValueError:
            raise HttpError(400, "this is no HTTP request, or its URL is not in UTF-8")
        self.takes_chunks = version == b"HTTP/1.1"
        self.headers: dict[bytes, bytes] = {}  # by their names in lower case
        for line in lines:
            name, _, value = line.partition(b":")
            if (name := name.lower()) in _HEADERS_OF_INTEREST:
                self.headers[name] = value.strip()

    def body_length(self) -> int:
        length = self.headers.get(b"content-length", b"0")
        if not length.isdigit():
            raise HttpError(400, "Content-Length is no number")
        if int(length) > _MAX_BODY_BYTES:
            raise HttpError(413, f"the body is over {_MAX_BODY_BYTES} bytes")
        return int(length)

    def json(self) -> dict:
        from umbus_logger.config.document import parse  # which most requests do not need

        return parse(self.body or b"{}", True)


class Answer:
    def __init__(
        self,
        pieces: "Iterable[bytes]",
        headers: bytes = JSON,
        status: int = 200,
        reads_log: bool = False,
        decodes: bool = False,
    ) -> None:
        """`pieces` is a tuple, or a stream in which an empty piece lets other tasks run."""
        self.pieces = pieces
        self.headers = headers
        self.status = status
        self.reads_log = reads_log
        self.decodes = decodes or reads_log

    def is_stream(self) -> bool:
        return not isinstance(self.pieces, tuple)

    def head(self, in_chunks: bool) -> bytes:
        framing = b"Transfer-Encoding: chunked\r\n" if in_chunks else b""
        if not self.is_stream():
            framing = b"Content-Length: %d\r\n" % sum([len(piece) for piece in self.pieces])
        phrase = b"OK" if self.status == 200 else b"Error"
        parts = (self.status, phrase, _EVERY_ANSWER, self.headers, framing)
        return b"HTTP/1.1 %d %s\r\n%s%s%s\r\n" % parts


def json_answer(document: dict, headers: bytes = b"", status: int = 200) -> Answer:
    return Answer((json.dumps(document).encode(),), JSON + headers, status)


def error_answer(status: int, reason: str) -> Answer:
    return json_answer({"error": reason}, b"Retry-After: 2\r\n" if status == 503 else b"", status)


def meter_asked(roster: "Roster", request: dict) -> "Meter":
    if meter := roster.asked(request):
        return meter
    raise HttpError(404, "no meter has this name or address")


def _unquote(text: bytes) -> str:
    parts = text.split(b"%")
    for index in range(1, len(parts)):
        parts[index] = bytes((int(parts[index][:2], 16),)) + parts[index][2:]
    text = b"".join(parts)
    if text and max(text) > 0x7F:
        from umbus_logger.config.unicode import mend_text

        if mend_text(text.decode()).encode() != text:
            raise ValueError
    return text.decode()
