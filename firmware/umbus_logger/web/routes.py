"""Finds the call that answers a request. Loaded for each, so that the table takes no heap."""

from umbus_logger.web.http import HttpError

# The method and what follows /api/; the calls that answer, and their function.
# After a slash comes an address. It is one text, as each short one would stay in RAM for good.
_ROUTES = """
POST login login.log_in
POST logout login.log_out
GET meters meters.list_meters
GET meters/ meters.get_meter
POST read meters.read_now
GET scan meters.get_scan
POST scan meters.start_scan
GET places overview.list_places
GET archives overview.describe_archives
POST archives overview.update_archives
GET marks marks.get_marks
POST diagnosis diagnosis.diagnose
GET history history.get_history
GET readings.csv history.get_csv
GET consumption billing.get_consumption
POST past billing.fetch_past
GET alarms alarms.list_alarms
PUT meters settings.put_meters
PUT meters/ settings.put_meter
DELETE meters/ settings.delete_meter
GET settings settings.get_settings
PUT settings settings.put_settings
PUT password settings.put_password
PUT certificate settings.put_certificate
PUT time settings.put_time
POST networks networks.list_networks
GET modbus modbus.get_map
PUT modbus modbus_change.put_map
GET modbus.csv modbus.get_csv
GET update update.get_update
PUT update update.put_piece
POST update update.install
"""


def find_route(method: str, path: str) -> tuple[str, str, list[str]]:
    """The name of the calls, their function, and its arguments after the request."""
    name, slash, address = path[len("/api/") :].partition("/")
    start = f"\n{method} {name}{slash} "
    at = _ROUTES.find(start)
    if at < 0 or start.count("\n") > 1 or not path.startswith("/api/"):
        raise HttpError(404, "no such call")
    group, _, function = _ROUTES[at + len(start) : _ROUTES.find("\n", at + 1)].partition(".")
    return group, function, [address] * len(slash)
