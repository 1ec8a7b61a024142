"""Admits a request, and finds the row of the table and the call that answer it."""

from umbus_logger.web.http import HttpError
from umbus_logger.web.login import Login, refuse_cross_site

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.app.parts import Parts
    from umbus_logger.web.http import Answer, Request

# Each line has the method, what follows /api/, the row, and the call. After a slash comes an
# address. The lines are one text, since each short text would stay in RAM for good.
_ROUTES = """
POST login web.routes log_in
POST logout web.routes log_out
GET status status for_page
GET meters web.meters list_meters
GET meters/ web.meters get_meter
POST read web.actions read_now
GET scan web.actions get_scan
POST scan web.actions start_scan
POST archives web.actions update_archives
POST past web.actions fetch_months
POST networks web.networks list_networks
GET places web.overview list_places
GET archives web.overview describe_archives
GET alarms web.alarms list_alarms
GET marks web.marks get_marks
POST diagnosis web.diagnosis diagnose
GET history web.history get_history
GET readings.csv web.readings get_csv
GET consumption web.billing get_consumption
PUT meters web.settings put_meters
PUT meters/ web.settings put_meter
DELETE meters/ web.settings delete_meter
GET settings web.settings get_settings
PUT settings web.settings put_settings
PUT password web.settings put_password
PUT certificate web.settings put_certificate
PUT time web.clock put_time
GET modbus web.modbus get_map
PUT modbus web.modbus_change put_map
GET modbus.csv web.modbus get_csv
GET update web.update get_update
PUT update web.update put_piece
POST update web.update install
"""


class Routes:
    def __init__(self, login: Login) -> None:
        self._login = login

    def find(self, request: "Request") -> tuple[str, str]:
        """Returns the row and the name of its method. Raises HttpError for a refused request."""
        method, path = "GET" if request.method == "HEAD" else request.method, request.path
        refuse_cross_site(request)
        is_admitted = path == "/api/login" or self._login.admits(request)
        if path == "/" and method == "GET":
            return "web.page", "get_page" if is_admitted else "get_login_form"
        if not is_admitted:
            raise HttpError(401, "log in first")
        name, slash, request.address = path[len("/api/") :].partition("/")
        start = f"\n{method} {name}{slash} "
        at = _ROUTES.find(start)
        if at < 0 or start.count("\n") > 1 or not path.startswith("/api/"):
            raise HttpError(404, "no such call")
        row, call = _ROUTES[at + len(start) : _ROUTES.find("\n", at + 1)].split()
        return row, call

    def log_in(self, request: "Request") -> "Answer":
        return self._login.log_in(request)

    def log_out(self, request: "Request") -> None:
        self._login.log_out(request)


def load(parts: "Parts") -> Routes:
    return Routes(Login(parts.settings, parts.time, parts.log.id, parts.login))
