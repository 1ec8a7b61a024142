"""Commands that come over MQTT. Loaded when the first one does."""

import asyncio
import json

from umbus import Error
from umbus_logger.config.document import ConfigError, parse
from umbus_logger.formats.messages import add_member

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Awaitable

    from umbus_logger.polling.meter import Meter
    from umbus_logger.polling.poller import Logger
    from umbus_logger.uplink.publisher import Uplink

_MAX_RUNNING = 4
_running = 0


def accept(logger: "Logger", uplink: "Uplink", payload: bytes) -> None:
    """Starts the command. Its reply repeats the request's "id" and "command"."""
    global _running
    try:
        request = parse(payload)
    except ConfigError:
        _reply(uplink, {}, {"error": 'expected a JSON object such as {"command": "read"}'})
        return
    if _running >= _MAX_RUNNING:
        _reply(uplink, request, {"error": "busy with earlier commands; send it again later"})
        return
    _running += 1
    logger.tasks.spawn(_run(logger, uplink, request))


async def _run(logger: "Logger", uplink: "Uplink", request: dict) -> None:
    global _running
    name = request.get("command")
    try:
        if not isinstance(name, str) or name not in _COMMANDS:
            raise ValueError("unknown command; allowed: " + ", ".join(sorted(_COMMANDS)))
        outcome = await _COMMANDS[name](logger, request)
    except (Error, ValueError) as error:
        outcome = {"error": str(error)}
    finally:
        _running -= 1
    _reply(uplink, request, outcome)


def _reply(uplink: "Uplink", request: dict, outcome: dict) -> None:
    meters = outcome.pop("meters", None)
    outcome["ok"] = "error" not in outcome
    for field in ("id", "command"):
        if isinstance(request.get(field), (str, int)):
            outcome[field] = request[field]
    pieces = [json.dumps(outcome).encode()]
    if meters is not None:  # there may be 250
        members: list[bytes] = []
        for meter in meters:
            add_member(members, json.dumps(meter))
        pieces = [pieces[0][:-1], b', "meters": ['] + members + [b"]}"]
    uplink.reply(pieces)


async def _read(logger: "Logger", request: dict) -> dict:
    meters = [_meter(logger, request)] if "meter" in request else logger.meters
    await logger.poll(meters, on_request=True)
    outcome: dict = {"meters": ({"meter": each.label(), "result": each.result} for each in meters)}
    if any(meter.result != "ok" for meter in meters):
        outcome["error"] = "not every meter could be read"
    return outcome


async def _scan(logger: "Logger", request: dict) -> dict:
    from umbus_logger.polling.discovery import begin_scan

    scan = begin_scan(logger)
    while scan.running:
        await asyncio.sleep_ms(200)
    meters = map(scan.describe, scan.found)
    return {"meters": meters, "error": scan.error} if scan.error else {"meters": meters}


async def _resend(logger: "Logger", request: dict) -> dict:
    if request.get("log", logger.log.id) != logger.log.id:
        raise ValueError(f"this logger's log is {logger.log.id}")
    logger.log.rewind(_number(request, "seq"))
    outcome = {"log": logger.log.id, "seq": logger.log.cursor}
    await logger.save_cursor()
    return outcome


async def _set(logger: "Logger", request: dict) -> dict:
    if not (logger.config["mqtt"] and logger.config["mqtt"]["meter_changes"]):
        raise ValueError('changing a meter is off; set "meter_changes": true under "mqtt"')
    from umbus import commands

    target = _meter(logger, request).target()
    change: Awaitable[object]
    if "time" in request:
        change = commands.set_clock(logger.master, target, _clock_fields(request["time"]))
    elif "primary_address" in request:
        if isinstance(target.address, int):
            raise ValueError("the logger would lose this meter; configure it by its id first")
        address = _number(request, "primary_address")
        change = commands.set_primary_address(logger.master, target, address)
    elif "application_reset" in request:
        subcode = _number(request, "application_reset")
        change = commands.application_reset(logger.master, target, subcode)
    else:
        raise ValueError("give one of: time, primary_address, application_reset")
    async with logger.bus:
        await change
    return {}


def _meter(logger: "Logger", request: dict) -> "Meter":
    meter = logger.meter_called(request.get("meter"))
    if meter is None:
        raise ValueError("meter: give the name or address of one of this logger's meters")
    return meter


def _number(request: dict, field: str) -> int:
    value = request.get(field)
    if not isinstance(value, int) or isinstance(value, bool) or value < 0:
        raise ValueError(field + ": give a whole number")
    return value


def _clock_fields(text: object) -> tuple:
    """Meters keep local time, which the logger does not know, so there is no "now"."""
    fields = text.replace("T", "-").replace(":", "-").split("-") if isinstance(text, str) else []
    if len(fields) != 5 or not all(field.isdigit() for field in fields):
        raise ValueError("time: give the meter's local time, such as 2026-01-15T09:30")
    return tuple(int(field) for field in fields)


_COMMANDS = {"read": _read, "scan": _scan, "resend": _resend, "set": _set}
