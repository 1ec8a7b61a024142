"""Runs the logger on mains power, with all its services."""

import asyncio

from umbus_logger.system.errors import NoRoomError
from umbus_logger.system.release import on_trial

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.app.parts import Parts

_BLINK_MS = 1000
_AWAY_S = 3  # for which MQTT stays away after it has left for another turn
_LEAST_FREE_BYTES = 1024
_MATURE_S = 3600
_PAUSES_BEFORE_RESTART = 6


def start(parts: "Parts", _: None) -> None:
    """Spawns the tasks of the core."""
    config, wifi, tasks = parts.settings.current, parts.board.wifi, parts.tasks
    if parts.has_page:
        _open_port(parts, "web")
    if config["gateway"]:
        _open_port(parts, "gateway")
    _follow_modbus_setting(parts)
    if on_trial():
        from umbus_logger.update.trial import begin_listening

        tasks.keep(begin_listening(parts).run_on_mains)
    tasks.keep(parts.poller.run, bool(config["wifi"]))
    tasks.keep(_keep_house, parts)
    tasks.keep(_keep_uplink, parts)
    tasks.keep(parts.archives.run, lambda: _are_services_busy(parts))
    if parts.roster.discovery_due:
        tasks.keep(parts.scanner().keep_looking)
    if wifi:
        tasks.keep(parts.network.run, wifi)
    if wifi and parts.has_page and config["web"]["setup_password"]:
        from umbus_logger.network.access_point import AccessPoint

        button, name = parts.board.button_pressed, parts.network.hostname
        tasks.keep(AccessPoint(wifi, button, parts.settings, parts.time, name).run)


async def _keep_house(parts: "Parts") -> None:
    """Lights the LED during a cycle and blinks it while something fails, and watches the heap."""
    board, jobs, lit = parts.board, parts.jobs, False
    await asyncio.sleep_ms(100)  # The first cycle begins meanwhile, and is shown at once.
    while True:
        is_troubled = bool(parts.network.error or parts.uplink.error or jobs.paused)
        for meter in parts.roster.meters:
            is_troubled = is_troubled or meter.failures > 0
        lit = parts.poller.is_polling() or is_troubled and not lit
        board.led(lit)
        # An ESP32 raises no MemoryError while it can take the radio's RAM. It then has none free.
        if board.free_heap_bytes() < _LEAST_FREE_BYTES > jobs.collect():
            jobs.make_room()
        _follow_modbus_setting(parts)
        await asyncio.sleep_ms(_BLINK_MS)


async def _keep_uplink(parts: "Parts") -> None:
    """Runs the MQTT service whenever it is configured and the network is up."""
    jobs, pauses = parts.jobs, 0
    while True:
        if not parts.settings.current["mqtt"]:
            parts.uplink.error, parts.uplink.is_connected = "", False
            jobs.paused.pop("mqtt", None)
        elif not parts.network.is_up():
            parts.uplink.is_connected = False
        elif not (jobs.is_resting("mqtt") or jobs.waiting or _is_bad_moment_for_mqtt(parts)):
            try:
                await jobs.run("mqtt", lambda publisher: publisher.run())
            except NoRoomError:
                parts.uplink.is_connected = False
            pauses = pauses + 1 if "mqtt" in jobs.paused else 0
            # What has fitted for an hour and fits no more lacks only a gap, which a restart mends.
            has_fitted = parts.uplink.last_cursor and parts.time.uptime_s() > _MATURE_S
            if pauses > _PAUSES_BEFORE_RESTART and has_fitted:
                parts.tasks.end(MemoryError("no gap is large enough for the uplink"))
            await asyncio.sleep(_AWAY_S)
        await asyncio.sleep_ms(_BLINK_MS // 4)


def _is_bad_moment_for_mqtt(parts: "Parts") -> bool:
    """Tells whether MQTT would land on top of a job, and so cut up a tight heap while it stays."""
    is_tight = parts.is_small or parts.settings.current["mqtt"]["ca_file"]
    is_in_first_cycle = parts.poller.is_polling() and not parts.bus.cycles_ended
    return is_tight and (parts.jobs.is_busy() or is_in_first_cycle)


def _are_services_busy(parts: "Parts") -> bool:
    """Tells whether the archives should wait. Modbus is left out, as its clients never stop."""
    has_news = parts.log.cursor < parts.log.end_seq or parts.uplink.has_more
    if parts.uplink.is_connected and has_news:
        return True
    return any(port.was_used_lately() for name, port in parts.ports.items() if name != "modbus")


def _open_port(parts: "Parts", service: str) -> None:
    from umbus_logger.network.port import Port  # A logger that only uploads has no need of it.

    number = parts.settings.current[service]["port"] or parts.board.web_port
    port = parts.ports[service] = Port(service, number, parts.board, parts.time, parts.jobs)
    parts.tasks.keep(port.listen)


def _follow_modbus_setting(parts: "Parts") -> None:
    """Opens or closes Modbus's port, since the page can switch Modbus and change its port."""
    section, port = parts.settings.current["modbus"], parts.ports.get("modbus")
    number = section and section["enabled"] and section["port"]
    if port and port.number != number:
        parts.ports.pop("modbus").close()
    elif number and not port:
        _open_port(parts, "modbus")
