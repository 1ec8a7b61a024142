"""Admits a request, and has it answered."""

from umbus_logger.system.memory import PassingImports, on_fresh_stack
from umbus_logger.web.http import HttpError, json_answer
from umbus_logger.web.login import refuse_cross_site

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus_logger.web.http import Answer, Request
    from umbus_logger.web.login import Login


class Api:
    def __init__(
        self, login: "Login", status: "Callable[[], dict]", load_calls: "Callable[[str], object]"
    ) -> None:
        """`load_calls` imports and makes the calls of a name. They last for one request."""
        self._login = login
        self._status = status
        self._load_calls = load_calls

    async def answer(self, request: "Request") -> "Answer":
        refuse_cross_site(request)
        is_admitted = request.path == "/api/login" or self._login.admits(request)
        if request.method in ("GET", "HEAD"):
            if request.path == "/":
                with PassingImports():
                    from umbus_logger.web.page import page
                return page(is_admitted)
            if request.path == "/api/status" and is_admitted:
                return json_answer(self._status())
        if not is_admitted:
            raise HttpError(401, "log in first")
        with PassingImports():
            from umbus_logger.web.routes import follow
        return await on_fresh_stack(follow(request, self._login, self._load_calls))
