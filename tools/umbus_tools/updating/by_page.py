"""Sends a release to a logger's page, and stays for the trial, which needs to be reached."""

import base64
import contextlib
import http.client
import json
import time
from urllib.parse import urlsplit

from umbus_tools.errors import CommandError, UsageError
from umbus_tools.updating.release import PIECE_BYTES, Release, Source
from umbus_tools.updating.standing import Display, Outcome, Standing

_ANSWER_LIMIT_S = 30
_PAUSE_S = 1
_FIRST_PATIENCE_S = 15  # more likely a wrong address than a broken link
_PATIENCE_S = 900  # longer than a trial that fails
_TRIAL_LIMIT_S = 3900  # longer than the loader allows
_MOST_FRESH_STARTS = 3
_MOST_QUESTIONS = 5  # A logger asks again if more has to go by the time of the answer.
_TRY_AGAIN = (429, 503)
_MOST_ANSWER_BYTES = 65536


class _RefusedError(CommandError):
    def __init__(self, reason: str, loss: object) -> None:
        """`loss` is what the logger would have to give up for the release, if that is why."""
        super().__init__("refused: " + reason)
        self.loss = loss if isinstance(loss, str) else ""


def locate(address: str) -> tuple[str, int]:
    """From "192.168.1.50", "logger:8080" or a browser's address."""
    try:
        parts = urlsplit(address.strip() if "://" in address else "http://" + address.strip())
        host, port = parts.hostname, parts.port
        if parts.scheme == "http" and host and "@" not in parts.netloc and " " not in host:
            return host.encode("idna").decode(), port or 80
    except ValueError:
        pass
    raise UsageError(
        "give a logger's address, such as 192.168.1.50 or http://192.168.1.50:8080, without a "
        "password; for a logger's name, add --broker"
    )


class PageUpdate:
    def __init__(
        self, standing: Standing, password: str, display: Display, wait_s: int, may_drop: bool
    ) -> None:
        """Unless the logger `may_drop` its oldest data to make room, the owner is asked."""
        self._may_drop = may_drop
        self._standing = standing
        self._place = locate(standing.name)
        self._login = "Basic " + base64.b64encode(f":{password}".encode()).decode()
        self._display = display
        self._patience_s = wait_s or _FIRST_PATIENCE_S
        self._wait_s = wait_s

    def run(self, source: Source) -> None:
        standing = self._standing
        standing.remark = "not finished; run the command again, and it goes on"
        try:
            standing.status = self._call("GET", "status")
            self._patience_s = self._wait_s or _PATIENCE_S
            if obstacle := standing.obstacle():
                raise CommandError(obstacle)
            self._await_verdict()  # of an earlier run
            release = source.release_for(standing.board() or "", True, standing.told("number", 0))
            if standing.told("build") == release.build:
                return standing.end(Outcome.RUNS_IT, "it is up to date")
            self._install(release)
        except CommandError as error:
            standing.end(Outcome.FAILED, str(error))

    def _install(self, release: Release) -> None:
        standing = self._standing
        give_up_at = time.monotonic() + _TRIAL_LIMIT_S
        self._send(release)
        while time.monotonic() < give_up_at:
            self._display.show(standing.name, "checking and restarting")
            refusal = ""
            try:
                self._call("POST", "update", {})  # again, in case a power cut has come between
            except _RefusedError as error:
                refusal = str(error)  # also if the trial has come and gone meanwhile
            time.sleep(_PAUSE_S)
            self._await_verdict()
            if standing.told("build") == release.build:
                return standing.end(Outcome.RUNS_IT, "updated")
            if refusal or standing.told("state") != "receiving":
                raise CommandError(standing.failure() or refusal or "it gave the release up")
        raise CommandError("it has the release, and does not restart")

    def _send(self, release: Release) -> None:
        """The logger says where to go on, also after a restart or an earlier run."""
        content, offset, fresh_starts = release.content(), 0, 0
        while offset < len(content):
            data = base64.b64encode(content[offset : offset + PIECE_BYTES]).decode()
            answered = self._put({"offset": offset, "data": data}).get("offset")
            if not isinstance(answered, int) or answered < 0:
                raise CommandError("what answers there is no umbus logger")
            fresh_starts += answered <= offset
            if fresh_starts > _MOST_FRESH_STARTS:
                raise CommandError("the transfer keeps starting over; is another one running?")
            offset = answered
            self._display.show(self._standing.name, "sending", offset, len(content))

    def _put(self, piece: dict) -> dict:
        """Sends a piece; and again with the owner's consent, if the logger asks for that."""
        standing, loss = self._standing, ""
        for _ in range(_MOST_QUESTIONS):
            try:
                answer = self._call(
                    "PUT", "update", piece | ({"drop_oldest": loss} if loss else {})
                )
                standing.dropped = loss or standing.dropped
                return answer
            except _RefusedError as error:
                loss = error.loss
                if not (
                    loss and (self._may_drop or self._display.ask_to_drop(standing.name, loss))
                ):
                    raise
        raise CommandError("what it has to give up keeps changing; run the command again")

    def _await_verdict(self) -> None:
        """Asking is what shows a release on trial that its page works."""
        give_up_at = time.monotonic() + _TRIAL_LIMIT_S
        while self._call("GET", "update").get("state") == "trial":
            self._display.show(self._standing.name, "on trial")
            if time.monotonic() > give_up_at:
                raise CommandError("its trial does not end; restart it")
            time.sleep(_PAUSE_S)
        self._standing.status = self._call("GET", "status")
        if self._standing.told("state") == "trial":  # it has restarted between the two
            self._await_verdict()

    def _call(self, method: str, name: str, body: dict | None = None) -> dict:
        """Any call may be repeated, so it is until the logger answers."""
        give_up_at = time.monotonic() + self._patience_s
        while True:
            try:
                status, answer = self._ask(method, name, body)
                reason = str(answer.get("error", f"HTTP status {status}"))
                if status == 200:
                    return answer
                if status == 401:
                    raise CommandError("the page's password is wrong")
                if status not in _TRY_AGAIN:
                    raise _RefusedError(reason, answer.get("would_drop"))
            except (OSError, http.client.HTTPException) as error:
                reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
            if time.monotonic() > give_up_at:
                raise CommandError(
                    f"no answer for {self._patience_s} s ({reason}); check the address, and run "
                    "the command again: it goes on where it stopped"
                )
            self._display.show(self._standing.name, "waiting for it to answer")
            time.sleep(_PAUSE_S)

    def _ask(self, method: str, name: str, body: dict | None) -> tuple[int, dict]:
        limit_s = min(_ANSWER_LIMIT_S, self._patience_s)
        headers = {"Authorization": self._login, "Content-Type": "application/json"}
        content = None if body is None else json.dumps(body).encode()
        with contextlib.closing(http.client.HTTPConnection(*self._place, timeout=limit_s)) as link:
            link.request(method, "/api/" + name, content, headers)
            response = link.getresponse()
            text = response.read(_MOST_ANSWER_BYTES)
            if response.length and len(text) < _MOST_ANSWER_BYTES:
                raise http.client.IncompleteRead(text)
        with contextlib.suppress(ValueError):
            if isinstance(answer := json.loads(text), dict):
                return response.status, answer
        raise CommandError("what answers there is no umbus logger")
