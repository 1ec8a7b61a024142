"""Admits a request, and finds what answers it."""

from umbus_logger.config.document import ConfigError
from umbus_logger.system.memory import PassingImports
from umbus_logger.web.http import Answer, HttpError, json_answer
from umbus_logger.web.login import refuse_cross_site

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from umbus_logger.web.http import Request
    from umbus_logger.web.login import Login

_PAGE = b"Content-Type: text/html; charset=UTF-8\r\nContent-Encoding: gzip\r\n"
# The methods that answer, by what follows /api/. After a slash comes an address.
_ROUTES = {
    "POST login": "log_in",
    "POST logout": "log_out",
    "GET status": "get_status",
    "GET meters": "list_meters",
    "PUT meters/": "put_meter",
    "DELETE meters/": "delete_meter",
    "POST read": "read_now",
    "GET scan": "get_scan",
    "POST scan": "start_scan",
    "GET history": "get_history",
    "GET readings.csv": "get_csv",
    "GET settings": "get_settings",
    "PUT settings": "put_settings",
    "PUT time": "put_time",
}


class Api:
    def __init__(self, login: "Login", *calls: object) -> None:
        """Between them, `login` and the `calls` have the methods that the routes name."""
        self._login = login
        self._calls = (login,) + calls

    async def answer(self, request: "Request") -> Answer:
        method = "GET" if request.method == "HEAD" else request.method
        refuse_cross_site(request)
        if request.path == "/" and method == "GET":
            return _page(self._login.admits(request))
        if request.path != "/api/login" and not self._login.admits(request):
            raise HttpError(401, "log in first")
        name, slash, address = request.path[len("/api/") :].partition("/")
        route = request.path.startswith("/api/") and _ROUTES.get(f"{method} {name}{slash}")
        if not route:
            raise HttpError(404, "no such call")
        outcome = await self._call(route, (request, address) if slash else (request,))
        return outcome if isinstance(outcome, Answer) else json_answer(outcome or {"ok": True})

    async def _call(self, route: str, arguments: tuple) -> "Any":
        [handler] = [getattr(calls, route) for calls in self._calls if hasattr(calls, route)]
        try:
            outcome = handler(*arguments)
            return await outcome if hasattr(outcome, "send") else outcome
        except ConfigError as error:
            raise HttpError(400, str(error))
        except (HttpError, MemoryError):
            raise
        except Exception as error:  # no request may restart the logger
            raise HttpError(500, "internal error: " + type(error).__name__)


def _page(is_admitted: bool) -> Answer:
    name = "index_html" if is_admitted else "login_html"  # made when the firmware is packed
    with PassingImports():
        page = __import__("umbus_logger.web." + name, None, None, ["PIECES"])
    return Answer(page.PIECES, _PAGE, 200 if is_admitted else 401)
