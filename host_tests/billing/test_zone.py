"""Expected values come from the standard library's own calendar and time zones."""

import json
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from umbus_logger.clock.zone import Zone, first_day, month_of, parse_day
from umbus_logger.config.check import check
from umbus_logger.config.document import ConfigError
from umbus_logger.polling.meter import Meter
from umbus_tools.deployment import site_config
from umbus_tools.deployment.time_zones import rule_for
from umbus_tools.errors import UsageError
from umbus_tools.host.sites import run_on_ram_flash

EPOCH = date(1970, 1, 1)
DAYS = range(21_500, 22_300)  # from late 2028
ZONES = (
    "UTC Europe/Berlin Europe/Dublin America/New_York Australia/Sydney Australia/Lord_Howe "
    "Asia/Kathmandu Asia/Jerusalem America/Santiago America/Nuuk Asia/Beirut Atlantic/Azores"
).split()


def test_days_and_months_follow_the_calendar():
    for day in range(0, 47_000, 7):
        when = EPOCH + timedelta(day)
        assert month_of(day) == 12 * when.year + when.month - 1
        assert first_day(month_of(day)) == day - when.day + 1
        assert parse_day(when.isoformat()) == day


@pytest.mark.parametrize("name", ZONES)
def test_a_day_starts_where_the_zone_says(name):
    zone, known = Zone(rule_for(name)), ZoneInfo(name)
    for day in DAYS:
        start_s = zone.start_s(day)
        assert datetime.fromtimestamp(start_s, known).date() == EPOCH + timedelta(day)
        assert datetime.fromtimestamp(start_s - 1, known).date() == EPOCH + timedelta(day - 1)
        for utc_s in range(start_s, start_s + 5 * 3600, 1800):
            offset = datetime.fromtimestamp(utc_s, known).utcoffset()
            assert zone.offset_s(utc_s) == offset.total_seconds()


def test_micropython_finds_the_same_days():
    rules = [rule_for(name) for name in ZONES]
    script = f"""
import json
from umbus_logger.clock.zone import Zone
print(json.dumps({{rule: list(map(Zone(rule).start_s, {DAYS})) for rule in {rules}}}))
"""
    assert run_on_ram_flash(script, []) == {
        rule: list(map(Zone(rule).start_s, DAYS)) for rule in rules
    }


@pytest.mark.parametrize(("rule", "first_summer_day"), [("J60", "03-01"), ("59", "02-29")])
def test_a_rule_may_count_days_with_or_without_leap_days(rule, first_summer_day):
    zone = Zone(f"AAA0BBB,{rule}/0,300")
    start_s = parse_day("2028-" + first_summer_day) * 86400
    assert (zone.offset_s(start_s - 1), zone.offset_s(start_s)) == (0, 3600)


def load(tmp_path, zone):
    (tmp_path / "config.json").write_text(json.dumps({"time_zone": zone}))
    return site_config.load(tmp_path / "config.json").checked()["time_zone"]


@pytest.mark.parametrize("typed", ["Europe/Berlin", " europe/berlin", "CET-1CEST,M3.5.0,M10.5.0/3"])
def test_the_pc_turns_a_name_into_its_rule(tmp_path, typed):
    assert load(tmp_path, typed) == "CET-1CEST,M3.5.0,M10.5.0/3"


@pytest.mark.parametrize("typed", ["Berlin", "Europe/Berln"])
def test_a_near_name_gets_a_hint(tmp_path, typed):
    with pytest.raises(UsageError, match='did you mean "Europe/Berlin"'):
        load(tmp_path, typed)


@pytest.mark.parametrize(
    "typed", ["UTC+1", "GMT+1", "+01:00", "", "CET-1CEST", "CET-1CEST,M13.5.0,M10.5.0", "../zones"]
)
def test_what_is_no_zone_or_could_mean_its_opposite_is_refused(tmp_path, typed):
    with pytest.raises(UsageError, match="time_zone"):
        load(tmp_path, typed)
    with pytest.raises(ConfigError, match="time_zone.*POSIX rule"):
        check({"time_zone": typed})


def polls(entry, hours=72, midnight_s=5 * 3600):
    """The hours at which a meter is read, where local midnight is at 05:00 UTC."""
    meter, times = Meter({"address": "1"} | entry), []
    meter.polled_s = 0
    while True:
        last_s = meter.polled_s - (meter.polled_s - midnight_s) % 86400
        meter.polled_s = meter.due_s(900, 0, (last_s, last_s + 86400))
        if meter.polled_s > hours * 3600:
            return times
        times.append(meter.polled_s / 3600)


def test_a_meter_is_read_at_midnight_whatever_its_interval():
    assert polls({"interval_s": 86400}) == [5, 29, 53]
    assert polls({"interval_s": 31 * 86400}) == [5, 29, 53]
    assert polls({"interval_s": 6 * 3600}, 36) == [5, 12, 18, 24, 29, 36]
    assert polls({}, 6) == [quarter / 4 for quarter in range(1, 25)]


@pytest.mark.parametrize(("interval_s", "gap_s"), [(4200, 4140), (900, 4140), (86400, 200_000)])
def test_midnight_never_comes_too_soon_for_a_meter_that_rations(interval_s, gap_s):
    times = polls({"interval_s": interval_s, "min_gap_s": gap_s}, 240)
    assert min(later - earlier for earlier, later in zip(times, times[1:])) >= gap_s / 3600 - 1e-9
    assert gap_s > 86400 or set(range(5, 240, 24)) <= set(times)
