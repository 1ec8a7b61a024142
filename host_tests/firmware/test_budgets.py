"""The heap that the core and each row of the table take, and the garbage of the work that repeats.

The figures are those of the 64-bit unix port. On a board, garbage is most of the time that work
takes. It is measured for a heat meter's 100 bytes and 15 values.
"""

import pytest

from support.rows import ROWS, measure_rows
from umbus_logger.app.table import row
from umbus_tools.bench.flash import telegrams
from umbus_tools.host.sites import run_on_ram_flash

CORE_BYTES = 61_500
# What the unix port takes for code that takes 1 KiB on a 32-bit board. Rows vary by some percent.
KIB_BYTES = 1490
# The modules that hold the code tables, the labels and the profiles.
TABLES = ("umbus.analysis", "umbus.meters", "umbus.models")

MEASURE = """
import gc, json, ram_flash
from frames import FRAMES
from umbus.master import Master, Target
from umbus_logger.formats.csv_rows import Table
from umbus_logger.formats.messages import ReadingMessage
from umbus_logger.store.flash_log import FlashLog

class Wire:
    '''A line and a clock that allocate nothing themselves.'''
    latency_ms = now_ms = 0
    reply = waiting = b""
    def write(self, data):
        self.waiting = b"\\xe5" if data[1] == 0x40 else self.reply
    def read(self):
        data, self.waiting = self.waiting, b""
        return data
    def configure(self, baud, parity=True):
        pass
    def ticks_ms(self):
        return self.now_ms
    def ticks_diff(self, later, earlier):
        return later - earlier
    def sleep_ms(self, duration_ms):
        self.now_ms += duration_ms
        return ()

def poll():
    global reading
    try:
        master.read(Target(1)).send(None)
    except StopIteration as end:
        reading = log.append("1", end.value, 1_800_000_000, False)

def message():
    global pieces
    pieces = list(ReadingMessage(reading, "site", None))

def csv():
    global rows
    rows = 0
    for _ in table.rows(reading, None, None):
        rows += 1

ram_flash.formatted(32, 256)
wire, log, table = Wire(), FlashLog("/flash/log", print), Table("site", False)
master = Master(wire, wire)
spent = {poll: [], message: [], csv: []}
for wire.reply in list(FRAMES):
    for work in (poll, message, csv):
        gc.collect()
        gc.disable()
        before = gc.mem_alloc()
        work()
        spent[work].append(gc.mem_alloc() - before)
        gc.enable()
    log.commit()
warm = {work.__name__: sum(sizes[-10:]) // 10 for work, sizes in spent.items()}
values = json.loads(b"".join(pieces))["values"]
print(json.dumps(dict(warm, row=warm["csv"] // rows, rows=rows, values=len(values))))
"""


@pytest.fixture(scope="module")
def allocated():
    frames = telegrams(1, 30)
    assert {len(frame) for frame in frames} == {100}
    return run_on_ram_flash(MEASURE, frames)


@pytest.mark.parametrize("work, limit_bytes", [("message", 9600), ("poll", 10_400), ("row", 800)])
def test_little_is_allocated(allocated, work, limit_bytes):
    assert allocated["rows"] == allocated["values"] == 15
    assert 0 < allocated[work] <= limit_bytes


@pytest.fixture(scope="module")
def loads(tmp_path_factory):
    return measure_rows(tmp_path_factory.mktemp("rows"))


def test_the_core_and_each_row_keep_to_their_budgets(loads):
    faults = []
    if not 0.95 * CORE_BYTES < (core_bytes := loads["core"].bytes) <= CORE_BYTES:
        faults.append(f"the core takes {core_bytes} bytes, and CORE_BYTES is {CORE_BYTES}")
    for name in ROWS:
        entered_kib, taken_kib = row(name).code_kib, loads[name].bytes / KIB_BYTES
        if not taken_kib - 0.6 <= entered_kib <= 1.25 * taken_kib + 1.5:
            faults.append(f"{name}: enter {round(taken_kib) or 1} for {entered_kib} in table.py")
    assert not faults, "\n".join(faults)


def test_only_the_layout_job_loads_the_code_tables_labels_or_profiles(loads):
    loading = [name for name in loads if any(m.startswith(TABLES) for m in loads[name].modules)]
    assert loading == ["layouts"]
