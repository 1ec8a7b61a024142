"""Who may use the page: a session cookie for browsers, HTTP Basic for scripts."""

import binascii
import hashlib
import os

from umbus_logger.web.http import HttpError, json_answer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.config.settings import Settings
    from umbus_logger.system.state import LoginState
    from umbus_logger.system.timekeeper import Timekeeper
    from umbus_logger.web.http import Answer, Request

_MAX_SESSIONS = 4
_SESSION_S = 12 * 3600
_PAUSE_AFTER_FAILURE_MS = 1000
_SET_COOKIE = b"Set-Cookie: %s%s; Path=/; HttpOnly; SameSite=Strict\r\n"


class Login:
    def __init__(
        self, settings: "Settings", time: "Timekeeper", log_id: str, state: "LoginState"
    ) -> None:
        self._settings = settings
        self._time = time
        # Cookies ignore ports, so loggers behind one address need names of their own.
        self._cookie = b"umbus_%s=" % log_id.encode()
        self._state = state

    def admits(self, request: "Request") -> bool:
        """The session counts first: beside it a browser may send a password that it once knew."""
        token = self._token_of(request)
        for known, ends_s in self._state.sessions:
            if token == known and self._time.uptime_s() < ends_s:
                return True
        scheme, _, credentials = request.headers.get(b"authorization", b"").partition(b" ")
        try:
            given = binascii.a2b_base64(credentials).partition(b":")[2]
        except ValueError:
            return False
        return scheme == b"Basic" and self._is_password(given)

    def log_in(self, request: "Request") -> "Answer":
        password = request.json().get("password")
        if not (isinstance(password, str) and self._is_password(password.encode())):
            raise HttpError(401, "wrong password")
        token = binascii.hexlify(os.urandom(16))
        session = (_digest(token + self._password()), self._time.uptime_s() + _SESSION_S)
        self._state.sessions[:] = self._state.sessions[1 - _MAX_SESSIONS :] + [session]
        return json_answer({"ok": True}, _SET_COOKIE % (self._cookie, token))

    def log_out(self, request: "Request") -> None:
        token = self._token_of(request)
        self._state.sessions[:] = [each for each in self._state.sessions if each[0] != token]

    def _token_of(self, request: "Request") -> bytes:
        cookies = request.headers.get(b"cookie", b"")
        token = cookies.partition(self._cookie)[2].partition(b";")[0].strip()
        return _digest(token + self._password())  # so a new password ends all sessions

    def _password(self) -> bytes:
        return self._settings.current["web"]["password"].encode()

    def _is_password(self, given: bytes) -> bool:
        now_ms, digest = self._time.uptime_ms(), _digest(given)
        is_right = digest == _digest(self._password())
        # A stale tab or script repeats itself. That is no guess, and must not lock others out.
        if digest in self._state.refused and not is_right:
            return False
        if now_ms < self._state.next_try_ms:
            raise HttpError(429, "too many tries; wait a second")
        if not is_right:
            self._state.next_try_ms = now_ms + _PAUSE_AFTER_FAILURE_MS
            self._state.refused = self._state.refused[1 - _MAX_SESSIONS :] + [digest]
        return is_right


def refuse_cross_site(request: "Request") -> None:
    """Another site can send JSON only after asking, which is never granted, and names itself."""
    if request.method in ("GET", "HEAD"):
        return
    origin = request.headers.get(b"origin")
    if origin and origin.partition(b"://")[2] != request.headers.get(b"host"):
        raise HttpError(403, "requests from other sites are refused")
    is_json = request.headers.get(b"content-type", b"").startswith(b"application/json")
    if request.method != "DELETE" and not is_json:
        raise HttpError(415, "send Content-Type: application/json")


def _digest(secret: bytes) -> bytes:
    """Comparing digests tells nothing of a secret by the time it takes."""
    return hashlib.sha256(secret).digest()
