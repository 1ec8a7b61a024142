"""Wires the services that use the broker."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Coroutine

    from umbus_logger.app.parts import Parts
    from umbus_logger.uplink.publisher import Publisher
    from umbus_logger.uplink.remote import Remote


def load_uplink(parts: "Parts") -> "Coroutine":
    return make_publisher(parts).run(make_remote(parts))


def make_publisher(parts: "Parts") -> "Publisher":
    from umbus_logger.network.dialer import Dialer
    from umbus_logger.uplink.alarm_news import AlarmNews
    from umbus_logger.uplink.backlog import Backlog
    from umbus_logger.uplink.info_news import InfoNews
    from umbus_logger.uplink.publisher import Publisher

    dialer = Dialer(
        parts.board, parts.network, parts.blocking, parts.time, parts.budget.prepare_handshake
    )
    backlog = Backlog(
        parts.log, parts.bus, parts.recorder.latest, parts.network.is_clock_coming, parts.places
    )
    news = (
        AlarmNews(parts.alarms, parts.settings, parts.log.id, parts.bus.lock),
        InfoNews(parts.roster, parts.log, parts.places, parts.time, _page_has_clients(parts)),
    )
    return Publisher(
        parts.settings, dialer, backlog, news, parts.status, parts.tasks, parts.guests,
        lambda: _load_courier(parts),
    )  # fmt: skip


def _load_courier(parts: "Parts") -> object:
    from umbus_logger.app.updates import load_receiver
    from umbus_logger.uplink.courier import Courier

    return Courier(load_receiver(parts))


def make_remote(parts: "Parts") -> "Remote":
    from umbus_logger.uplink.remote import Remote

    return Remote(lambda: _load_commands(parts), parts.settings, parts.tasks)


def _load_commands(parts: "Parts") -> object:
    from umbus_logger.uplink.commands import Commands

    return Commands(
        parts.settings, parts.bus, parts.roster, parts.poller, parts.scanner, parts.log, parts.books
    )


def wants_home_assistant(parts: "Parts") -> bool:
    return parts.settings.current["home_assistant"] and parts.settings.current["mqtt"]


def load_home_assistant(parts: "Parts") -> "Coroutine":
    from umbus_logger.uplink.home_assistant import HomeAssistant

    home_assistant = HomeAssistant(
        parts.settings, parts.roster, parts.log, parts.time, parts.places, parts.alarms,
        parts.bus.lock, _page_has_clients(parts),
    )  # fmt: skip
    return home_assistant.run(parts.guests, parts.poller.listeners)


def _page_has_clients(parts: "Parts") -> "Callable[[], bool]":
    return parts.ports["web"].has_clients if "web" in parts.ports else bool
