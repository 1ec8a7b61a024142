"""The routes."""

from microdot import Microdot, Response, abort

from umbus_logger.config.document import ConfigError, parse
from umbus_logger.system.memory import spare_heap
from umbus_logger.web.login import Login, refuse_cross_site

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.poller import Logger
    from umbus_logger.uplink.publisher import Uplink

_JSON = {"Content-Type": "application/json; charset=UTF-8"}
_CSV = {
    "Content-Type": "text/csv; charset=UTF-8",
    "Content-Disposition": 'attachment; filename="readings.csv"',
}
_EVERY_ANSWER = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'none'; script-src 'unsafe-inline'; "
    "style-src 'unsafe-inline'; img-src data:; connect-src 'self'; frame-ancestors 'none'",
}
# Handlers by method and name below /api/. As Microdot routes they would take 8 KiB of heap.
_ROUTES = {
    "POST login": "log_in",
    "POST logout": "log_out",
    "GET status": "status",
    "GET meters": "meters",
    "PUT meters/": "put_meter",
    "DELETE meters/": "delete_meter",
    "POST read": "read",
    "GET scan": "scan",
    "POST scan": "scan",
    "GET history": "history",
    "GET readings.csv": "csv",
    "GET settings": "settings",
    "PUT settings": "settings",
    "PUT time": "set_time",
}


class _Api:
    def __init__(self, logger: "Logger", uplink: "Uplink") -> None:
        self._logger = logger
        self._uplink = uplink
        self._login = Login(logger)

    def guard(self, request: "Any") -> None:
        spare_heap()
        refuse_cross_site(request)
        if request.path not in ("/", "/api/login") and not self._login.admits(request):
            abort(401, "log in first")

    async def dispatch(self, request: "Any", path: str) -> "Any":
        name, slash, address = path.partition("/")
        handler = _ROUTES.get(f"{request.method} {name}{slash}") or abort(404, "no such call")
        try:
            answer = getattr(self, handler)(request, *[address] if slash else [])
            return await answer if hasattr(answer, "send") else answer
        except ConfigError as error:
            abort(400, str(error))

    def page(self, request: "Any") -> "Any":
        admitted = self._login.admits(request)
        pieces = _load("index_html" if admitted else "login_html").PIECES
        headers = {"Content-Type": "text/html; charset=UTF-8", "Content-Encoding": "gzip"}
        return (piece for piece in pieces), 200 if admitted else 401, headers

    def log_in(self, request: "Any") -> tuple:
        return {"ok": True}, self._login.open_session(_body(request).get("password"))

    def log_out(self, request: "Any") -> dict:
        self._login.close_session(request)
        return {"ok": True}

    def status(self, request: "Any") -> dict:
        from umbus_logger.polling.status import health

        logger, uplink = self._logger, self._uplink
        status = health(logger)
        status["name"] = logger.config["name"]
        status["meters"] = len(logger.meters)
        status["polling"] = logger.polling
        status["failing_meters"] = len([meter for meter in logger.meters if meter.failures])
        status["mqtt"] = (
            "off" if not logger.config["mqtt"] else "connected" if uplink.connected else "offline"
        )
        status["uplink_error"] = uplink.error or None
        status["time_error"] = uplink.access and uplink.access.time_error or None
        return status

    def meters(self, request: "Any") -> tuple:
        return _load("streams").meters_json(self._logger), _JSON

    async def put_meter(self, request: "Any", address: str) -> dict:
        await _load("settings").change_meter(self._logger, address, _body(request))
        return {"ok": True}

    async def delete_meter(self, request: "Any", address: str) -> dict:
        await _load("settings").change_meter(self._logger, self._meter(address).address, None)
        return {"ok": True}

    async def read(self, request: "Any") -> dict:
        body = _body(request)
        meters = [self._meter(body["meter"])] if "meter" in body else self._logger.meters
        await self._logger.poll(meters, on_request=True)
        return {"ok": all(meter.result == "ok" for meter in meters)}

    def scan(self, request: "Any") -> tuple:
        if request.method == "POST":
            from umbus_logger.polling.discovery import begin_scan

            begin_scan(self._logger)
        return _load("streams").scan_json(self._logger), _JSON

    def history(self, request: "Any") -> tuple:
        meter, hours = self._meter(request.args.get("meter")), request.args.get("hours", "24")
        if not hours.isdigit() or "key" not in request.args:
            abort(400, "give meter, key and, as a whole number, hours")
        return _load("streams").history_json(
            self._logger, meter, request.args["key"], int(hours)
        ), _JSON

    def csv(self, request: "Any") -> tuple:
        return _load("streams").csv(self._logger, request.args.get("semicolons") == "1"), _CSV

    async def settings(self, request: "Any") -> dict:
        if request.method == "PUT":
            await _load("settings").change(self._logger, _body(request))
        return _load("settings").visible(self._logger.config)

    async def set_time(self, request: "Any") -> dict:
        from umbus_logger.network.datagrams import EARLIEST_UTC_S, LATEST_UTC_S

        utc_s = _body(request).get("utc_s", 0)
        if not isinstance(utc_s, int) or not EARLIEST_UTC_S <= utc_s < LATEST_UTC_S:
            abort(400, "utc_s: give today's Unix time, in seconds")
        await self._logger.set_utc(utc_s * 1000)
        return {"ok": True}

    def fail(self, request: "Any", error: Exception) -> "Any":
        """No request may restart the logger."""
        if isinstance(error, MemoryError):
            return {"error": "the board is short of memory; try again"}, 503
        return {"error": "internal error: " + type(error).__name__}, 500

    def _meter(self, label: object) -> "Meter":
        return self._logger.meter_called(label) or abort(404, "no meter has this name or address")


def make_app(logger: "Logger", uplink: "Uplink") -> "Any":
    api, app = _Api(logger, uplink), Microdot()
    app.options_handler = None
    app.before_request(api.guard)
    app.after_request(_finish)
    app.after_error_request(_finish)
    app.errorhandler(Exception)(api.fail)
    app.get("/")(api.page)
    app.route("/api/<path:path>", ["GET", "POST", "PUT", "DELETE"])(api.dispatch)
    return app


def _load(module: str) -> "Any":
    """At each use, since it may have been unloaded."""
    return __import__("umbus_logger.web." + module, None, None, ["*"])


def _body(request: "Any") -> dict:
    return parse(request.body or b"{}")


def _finish(request: "Any", response: "Any") -> "Any":
    if response.status_code >= 400 and "Content-Type" not in response.headers:
        response = Response({"error": response.body.decode()}, response.status_code)
    response.headers.update(_EVERY_ANSWER)
    return response
