"""Admits a request, and has it answered."""

from umbus_logger.config.document import ConfigError
from umbus_logger.system.memory import PassingImports, on_fresh_stack
from umbus_logger.web.http import Answer, HttpError, json_answer
from umbus_logger.web.login import refuse_cross_site

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from umbus_logger.web.http import Request
    from umbus_logger.web.login import Login


class Api:
    def __init__(
        self, login: "Login", status: "Callable[[], dict]", load_calls: "Callable[[str], object]"
    ) -> None:
        """`load_calls` imports and makes the calls of a name. They last for one request."""
        self._login = login
        self._status = status
        self._load_calls = load_calls

    async def answer(self, request: "Request") -> Answer:
        method = "GET" if request.method == "HEAD" else request.method
        refuse_cross_site(request)
        is_admitted = request.path == "/api/login" or self._login.admits(request)
        if request.path == "/" and method == "GET":
            with PassingImports():
                from umbus_logger.web.page import page
            return page(is_admitted)
        if not is_admitted:
            raise HttpError(401, "log in first")
        try:
            outcome = await on_fresh_stack(self._call(method, request))
        except ConfigError as error:
            raise HttpError(400, str(error))
        except (HttpError, MemoryError):
            raise
        except Exception as error:  # no request may restart the logger
            raise HttpError(500, "internal error: " + type(error).__name__)
        return outcome if isinstance(outcome, Answer) else json_answer(outcome or {"ok": True})

    async def _call(self, method: str, request: "Request") -> "Any":
        if request.path == "/api/status" and method == "GET":
            return self._status()
        group, function, arguments = _route(method, request.path)
        with PassingImports():
            call = getattr(self._login if group == "login" else self._load_calls(group), function)
        outcome = call(request, *arguments)
        return await outcome if hasattr(outcome, "send") else outcome


def _route(method: str, path: str) -> tuple[str, str, list[str]]:
    """The table is gone again before the call needs its heap."""
    with PassingImports():
        from umbus_logger.web.routes import find_route
    return find_route(method, path)
