"""The page works consumption out by itself. Its rows must be those of `umbus export`."""

import random
from datetime import datetime, timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest

from support.books import BERLIN, Store, kwh, local, telegram
from umbus_logger.archive import writer
from umbus_logger.billing.consumption import Consumption, Query
from umbus_logger.billing.periods import Periods
from umbus_logger.billing.rows import RowFormat, period_name
from umbus_logger.clock.corrections import add_corrections
from umbus_logger.clock.zone import Zone
from umbus_logger.config.settings import Settings
from umbus_logger.places.register import Register, Stay, meter_of
from umbus_logger.polling.recall import Recall
from umbus_logger.polling.roster import Roster
from umbus_logger.store import archive
from umbus_logger.store.encoder import pack_readout
from umbus_logger.store.flash_log import FlashLog
from umbus_logger.store.readout import Reading
from umbus_logger.system import files
from umbus_logger.web.http import Request
from umbus_logger.web.marks import MarkCalls
from umbus_logger.web.overview import OverviewCalls
from umbus_tools.deployment.time_zones import rule_for

SCRIPTS = "dom calendar format ledger books"
DRIVER = """
const api = async (path) => JSON.parse(await window.board(path));
window.open = async (time) => {
  logger.clockAhead = time - Date.now() / 1000;
  logger.meters = await api("places");
  await loadNewest();
};
window.csv = async ([kind, first, last, name]) => {
  const periods = logger.zone[kind], only = name && markOf({ name });
  return consumptionCsv(await consumption(periods, first, last, only), periods, kind == "days");
};
"""
NAMES = {"1": "=Flat; 1", "2": "Küche", "3": None, "4": "Flat 4", "5": "Flat 5"}


class Building:
    """Half a year in which all happens that a row can have a note for."""

    def __init__(self, folder, seed, steps=110):
        self.random, self.store = random.Random(seed), Store(folder)
        self.register = Register(f"{self.store.folder}/register")
        self.time_s = local("2027-01-20")
        self.meters = {at: self.new_meter(at, name) for at, name in NAMES.items()}
        self.meters["1"].energy = 99_999_000
        self.fetch_past(self.meters["4"], "4")
        for step in range(steps):
            self.go_on(step)
        self.store.archive()
        add_corrections(self.store.log, [(100, 140, 0, True)])

    def new_meter(self, address, name):
        number = self.random.randrange(1, 10**8)
        return SimpleNamespace(id=number, name=name, energy=500, header="0C 06", silent=0, at=None)

    def fetch_past(self, meter, address):
        shelf = writer.ArchiveWriter(self.store.log, 1)
        list(shelf.open(archive.PAST))
        for month in range(1, 13, 2):
            stored = [("42 6C", datetime(2026, month, 1)), ("4C 06", 10 * month)]
            readout = pack_readout(address, [telegram(*stored, id=meter.id)])
            shelf.add(archive.PAST, Reading("", 0, 0, readout))
        list(shelf.close())

    def go_on(self, step):
        chance, meters, zone = self.random.random, self.meters, Zone(BERLIN)
        days = self.random.choice([0] * 4 + [1] * 12 + [2, 4, 12])
        midnight_s = zone.start_s(zone.day_of(self.time_s) + days)
        self.time_s = max(midnight_s + self.random.choice([0, 0, -600, 9000]), self.time_s + 900)
        if step == 40:
            meters["1"], meters["2"] = meters["2"], meters["1"]
        if step == 70:
            meters["6"] = meters.pop("4")
        if step == 90:
            del meters["5"]
        for address, meter in meters.items():
            if chance() < 0.01:
                meter = meters[address] = self.new_meter(address, meter.name)
            meter.silent = max(meter.silent - 1, 25 * (chance() < 0.01))
            if not meter.silent or meter.at != address:
                self.read(address, meter)
        self.store.config["meters"] = [{"address": a, "name": m.name} for a, m in meters.items()]
        if chance() < 0.3:
            self.store.archive(self.random.randint(1, 2))

    def read(self, address, meter):
        chance = self.random.random
        month = datetime.fromtimestamp(self.time_s, ZoneInfo("Europe/Berlin")).replace(day=1)
        stored = [("42 6C", month - timedelta(1)), ("4C 06", meter.energy + 1)] * (meter.id % 2)
        meter.energy = (meter.energy + self.random.randrange(90) - 300 * (chance() < 0.01)) % 10**8
        meter.header = "0C 0E" if chance() < 0.003 else meter.header
        energy = (meter.header, b"\xdd" * 4 if chance() < 0.02 else meter.energy)
        if meter.at != address:
            meter.at, code = address, meter_of(telegram(kwh(0), id=meter.id))
            stay = Stay(self.store.log.end_seq, self.time_s, address, code, meter.name, None, None)
            files.append_row(self.register.path, stay)
        volume = ("06 10", 10**13 + 7 * self.time_s)
        self.store.add(self.time_s, energy, volume, *stored, address=address, id=meter.id)

    def board(self):
        """Answers as the firmware does. The meter at address 2 is not read since a restart."""
        roster = Roster(list(self.store.config["meters"]))
        log = FlashLog(self.store.log.folder, Recall(roster).take)
        for meter, (time_s, _) in roster.logged.items():
            meter.read_s = None if meter.address == "2" else time_s
        clock = SimpleNamespace(offset_s=local("2026-01-01T01:00"))  # from which `logged` counts
        books = SimpleNamespace(state={"cursor": log.end_seq})
        overview = OverviewCalls(Settings(self.store.config), roster, self.register, books, log)
        calls = {"places": overview.list_places, "archives": overview.describe_archives}

        def answer(path):
            request = Request(f"GET {path} HTTP/1.1".encode())
            call = calls.get(request.path) or MarkCalls(roster, self.register, log, clock).get_marks
            return b"".join(call(request).pieces).decode()

        return answer

    def exported(self, periods, first, last, name):
        span = period_name(periods, first).decode(), period_name(periods, last).decode()
        query = Query(periods, *span, lambda _, place: not name or place.name == name)
        source = Consumption(f"{self.store.folder}/", self.register.place_of, self.time_s + 3600)
        form = RowFormat(periods, True, not periods.is_monthly)
        return (form.header() + b"".join(map(form.line, filter(None, source.rows(query))))).decode()


