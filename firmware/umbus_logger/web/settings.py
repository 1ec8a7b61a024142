"""The calls that show and change the configuration, as far as the page may, and set the clock."""

from umbus.address import parse_address
from umbus_logger.config.document import CONFIG_PATH, LAST_GOOD_PATH, ConfigError, parse
from umbus_logger.system import files
from umbus_logger.system.memory import PassingImports
from umbus_logger.system.timekeeper import is_plausible
from umbus_logger.web.http import HttpError, meter_asked

TYPE_CHECKING = False
if TYPE_CHECKING:
    import asyncio
    from collections.abc import Awaitable, Callable

    from umbus_logger.config.settings import Settings
    from umbus_logger.polling.roster import Roster
    from umbus_logger.web.http import Request

_PLAIN = ("name", "interval_s", "time_zone", "home_assistant")
# The first field of each says who gets to see the password.
_SECTIONS = {"wifi": ("ssid", "country"), "mqtt": ("host", "port", "user")}


class SettingsCalls:
    def __init__(
        self,
        settings: "Settings",
        roster: "Roster",
        bus_lock: "asyncio.Lock",
        set_utc: "Callable[[int], Awaitable]",
    ) -> None:
        self._settings = settings
        self._roster = roster
        self._bus_lock = bus_lock
        self._set_utc = set_utc

    def get_settings(self, request: "Request") -> dict:
        """Without secrets: of a password, only whether there is one."""
        config = self._settings.current
        shown = {key: config[key] for key in _PLAIN}
        for name, fields in _SECTIONS.items():
            shown[name] = None
            if section := config[name]:
                shown[name] = {field: section[field] for field in fields}
                shown[name]["has_password"] = bool(section["password"])
        return shown

    async def put_settings(self, request: "Request") -> dict:
        """What the request leaves out stays as it is, passwords included."""
        changes = request.json()
        async with self._bus_lock:
            document = self._stored()
            for key, value in changes.items():
                if key in _SECTIONS and isinstance(value, dict):
                    value = _merge(key, document.get(key) or {}, value)
                elif key not in _PLAIN and key not in _SECTIONS:
                    raise ConfigError(f"{key}: cannot be changed here; use `umbus deploy`")
                document[key] = value
            self._apply(document)
        return self.get_settings(request)

    async def put_meter(self, request: "Request", address: str) -> None:
        try:
            address = str(parse_address(address))
        except ValueError as error:
            raise ConfigError(f"address: {error}")
        await self._change_meter(address, request.json())

    async def delete_meter(self, request: "Request", address: str) -> None:
        meter = self._roster.find(address.upper()) or meter_asked(self._roster, {"name": address})
        await self._change_meter(meter.address, None)

    async def put_time(self, request: "Request") -> None:
        utc_s = request.json().get("utc_s", 0)
        if not isinstance(utc_s, int) or not is_plausible(utc_s):
            raise HttpError(400, "utc_s: give today's Unix time, in seconds")
        await self._set_utc(utc_s * 1000)

    async def _change_meter(self, address: str, changes: dict | None) -> None:
        """Adds or changes a meter; None removes it. Discovered meters become configured ones."""
        async with self._bus_lock:
            document = self._stored()
            entries = document["meters"] = []
            known = self._roster.find(address)
            changed = dict(known.entry() if known else {}, **changes or {})
            changed["address"] = address
            for meter in self._roster.meters:
                if meter is not known:
                    entries.append(meter.entry())
                elif changes is not None:
                    entries.append(changed)
            if not known and changes is not None:
                entries.append(changed)
            self._apply(document)

    def _stored(self) -> dict:
        return parse(files.read_bytes(LAST_GOOD_PATH if self._settings.error else CONFIG_PATH))

    def _apply(self, document: dict) -> None:
        with PassingImports():
            from umbus_logger.config.check import check

            config = check(document)
        files.save(CONFIG_PATH, document)
        document.clear()  # with 250 meters, the roster needs its room
        self._roster.configure(config.pop("meters"))
        self._settings.current, self._settings.error = config, ""


def _merge(name: str, section: dict, changes: dict) -> dict:
    receiver = _SECTIONS[name][0]
    moved = changes.get(receiver, section.get(receiver)) != section.get(receiver)
    if moved and section.get("password") and "password" not in changes:
        raise ConfigError(f"{name}.password: give it again with a new {receiver}")
    for field, value in changes.items():
        if field in _SECTIONS[name] or field == "password":
            section[field] = value
        elif field != "has_password":
            raise ConfigError(f"{name}.{field}: cannot be changed here; use `umbus deploy`")
    return section
