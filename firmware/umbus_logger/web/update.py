"""The calls that take a release in pieces, and tell what has become of it."""

import asyncio
from binascii import a2b_base64

from umbus_logger.update import receiver as receiving
from umbus_logger.web.http import HttpError, json_answer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.app.parts import Parts
    from umbus_logger.system.jobs import Jobs
    from umbus_logger.web.http import Answer, Request

_ANSWER_MS = 1500  # for the last answer to leave


class UpdateCalls:
    def __init__(self, receiver: receiving.Receiver, sessions: list, jobs: "Jobs") -> None:
        self._receiver = receiver
        self._sessions = sessions
        self._jobs = jobs

    def get_update(self, request: "Request") -> dict:
        """Gives the update's status. To a release on trial, this proves that its page works."""
        try:
            return self._receiver.report("page")
        except ValueError as error:
            raise HttpError(400, str(error))

    async def put_piece(self, request: "Request") -> "dict | Answer":
        """Stores a piece of the release, and gives the offset to go on at."""
        offset, piece, consent = _piece_in(request)
        if offset == 0:
            self.get_update(request)  # This refuses while updates are off.
        try:
            return {"offset": await self._receiver.take(None, offset, piece, consent)}
        except receiving.ConsentError as error:
            return json_answer({"error": str(error), "would_drop": error.loss}, status=400)
        except ValueError as error:
            raise HttpError(400, str(error))

    async def install(self, request: "Request") -> None:
        """Checks the release and has it started. A client that misses the answer may ask again."""
        if self.get_update(request)["state"] == "trial":
            return
        try:
            await self._receiver.check(None)
        except ValueError as error:
            raise HttpError(400, str(error))
        self._jobs.start("web.update", "restart")

    async def restart(self) -> None:
        """Begins the trial of the release that `install` has checked."""
        self._receiver.report("page")
        await asyncio.sleep_ms(_ANSWER_MS)
        await self._receiver.install(self._sessions)


def _piece_in(request: "Request") -> tuple[int, bytes, object]:
    body = request.json()
    request.body = b""  # The heap would otherwise hold the piece three times.
    offset, data = body.get("offset"), body.get("data")
    try:
        if type(offset) is int and offset >= 0 and isinstance(data, str):
            return offset, a2b_base64(data), body.get("drop_oldest")  # type: ignore[arg-type]
    except ValueError:
        pass
    raise HttpError(400, "give the piece's offset in the file, and its data in base64")


def load(parts: "Parts") -> UpdateCalls:
    return UpdateCalls(receiving.load(parts), parts.login.sessions, parts.jobs)
