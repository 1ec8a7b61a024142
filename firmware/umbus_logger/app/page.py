"""Wires the page, and each group of its calls for the request that needs it."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.app.parts import Parts


def load_page(parts: "Parts") -> object:
    from umbus_logger.web.api import Api
    from umbus_logger.web.login import Login
    from umbus_logger.web.server import Server

    login = Login(parts.settings, parts.time, parts.log.id, parts.sessions)
    api = Api(
        login,
        lambda: parts.status.for_page(parts.poller.is_polling()),
        lambda name: _load_calls(parts, name),
    )
    return Server(parts.board.can_send, api.answer, parts.bus.give_way, parts.services.make_room)


def _load_calls(parts: "Parts", name: str) -> object:
    settings, roster, log, time = parts.settings, parts.roster, parts.log, parts.time
    if name == "meters":
        from umbus_logger.web.meters import MeterCalls

        return MeterCalls(roster, parts.poller, parts.scanner, log, time, parts.budget.free_bytes)
    if name == "overview":
        from umbus_logger.web.overview import OverviewCalls

        return OverviewCalls(settings, roster, parts.places.register, parts.books, log)
    if name == "marks":
        from umbus_logger.web.marks import MarkCalls

        return MarkCalls(roster, parts.places, log, time)
    if name == "diagnosis":
        from umbus_logger.web.diagnosis import DiagnosisCalls

        return DiagnosisCalls(roster, parts.bus)
    if name == "networks":
        from umbus_logger.web.networks import NetworkCalls

        return NetworkCalls(parts.board.wifi, parts.blocking)
    if name == "history":
        from umbus_logger.web.history import HistoryCalls

        return HistoryCalls(
            settings, roster, log, parts.places, time, parts.budget.free_bytes, parts.bus.lock
        )
    if name == "billing":
        from umbus_logger.web.billing import BillingCalls

        return BillingCalls(
            settings, roster, parts.places, parts.books, time, parts.budget.free_bytes
        )
    if name == "update":
        from umbus_logger.app.updates import load_receiver
        from umbus_logger.web.update import UpdateCalls

        return UpdateCalls(load_receiver(parts), parts.sessions, parts.tasks)
    if name == "alarms":
        from umbus_logger.web.alarms import AlarmCalls

        return AlarmCalls(parts.alarms, roster)
    if name == "modbus":
        from umbus_logger.web.modbus import ModbusCalls

        return ModbusCalls(settings, roster)
    from umbus_logger.web.settings import SettingsCalls

    calls = SettingsCalls(settings, roster, parts.bus.lock, parts.recorder.set_utc)
    if name == "modbus_change":
        from umbus_logger.web.modbus_change import ModbusChangeCalls

        return ModbusChangeCalls(calls.edit, parts.board.feed_watchdog)
    return calls
