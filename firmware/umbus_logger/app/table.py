"""The one list of what a logger loads: its core, its services and its jobs.

`system/jobs.py` loads and unloads by this table, and deployment reads it to build the pack.
A row's module ends with a function `load(parts)`, which makes the object that does the work.
A test measures each row's code, and fails if its figure is too small or far too large.
"""

from collections import namedtuple

Row = namedtuple("Row", ("modules", "code_kib", "work_kib", "is_service"))

# This module of umbus_logger, and all that it imports at its top, stays in RAM.
CORE = "app.parts"

# The columns are the name, the code, the work, the kind, and the modules.
# - The code is the KiB that importing takes on a board, beyond the core. For a name with a dot it
#   is also beyond the service before the dot.
# - The work is the KiB of data that one turn needs at most.
# - A job (j) ends soon. A service (s) lasts as long as it likes or starts other rows, so nothing
#   waits for it to end.
# - The last module has `load`. Any others are loaded ahead of it, so that no import takes long.
# It is one text, since that takes a board half the heap of a dict.
TABLE = """
poll 20 8 j polling.bus_master polling.recorder polling.job
layouts 6 19 j layouts.job
leaks 5 4 j alarms.leaks
archive 22 15 j store.archive archive.writer archive.selection archive.job
mending 3 4 j archive.mending
stored_months 35 8 s polling.bus_master archive.writer archive.stored_months
search 22 4 j polling.bus_master polling.discovery
time 11 2 j clock.step_check network.time_server
status 4 3 j status
mqtt 16 2 s uplink.mqtt uplink.publisher
mqtt.connect 5 2 j network.dialer
mqtt.readings 7 7 j uplink.readings
mqtt.alarms 3 4 j uplink.alarm_messages
mqtt.info 3 8 j uplink.info_messages
mqtt.update 20 4 s update.receiver update.download
commands 4 0 s uplink.remote
set_meter 24 2 j polling.bus_master uplink.meter_changes
home_assistant 14 9 j home_assistant
web 7 0 s web.server
web.routes 5 1 j web.routes
web.page 1 7 j web.page
web.overview 11 3 j web.overview
web.alarms 5 3 j web.alarms
web.networks 1 4 j web.networks
web.readings 15 6 j store.reader web.readings
web.actions 2 0 s web.actions
web.meters 6 7 j web.meters
web.marks 15 6 j store.archive web.marks
web.history 10 6 j web.history
web.billing 27 9 j store.archive billing.accounts web.billing
web.diagnosis 11 2 j web.diagnosis
web.settings 17 5 j config.check web.settings
web.clock 9 2 j web.clock
web.modbus 6 3 j web.modbus
web.modbus_change 20 5 j web.settings web.modbus_change
web.update 21 4 s update.receiver web.update
modbus 10 5 s modbus.server
gateway 14 2 s gateway.server
"""


def row(name: str) -> Row:
    start = TABLE.index("\n" + name + " ") + 1
    _, code_kib, work_kib, kind, *modules = TABLE[start : TABLE.index("\n", start)].split()
    return Row(
        ["umbus_logger." + each for each in modules], int(code_kib), int(work_kib), kind == "s"
    )