@pytest.mark.parametrize("seed", [0, 2])
def test_the_pages_rows_are_the_exports(tmp_path, monkeypatch, tab, run_scripts, seed):
    monkeypatch.setattr(writer, "_BLOCK_BYTES", 512)  # for many segments
    building = Building(tmp_path, seed)
    tab.expose_function("board", building.board())
    run_scripts(SCRIPTS, DRIVER)
    tab.evaluate("time => open(time)", building.time_s + 60)
    days, months = Periods(Zone(BERLIN), False), Periods(Zone(BERLIN), True)
    today, month = days.of(building.time_s), months.of(building.time_s)
    asked = [(months, each, each, None) for each in range(month - 8, month + 1)]
    asked += [(months, month - 23, month, name) for name in (None, "Flat 4")]
    asked += [(days, today - back, today - back, None) for back in (0, 1, 30, 60, 90)]
    asked += [(days, today - 100, today - 70, "Küche"), (days, today - 400, today, None)]
    seen = ""
    for periods, *query in asked:
        shown = tab.evaluate("csv", ["months" if periods.is_monthly else "days", *query])
        expected = building.exported(periods, *query)
        assert sorted(shown.split("\r\n")) == sorted(expected.split("\r\n")), query
        seen += shown
    for note in ("own stored value", "last read-out", "fell", "of its own", "uncertain"):
        assert note in seen


def test_a_month_in_which_a_meter_fell_silent_is_marked_once_it_is_over(tmp_path, tab, run_scripts):
    building = Building(tmp_path, 0, steps=3)
    tab.expose_function("board", building.board())
    notes = """window.notes = async (column) => {
      await loadRecent(recent, null, () => {});
      return amountOf(recent[column].get("=Flat 5")).note;
    };"""
    run_scripts(SCRIPTS + " overview", DRIVER + notes, with_elements=True)
    tab.evaluate("time => open(time)", local("2027-01-31T23:00"))
    assert "early" not in tab.evaluate("notes('month')")
    tab.evaluate("time => open(time)", local("2027-02-10"))
    assert "days early, with the latest read-out" in tab.evaluate("notes('before')")


def test_the_pages_days_are_the_boards_in_every_kind_of_zone(tab, run_scripts):
    names = "Europe/Dublin America/Santiago America/Havana Australia/Lord_Howe America/Nuuk"
    rules = [*map(rule_for, names.split()), "<+0545>-5:45", "AAA3BBB,J60/0,300/25", "UTC0"]
    starts = "window.starts = ([rule, days]) => days.map((day) => new Zone(rule).startOf(day));"
    run_scripts("calendar", starts)
    days = list(range(21_100, 21_600))
    for rule in rules:
        assert tab.evaluate("starts", [rule, days]) == list(map(Zone(rule).start_s, days))
