"""Runs the logger on mains power, with all its services."""

import asyncio

from umbus_logger.app.parts import serves_page
from umbus_logger.app.uplink import load_home_assistant, load_uplink, wants_home_assistant
from umbus_logger.system import memory, recovery

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Coroutine

    from umbus_logger.app.parts import Parts
    from umbus_logger.network.port import Port

_BLINK_MS = 1000
_PAGE_PAUSED = b'{"error": "the page is paused, %s; logging goes on"}'
_PAGE_REFUSAL = (
    b"HTTP/1.1 503 Error\r\nRetry-After: 5\r\nContent-Type: application/json\r\n"
    b"Content-Length: %d\r\n\r\n%s"
)


def start_on_mains(parts: "Parts") -> None:
    config, wifi, tasks = parts.settings.current, parts.board.wifi, parts.tasks
    has_page = serves_page(config)
    page = _open_port(parts, has_page, "web page", "web", lambda: _refuse_page(parts))
    gateway = _open_port(parts, config["gateway"], "gateway", "gateway", bytes)
    # In the order of their rank, each with the KiB that it needs to work in.
    add = parts.services.add
    add("mqtt", lambda: parts.settings.current["mqtt"], lambda: load_uplink(parts), 8)
    if page:
        add("web", page.is_wanted, lambda: page.host(_load_page(parts)), 12)
    add("modbus", lambda: _wants_modbus(parts), lambda: _load_modbus(parts), 10)
    if gateway:
        add("gateway", gateway.is_wanted, lambda: gateway.host(_load_gateway(parts)), 12)
    add(
        "home_assistant",
        lambda: wants_home_assistant(parts),
        lambda: load_home_assistant(parts),
        16,
    )
    _follow_modbus_setting(parts)
    if recovery.on_trial():
        with memory.PassingImports():
            from umbus_logger.app.updates import load_trial
        tasks.keep(load_trial(parts).listen(parts.sessions).run_on_mains)
    tasks.keep(lambda: _keep_house(parts))
    tasks.keep(lambda: parts.poller.run(bool(config["wifi"])))
    tasks.keep(lambda: parts.books.run(lambda: _are_services_busy(parts), parts.budget.give_back))
    if parts.roster.discovery_due:
        tasks.keep(parts.scanner().keep_looking)
    if wifi:
        tasks.keep(lambda: parts.network.run(wifi))
    if wifi and has_page and config["web"]["setup_password"]:
        from umbus_logger.network.access_point import AccessPoint

        button = parts.board.button_pressed
        tasks.keep(AccessPoint(wifi, button, parts.settings, parts.time, parts.hostname).run)


async def _keep_house(parts: "Parts") -> None:
    """The LED is lit during a cycle, blinks while something fails, and is otherwise dark."""
    parts.budget.give_back()
    await asyncio.sleep_ms(0)  # for the first cycle to begin
    lit = False
    while True:
        lit = parts.poller.is_polling() or parts.status.is_troubled() and not lit
        parts.board.led(lit)
        parts.budget.watch()
        _follow_modbus_setting(parts)
        if not parts.books.is_working():  # a paused service would only have to give way again
            parts.services.review()
        await asyncio.sleep_ms(_BLINK_MS)


def _are_services_busy(parts: "Parts") -> bool:
    has_news = parts.log.cursor < parts.log.end_seq or any(each.has_news() for each in parts.guests)
    return (
        parts.status.mqtt_connected
        and has_news
        # A building controller never stops asking, so there is no use in waiting for it.
        or any(port.is_wanted() for name, port in parts.ports.items() if name != "modbus")
    )


def _open_port(
    parts: "Parts", is_on: object, title: str, section: str, refusal: "Callable[[], bytes]"
) -> "Port | None":
    if not is_on:
        return None
    from umbus_logger.network.port import Port

    # A controller that connects every few seconds must not keep interrupting the archives.
    wake = parts.services.review if section == "modbus" else lambda: _wake_service(parts)
    port = parts.ports[section] = Port(parts.time, wake, refusal)
    number = parts.settings.current[section]["port"] or parts.board.web_port
    parts.tasks.keep(lambda: port.listen(title, section + ".port", parts.board.listen_host, number))
    return port


def _wake_service(parts: "Parts") -> None:
    # Once it has given way to the archives, an open tab must not start them over for ever.
    paused = parts.services.paused
    if not (parts.books.is_working() and ("web" in paused or "gateway" in paused)):
        parts.books.interrupt()
        parts.services.review()


def _refuse_page(parts: "Parts") -> bytes:
    body = _PAGE_PAUSED % parts.services.paused.get("web", "making room").encode()
    return _PAGE_REFUSAL % (len(body), body) if parts.board.can_send(2 * len(body)) else b""


def _load_page(parts: "Parts") -> object:
    from umbus_logger.app.page import load_page

    return load_page(parts)


def _follow_modbus_setting(parts: "Parts") -> None:
    """The page can switch it on and off, and change its port."""
    section, port = parts.settings.current["modbus"], parts.ports.get("modbus")
    number = section and section["enabled"] and section["port"]
    if port and port.number != number:
        parts.ports.pop("modbus").close()
        parts.services.review()
    elif number and not port:
        _open_port(parts, True, "modbus", "modbus", bytes)


def _wants_modbus(parts: "Parts") -> bool:
    return "modbus" in parts.ports and parts.ports["modbus"].is_wanted()


def _load_modbus(parts: "Parts") -> "Coroutine":
    from umbus_logger.app.controllers import load_modbus

    return parts.ports["modbus"].host(load_modbus(parts))


def _load_gateway(parts: "Parts") -> object:
    from umbus_logger.gateway import Gateway

    return Gateway(parts.bus, parts.board.can_send)
