"""Admits a request, and finds what answers it."""

from umbus_logger.config.document import ConfigError
from umbus_logger.system.memory import PassingImports, on_fresh_stack
from umbus_logger.web.http import Answer, HttpError, json_answer
from umbus_logger.web.login import refuse_cross_site

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

    from umbus_logger.web.http import Request
    from umbus_logger.web.login import Login

_PAGE = b"Content-Type: text/html; charset=UTF-8\r\nContent-Encoding: gzip\r\n"
# By what follows /api/: the calls that answer, and their method. After a slash comes an address.
_ROUTES = {
    "POST login": "login.log_in",
    "POST logout": "login.log_out",
    "GET meters": "meters.list_meters",
    "POST read": "meters.read_now",
    "GET scan": "meters.get_scan",
    "POST scan": "meters.start_scan",
    "GET history": "history.get_history",
    "GET readings.csv": "history.get_csv",
    "GET consumption": "billing.get_consumption",
    "POST past": "billing.fetch_past",
    "GET alarms": "alarms.list_alarms",
    "PUT meters/": "settings.put_meter",
    "DELETE meters/": "settings.delete_meter",
    "GET settings": "settings.get_settings",
    "PUT settings": "settings.put_settings",
    "PUT time": "settings.put_time",
}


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
        if request.path == "/" and method == "GET":
            return _page(self._login.admits(request))
        if request.path != "/api/login" and not self._login.admits(request):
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
        name, slash, address = request.path[len("/api/") :].partition("/")
        route = request.path.startswith("/api/") and _ROUTES.get(f"{method} {name}{slash}")
        if not route:
            raise HttpError(404, "no such call")
        group, _, function = route.partition(".")
        with PassingImports():
            call = getattr(self._login if group == "login" else self._load_calls(group), function)
        outcome = call(request, address) if slash else call(request)
        return await outcome if hasattr(outcome, "send") else outcome


def _page(is_admitted: bool) -> Answer:
    pieces = _page_pieces("index" if is_admitted else "login")
    return Answer(pieces, _PAGE, 200 if is_admitted else 401)


def _page_pieces(name: str) -> "Iterator[bytes]":
    """From modules that are made when the firmware is packed, so that they can be frozen too."""
    number, is_last = 0, False
    while not is_last:
        with PassingImports():
            part = __import__(f"umbus_logger.web.{name}_html_{number}", None, None, ["PIECES"])
        yield from part.PIECES
        number, is_last, part = number + 1, part.IS_LAST, None  # type: ignore[assignment]
