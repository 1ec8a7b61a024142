"""Finds the call that answers a request. Loaded for each, so that the table takes no heap."""

from umbus_logger.config.document import ConfigError
from umbus_logger.system.memory import PassingImports
from umbus_logger.web.http import Answer, HttpError, json_answer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from umbus_logger.web.http import Request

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
"""


async def follow(
    request: "Request", login: object, load_calls: "Callable[[str], object]"
) -> Answer:
    name, slash, address = request.path[len("/api/") :].partition("/")
    group, _, function = _find(request, name + slash).partition(".")
    try:
        with PassingImports():
            call = getattr(login if group == "login" else load_calls(group), function)
        outcome: Any = call(request, address) if slash else call(request)
        if hasattr(outcome, "send"):
            outcome = await outcome
    except ConfigError as error:
        raise HttpError(400, str(error))
    except (HttpError, MemoryError):
        raise
    except Exception as error:  # no request may restart the logger
        raise HttpError(500, "internal error: " + type(error).__name__)
    return outcome if isinstance(outcome, Answer) else json_answer(outcome or {"ok": True})


def _find(request: "Request", name: str) -> str:
    start = f"\n{'GET' if request.method == 'HEAD' else request.method} {name} "
    at = _ROUTES.find(start)
    if at < 0 or start.count("\n") > 1 or not request.path.startswith("/api/"):
        raise HttpError(404, "no such call")
    return _ROUTES[at + len(start) : _ROUTES.find("\n", at + 1)]
