"""Who may use the page: a session cookie for browsers, HTTP Basic for scripts."""

import binascii
import hashlib
import os

from microdot import abort

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from umbus_logger.polling.poller import Logger

_MAX_SESSIONS = 4
_SESSION_S = 12 * 3600
_PAUSE_AFTER_FAILURE_MS = 1000


class Login:
    def __init__(self, logger: "Logger") -> None:
        self._logger = logger
        # Cookies ignore ports, so loggers behind one address need names of their own.
        self._cookie = "umbus_" + logger.log.id
        self._sessions: list[tuple[bytes, int]] = []  # the token's digest, and its last second
        self._next_try_ms = 0

    def admits(self, request: "Any") -> bool:
        scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
        if scheme == "Basic":
            try:
                return self._is_password(binascii.a2b_base64(credentials).partition(b":")[2])
            except ValueError:
                return False
        token, now_s = self._token_of(request), self._logger.time.uptime_s()
        return any(token == known and now_s < ends_s for known, ends_s in self._sessions)

    def open_session(self, password: object) -> dict:
        """The headers that begin a session."""
        if not (isinstance(password, str) and self._is_password(password.encode())):
            abort(401, "wrong password")
        token = os.urandom(16).hex()
        session = (_digest(token.encode()), self._logger.time.uptime_s() + _SESSION_S)
        self._sessions = self._sessions[1 - _MAX_SESSIONS :] + [session]
        return {"Set-Cookie": f"{self._cookie}={token}; Path=/; HttpOnly; SameSite=Strict"}

    def close_session(self, request: "Any") -> None:
        self._sessions = [each for each in self._sessions if each[0] != self._token_of(request)]

    def _token_of(self, request: "Any") -> bytes:
        return _digest(request.cookies.get(self._cookie, "").encode())

    def _is_password(self, given: bytes) -> bool:
        now_ms = self._logger.time.uptime_ms()
        if now_ms < self._next_try_ms:
            abort(429, "too many tries; wait a second")
        if _digest(given) == _digest(self._logger.config["web"]["password"].encode()):
            return True
        self._next_try_ms = now_ms + _PAUSE_AFTER_FAILURE_MS
        return False


def refuse_cross_site(request: "Any") -> None:
    """Another site can send JSON only after asking, which is never granted, and names itself."""
    if request.method in ("GET", "HEAD"):
        return
    origin = request.headers.get("Origin")
    if origin and origin.partition("://")[2] != request.headers.get("Host"):
        abort(403, "requests from other sites are refused")
    if request.method != "DELETE" and not (request.content_type or "").startswith(
        "application/json"
    ):
        abort(415, "send Content-Type: application/json")


def _digest(secret: bytes) -> bytes:
    """Comparing digests tells nothing of a secret by the time it takes."""
    return hashlib.sha256(secret).digest()
