"""The one list of what a logger loads: its core, its services and its jobs.

`system/jobs.py` loads and unloads by this table, and deployment reads it to build the pack.
A row's module ends with a function `load(parts)`, which makes the object that does the work.
A test measures each row's code, and fails if its figure is too small or far too large.
"""

from collections import namedtuple

# `code_kib` is what importing the module takes on a board, beyond the core and beyond the service
# that its name starts with. `work_kib` is the data that one turn holds while other tasks run.
# A service lasts as long as it likes or starts other rows, so nothing waits for it to end.
Row = namedtuple("Row", ("module", "code_kib", "work_kib", "is_service"))

# These modules, and all that they import at their top, stay in RAM.
CORE = ("umbus_logger.app.parts", "umbus_logger.layouts.files")

TABLE = {
    "poll": Row("umbus_logger.polling.job", 20, 1, False),
    "layouts": Row("umbus_logger.layouts.job", 14, 10, False),
    "leaks": Row("umbus_logger.alarms.leaks", 6, 1, False),
    "archive": Row("umbus_logger.archive.job", 14, 6, False),
    "stored_months": Row("umbus_logger.archive.stored_months", 20, 4, True),
    "search": Row("umbus_logger.polling.discovery", 20, 2, False),
    "time": Row("umbus_logger.network.time_server", 8, 1, False),
    "status": Row("umbus_logger.status", 6, 2, False),
    "mqtt": Row("umbus_logger.uplink.publisher", 13, 0, True),
    "mqtt.connect": Row("umbus_logger.network.dialer", 4, 3, False),
    "mqtt.readings": Row("umbus_logger.uplink.readings", 7, 2, False),
    "mqtt.alarms": Row("umbus_logger.uplink.alarm_messages", 4, 3, False),
    "mqtt.info": Row("umbus_logger.uplink.info_messages", 5, 2, False),
    "mqtt.update": Row("umbus_logger.update.download", 12, 4, True),
    "commands": Row("umbus_logger.uplink.remote", 5, 0, True),
    "set_meter": Row("umbus_logger.uplink.meter_changes", 20, 1, False),
    "home_assistant": Row("umbus_logger.home_assistant", 12, 2, False),
    "web": Row("umbus_logger.web.server", 6, 0, True),
    "web.routes": Row("umbus_logger.web.routes", 5, 1, False),
    "web.page": Row("umbus_logger.web.page", 1, 6, False),
    "web.overview": Row("umbus_logger.web.overview", 8, 3, False),
    "web.alarms": Row("umbus_logger.web.alarms", 6, 3, False),
    "web.networks": Row("umbus_logger.web.networks", 1, 4, False),
    "web.readings": Row("umbus_logger.web.readings", 12, 5, False),
    "web.actions": Row("umbus_logger.web.actions", 3, 0, True),
    "web.meters": Row("umbus_logger.web.meters", 7, 3, False),
    "web.marks": Row("umbus_logger.web.marks", 9, 4, False),
    "web.history": Row("umbus_logger.web.history", 13, 5, False),
    "web.billing": Row("umbus_logger.web.billing", 20, 4, False),
    "web.diagnosis": Row("umbus_logger.web.diagnosis", 11, 1, False),
    "web.settings": Row("umbus_logger.web.settings", 15, 4, False),
    "web.clock": Row("umbus_logger.web.clock", 6, 1, False),
    "web.modbus": Row("umbus_logger.web.modbus", 5, 3, False),
    "web.modbus_change": Row("umbus_logger.web.modbus_change", 20, 4, False),
    "web.update": Row("umbus_logger.web.update", 12, 3, True),
    "modbus": Row("umbus_logger.modbus.server", 10, 2, True),
    "gateway": Row("umbus_logger.gateway.server", 14, 2, True),
}
