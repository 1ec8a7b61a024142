"""The calls that show and change the configuration, as far as the page may."""

import asyncio

from umbus_logger.config.check import check
from umbus_logger.config.document import ConfigError
from umbus_logger.config.ids import typed_address
from umbus_logger.config.settings import CONFIG_PATH, LAST_GOOD_PATH
from umbus_logger.polling.roster import DISCOVERED_PATH
from umbus_logger.system import files
from umbus_logger.system.memory import compactly
from umbus_logger.system.release import on_trial
from umbus_logger.web import config_file, connections
from umbus_logger.web.http import HttpError, meter_asked

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from umbus_logger.app.parts import Parts
    from umbus_logger.config.settings import Settings
    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.roster import Roster
    from umbus_logger.web.http import Request

    Entries = list[Meter | dict]  # a meter that stays as it is stands for its entry

_MAX_METERS = 250
_PAUSE_AFTER_FAILURE_S = 1


class SettingsCalls:
    def __init__(
        self,
        settings: "Settings",
        roster: "Roster",
        bus_lock: "asyncio.Lock",
        tls_refusal: str,
    ) -> None:
        self._settings = settings
        self._roster = roster
        self._bus_lock = bus_lock
        self._tls_refusal = tls_refusal

    def get_settings(self, request: "Request") -> dict:
        return connections.shown(self._settings.current)

    async def put_settings(self, request: "Request") -> dict:
        changes = request.json()
        async with self._bus_lock:
            document = self._stored()
            uploaded, set_aside = connections.make_change(document, changes)
            config = check(document)
            if self._tls_refusal and (config["mqtt"] or {}).get("ca_file"):
                raise ConfigError("tls: " + self._tls_refusal)
            connections.put_in_place(uploaded, set_aside)
            self._apply(document, config)
            connections.tidy_up(set_aside)
        return self.get_settings(request)

    async def put_certificate(self, request: "Request") -> None:
        async with self._bus_lock:
            connections.store_upload(request.json())

    async def put_password(self, request: "Request") -> None:
        """It ends every session, since those are tied to the password."""
        body = request.json()
        if body.get("old") != self._settings.current["web"]["password"]:
            await asyncio.sleep(_PAUSE_AFTER_FAILURE_S)
            raise HttpError(403, "the present password is wrong")
        await self.edit(lambda document: document["web"].update(password=body.get("new") or ""))

    async def put_meter(self, request: "Request") -> None:
        """One that `replaces` another gets its name and options, but not what was its own."""
        change, old = dict(request.json(), address=request.address), None
        if "replaces" in change:
            old = meter_asked(self._roster, {"address": change.pop("replaces")})
            change = dict(dict(old.entry(), key=None, fabrication_number=None), **change)
        await self._change_meters([change], old)

    async def put_meters(self, request: "Request") -> None:
        changes = request.json().get("meters")
        if not isinstance(changes, list) or not all(isinstance(each, dict) for each in changes):
            raise ConfigError('meters: give a list, such as [{"address": 5, "name": "flat-3"}]')
        await self._change_meters(changes)

    async def delete_meter(self, request: "Request") -> None:
        roster, address = self._roster, request.address
        meter = roster.find(address.upper()) or meter_asked(roster, {"name": address})
        async with self._bus_lock:
            self._save_meters([other for other in roster.meters if other is not meter], True)

    async def edit(self, change: "Callable[[dict], None]") -> None:
        """`change` is given the stored configuration but for its meters. That is then applied."""
        async with self._bus_lock:
            document = self._stored()
            change(document)
            self._apply(document, check(document))

    async def _change_meters(self, changes: list[dict], old: "Meter | None" = None) -> None:
        """Adds or changes them. Discovered meters become configured ones."""
        async with self._bus_lock:
            roster = self._roster
            entries: Entries = [meter for meter in roster.meters if meter is not old]
            may_end_alarms = any("leak" in each or "standstill_days" in each for each in changes)
            changed = self._checked_entries(changes)
            for entry in changed:
                if known := roster.find(entry["address"]):
                    if old:
                        raise ConfigError("address: this meter is logged already; remove it first")
                    entries[entries.index(known)] = entry
                else:
                    entries.append(entry)
            for entry in changed:
                if roster.named(entry.get("name")) in entries:
                    raise ConfigError(f'name: "{entry["name"]}" is used twice; give each its own')
            if len(entries) > _MAX_METERS:
                raise ConfigError(f"meters: a logger reads up to {_MAX_METERS}")
            if roster.discovery_due and not old:
                # A configured list would end the first search, with meters still to be found.
                compactly(roster.configure, entries)
                roster.discovers = roster.discovery_due = True
                roster.save_discovered()
            else:
                self._save_meters(entries, may_end_alarms or bool(old))

    def _checked_entries(self, changes: list[dict]) -> list[dict]:
        for index, change in enumerate(changes):
            try:
                if known := self._roster.find(str(typed_address(change.get("address", "")))):
                    changes[index] = dict(known.entry(), **change)
            except ValueError:
                pass  # the check says what is allowed
        return check({"meters": changes})["meters"]

    def _stored(self) -> dict:
        """To be changed. The old release may not know all that this one would save."""
        if on_trial():
            raise ConfigError("an update is on trial; save this again in a few minutes")
        path = LAST_GOOD_PATH if self._settings.error else CONFIG_PATH
        return config_file.read_without_meters(path, self._settings.current["modbus"])

    def _save_meters(self, entries: "Entries", may_end_alarms: bool) -> None:
        document = self._stored()
        if not entries:  # no meters would otherwise mean those that were once discovered
            files.overwrite(DISCOVERED_PATH, {"meters": [], "complete": True})
        self._write(document, entries)
        compactly(self._roster.configure, entries)
        # A new identity has the alarms looked through, but also the broker dialled anew.
        if may_end_alarms:
            self._settings.current = dict(self._settings.current)

    def _apply(self, document: dict, config: dict) -> None:
        self._write(document, [] if self._roster.discovers else self._roster.meters)
        document.clear()
        del config["meters"]
        if config["modbus"]:
            del config["modbus"]["values"]  # they are on flash, and only `ModbusCalls` changes them
        self._roster.revision += 1  # so that the polls are planned anew
        self._settings.current = config

    def _write(self, document: dict, entries: "Any") -> None:
        each_entry = (each if isinstance(each, dict) else each.entry() for each in entries)
        config_file.write(document, each_entry)
        self._settings.error = ""


def load(parts: "Parts") -> SettingsCalls:
    return SettingsCalls(parts.settings, parts.roster, parts.bus.lock, parts.board.tls_refusal)
