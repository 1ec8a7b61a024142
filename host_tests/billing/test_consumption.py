"""`umbus export --period`, on logs whose every value the test has chosen."""

import gzip
import random
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import pytest

from support.books import BERLIN, Store, export, exported, kwh, local, telegram
from umbus_logger.archive.breaks import find_spans, has_only_advanced, is_break
from umbus_logger.billing import consumption
from umbus_logger.billing.periods import Periods
from umbus_logger.billing.totals import difference
from umbus_logger.clock.corrections import add_corrections
from umbus_logger.clock.zone import Zone
from umbus_logger.places.register import Register, Stay, meter_of
from umbus_logger.store import archive
from umbus_logger.store.encoder import pack_readout
from umbus_logger.system import files
from umbus_tools import cli


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path)


def brief(rows, *fields):
    fields = fields or ("period", "reading", "consumption", "note")
    return [tuple(row[field] for field in fields) for row in rows]


def fill(store, *readings):
    for when, value in readings:
        store.add("2027-" + when, kwh(value))


def test_a_row_is_as_the_interface_says(store):
    fill(
        store, ("02-01", 1000), ("02-28T23:44", 1399), ("02-28T23:59", 1400), ("03-01T00:14", 1401)
    )
    assert store.rows()[0] == {
        "period": "2027-02",
        "meter": "flat-3",
        "id": "11110001",
        "medium": "heat_return",
        "key": "energy",
        "label": "Energy",
        "unit": "kWh",
        "reading": 1400,
        "consumption": 400,
        "read_at": "2027-02-28T23:59:00+01:00",
        "note": None,
        "address": "1",
    }


def test_csv_has_the_same_columns_and_keeps_text_as_text(store):
    store.config["meters"] = [{"address": 1, "name": "=1;2"}]
    store.add("2027-06-01", ("0C 13", 12_345), id=4007311)
    store.add("2027-07-01", ("0C 13", 12_445), id=4007311)
    head = (
        "\ufeffperiod,meter,id,medium,key,label,unit,reading,consumption,read_at,note,address\r\n"
    )
    row = '''2027-06|"'=1;2"|"=""04007311"""|heat_return|volume|Volume|m³|12.445|0.1|'''
    row += "2027-07-01T00:00:00+02:00||1\r\n"
    assert export(store.image(), "--period", "month") == head + row.replace("|", ",")
    assert export(store.image(), "--period", "month", "--semicolons") == (
        head.replace(",", ";") + row.replace(".", ",").replace("|", ";")
    )


def test_days_are_local_also_when_the_clocks_change(store):
    for hour in range(3 * 24 - 1 + 1):
        store.add(local("2027-03-27") + 3600 * hour, kwh(hour))
    assert brief(store.rows("day"), "period", "consumption", "read_at") == [
        ("2027-03-27", 24, "2027-03-28T00:00:00+01:00"),
        ("2027-03-28", 23, "2027-03-29T00:00:00+02:00"),
        ("2027-03-29", 24, "2027-03-30T00:00:00+02:00"),
    ]


def test_only_present_counters_are_totals(store):
    others = [("4C 06", 5), ("1C 06", 6), ("04 2B", 7), ("04 93 48", 8), ("04 20", 9)]
    for month in (1, 2):
        store.add(f"2027-0{month}-01", kwh(month), ("8C 10 06", month), ("0C 13", month), *others)
    assert brief(store.rows(), "key") == [("energy",), ("energy_tariff_1",), ("volume",)]


def test_the_arithmetic_is_exact():
    generator = random.Random(3)
    for _ in range(500):
        a, b = (
            Decimal(generator.randint(-(10**18), 10**18) // 10 ** generator.randrange(19)).scaleb(
                -generator.randrange(9)
            )
            for _ in range(2)
        )
        assert Decimal(difference(f"{a:f}".encode(), f"{b:f}".encode()).decode()) == a - b


def test_in_the_month_of_an_exchange_each_meter_has_a_row(store):
    fill(store, ("02-01", 49_000), ("02-10T09:00", 49_900), ("02-10T09:15", 50_000))
    for when, value in (("02-10T12:00", 7), ("02-10T12:15", 8), ("03-01", 107)):
        store.add("2027-" + when, kwh(value), id=22220002)
    assert brief(store.rows(), "meter", "id", "reading", "consumption", "note") == [
        ("flat-3", "11110001", 50_000, 1000, "ends 19 days early, with the meter's last read-out"),
        ("flat-3", "22220002", 107, 100, "starts 10 days late, with the meter's first read-out"),
    ]


@pytest.mark.parametrize(
    ("header", "before", "after", "used"),
    [
        ("0C 06", 99_999_900, 50, 150),
        ("0B 13", 999_990, 5, Decimal("0.015")),
        ("02 06", 32_700, -32_736, 100),
        ("04 06", 2**31 - 10, 30, 40),
    ],
)
def test_a_counter_that_rolls_over_counts_on(store, header, before, after, used):
    store.add("2027-02-01", (header, before))
    store.add("2027-03-01", (header, after))
    assert brief(store.rows(), "consumption", "note") == [(used, "the counter rolled over")]


def test_a_counter_that_falls_never_gives_a_negative_or_a_huge_bill(store):
    fill(store, ("02-01", 50_000), ("02-15", 7), ("03-01", 20), ("03-09", 90), ("03-10", 89))
    fill(store, ("04-01", 120))
    assert brief(store.rows()) == [
        ("2027-02", 20, None, "the counter fell from 50000"),
        ("2027-03", 120, 100, "the counter fell on the way"),
    ]


def test_a_gap_is_told_and_not_filled(store):
    fill(store, ("01-01", 0), ("01-20", 190), ("04-12", 1000), ("05-01", 1200))
    assert brief(store.rows()) == [
        ("2027-01", 190, 190, "ends 12 days early"),
        ("2027-02", 190, None, "has no read-out of its own"),
        ("2027-03", 1000, 810, "starts 40 days early; ends 11 days late"),
        ("2027-04", 1200, 200, "starts 11 days late"),
    ]


def test_a_value_that_the_meter_marks_as_wrong_is_a_gap(store):
    fill(store, ("02-01", 100), ("02-28T23:45", 199))
    store.add("2027-03-01", ("0C 06", b"\xdd\xdd\xdd\xdd"))
    fill(store, ("03-01T00:30", 202), ("04-01", 300))
    assert brief(store.rows()) == [("2027-02", 199, 99, None), ("2027-03", 300, 101, None)]


def test_a_change_of_unit_starts_a_row_and_one_of_scale_does_not(store):
    fill(store, ("02-01", 1000))
    store.add("2027-02-05", ("0C 05", 10_405))
    store.add("2027-02-11", ("0C 05", 11_005))
    store.add("2027-02-12", ("0C 0E", 3970))
    store.add("2027-03-01", ("0C 0E", 4000))
    rows = sorted(brief(store.rows(), "unit", "consumption", "note"))
    assert [row[:2] for row in rows] == [("MJ", 30), ("kWh", Decimal("100.5"))]
    assert all("in this unit" in note for _, _, note in rows)


@pytest.mark.parametrize(
    "stamp",
    [
        ("42 6C", datetime(2027, 2, 28)),
        ("42 6C", datetime(2027, 3, 1)),
        ("44 6D", datetime(2027, 2, 28, 23, 59)),
        ("44 6D", datetime(2027, 3, 1)),
    ],
)
def test_a_missed_month_end_comes_from_the_meters_own_store(store, stamp):
    fill(store, ("02-01", 100), ("02-20", 150))
    store.add("2027-03-05", kwh(230), stamp, ("4C 06", 200))
    fill(store, ("04-01", 320))
    assert brief(store.rows(), "reading", "consumption", "read_at", "note") == [
        (200, 100, "2027-03-01T00:00:00+01:00", "ends with the meter's own stored value"),
        (320, 120, "2027-04-01T00:00:00+02:00", "starts with the meter's own stored value"),
    ]


@pytest.mark.parametrize(
    "stored",
    [
        [("42 6C", datetime(2027, 2, 27)), ("4C 06", 200)],
        [("44 6D", datetime(2027, 2, 28, 12)), ("4C 06", 200)],
        [("42 6C", datetime(2027, 2, 28)), ("4C 06", 0)],
        [("42 6C", datetime(2027, 2, 28)), ("8C 01 06", 200)],
        [("42 6C", datetime(2027, 2, 28)), ("4C 0E", 200)],
    ],
    ids=["another day", "noon", "implausible", "another storage", "another unit"],
)
def test_a_stored_value_that_is_not_this_month_end_is_left_alone(store, stored):
    fill(store, ("02-01", 100), ("02-20", 150))
    store.add("2027-03-05", kwh(230), *stored)
    assert brief(store.rows())[0] == ("2027-02", 230, 130, "ends 4 days late")


def test_readings_of_a_clock_that_ran_far_ahead_spoil_no_month(store):
    fill(store, ("02-01", 100))
    store.add("2050-03-17", kwh(150))
    fill(store, ("02-12", 151), ("03-01", 200))
    assert brief(exported(store.image(), "--period", "month")) == [("2027-02", 200, 100, None)]
    store.archive(now_s=local("2027-03-01"))
    assert brief(exported(store.image(), "--period", "month")) == [("2027-02", 200, 100, None)]


def test_a_time_that_is_corrected_or_doubted_later_reaches_the_archives(store):
    fill(store, ("01-01", 0), ("02-01", 100))
    store.add(local("2027-03-01") + 400 * 86400, kwh(250))
    store.archive()
    add_corrections(store.log, [(3, 4, -400 * 86400, False), (2, 3, 0, True)])
    fill(store, ("04-01", 300))
    assert brief(store.rows(), "period", "consumption", "note") == [
        ("2027-01", 100, "ends with a read-out whose time is uncertain"),
        ("2027-02", 150, "starts with a read-out whose time is uncertain"),
        ("2027-03", 50, None),
    ]


def test_a_selection_gives_the_same_rows_as_the_whole(tmp_path):
    store = Store(tmp_path, [{"address": 1, "name": "2"}, {"address": 2, "name": "1"}])
    for day in (0, 1, 2, 3, 9, 10, 11, 40, 41):
        for address in (1, 2):
            time_s = local("2027-01-01") + day * 86400
            store.add(time_s, kwh(day * address), address=str(address), id=address)
    whole, image = store.rows("day"), store.image()
    for first, last in (("01-03", "01-07"), ("01-08", "01-10"), ("01-20", "02-10")):
        part = exported(image, "--period", "day", "--from", "2027-" + first, "--to", "2027-" + last)
        assert part == [row for row in whole if first <= row["period"][5:] <= last] != []
    for option, value, address in (
        ("--meter", "1", "2"),
        ("--address", "1", "1"),
        ("--meter", "00000002", "2"),
    ):
        part = exported(image, "--period", "day", option, value)
        assert part == [row for row in whole if row["address"] == address]
    readings = exported(image, "--meter", "2", "--from", "2027-01-10", "--to", "2027-01")
    assert [reading["values"]["energy"] for reading in readings] == [9, 10, 11]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--from", "1.2.2027"], "such as 2027-02"),
        (["--to", "2027-02-30"], "such as 2027-02"),
        (["--from", "2027-03", "--to", "2027-02"], "swap"),
        (["--meter", "flat-9"], "no meter"),
        (["--time-zone", "Mars"], "Europe/Berlin"),
    ],
)
def test_a_wrong_selection_says_what_is_allowed(store, options, words):
    fill(store, ("02-01", 1))
    assert words in export(store.image(), "--period", "month", *options, status=2)


@pytest.mark.parametrize(
    ("name", "words"), [("flash.img", "itself"), ("a.xlsx", ".csv"), ("no/a.csv", "no such folder")]
)
def test_a_wrong_output_is_refused_before_it_is_written(store, tmp_path, name, words):
    image = store.image()
    before = image.read_bytes()
    assert words in export(image, "--output", str(tmp_path / name), status=2)
    assert image.read_bytes() == before


def test_a_span_without_rows_is_told(store, capsys):
    fill(store, ("02-01", 1))
    cli.main(["export", "--flash", str(store.image()), "--period", "day", "--to", "2026"])
    assert "there are no rows" in capsys.readouterr().err


@pytest.mark.parametrize("seed", range(4))
def test_the_archives_give_what_the_whole_log_gives(tmp_path, seed):
    """However often and in however many groups they are brought up to date."""
    generator, addresses = random.Random(seed), range(1, 5)
    entries = [{"address": address, "name": f"flat-{address}"} for address in addresses]
    (tmp_path / "plain").mkdir()
    store, plain = Store(tmp_path, entries), Store(tmp_path / "plain", entries)
    time_s, totals = local("2027-01-20"), dict.fromkeys(addresses, 500)
    ids = {address: 100 * address for address in addresses}
    for _ in range(250):
        time_s += generator.choice([900] * 8 + [3000, 20_000, 40_000, 86400, 300_000])
        for address in generator.sample(addresses, 3):
            totals[address] += generator.randrange(50) - 200 * (generator.random() < 0.01)
            ids[address] += generator.random() < 0.01
            for each in (store, plain):
                each.add(time_s, kwh(totals[address]), address=str(address), id=ids[address])
        if generator.random() < 0.1:
            store.archive(generator.randint(1, 3))
    for period in ("day", "month"):
        rows = [exported(each.image(), "--period", period) for each in (store, plain)]
        assert sorted(map(str, rows[0])) == sorted(map(str, rows[1]))


def test_the_short_cut_past_the_decoder_misses_no_break():
    generator, short_cuts = random.Random(4), 0
    for _ in range(600):
        header = generator.choice(["0C 06", "04 06", "06 13"])
        value = generator.choice([5, 99_999_990, generator.randrange(10**8)])
        later = [(header, value + generator.choice([0, 1, 300, -1, -300, 10**7]))]
        later += [("0C 0E", value), (header, b"\xff" * (6 if header == "06 13" else 4))]
        fields = [(header, value)] + generator.choices(later, (6, 1, 1))
        second, third = (pack_readout("1", [telegram(field)]) for field in fields)
        if has_only_advanced(second, third, find_spans(second)):
            short_cuts += 1
            assert not is_break(second, third, None)
    assert short_cuts > 150


def test_an_erratic_meter_does_not_fill_the_archives(store):
    for step in range(600):
        store.add(local("2027-02-02") + 900 * step, kwh(100 - step % 2))
    store.archive()
    segments = archive.segments_in(f"{store.folder}/months")
    assert sum(len(list(segment.readings())) for segment in segments) <= 1 + 2 * 20


def test_damage_in_an_archive_is_told_and_the_rest_is_given(store):
    fill(store, ("01-01", 0), ("02-01", 10))
    store.archive()
    path = store.folder / "months/00000001.seg"
    path.write_bytes(path.read_bytes()[:-1] + b"\0")
    fill(store, ("03-01", 30), ("04-01", 60))
    store.archive()
    assert "months/00000001.seg" in export(store.image(), "--period", "month", status=1)
    assert (store.folder / "months/00000002.seg").exists()


def test_a_log_of_format_1_gives_consumption(tmp_path):
    image = tmp_path / "flash.img"
    sample = Path(__file__).parents[1] / "firmware/format-1.img.gz"
    image.write_bytes(gzip.decompress(sample.read_bytes()))
    rows = exported(image, "--period", "day", "--meter", "61000002")
    # Its meters advance by 4 * 1009 Wh every 15 minutes.
    assert [row["consumption"] for row in rows[1:3]] == [Decimal("4.036") * 96] * 2


@pytest.mark.parametrize("groups", [1, 2, 3])
@pytest.mark.parametrize("addresses", [("1", "4"), ("4", "1")])
def test_a_board_finds_the_midnights_before_a_swap(tmp_path, monkeypatch, addresses, groups):
    monkeypatch.setattr(consumption, "_IS_ON_PC", False)
    store = Store(tmp_path, [{"address": at} for at in addresses])
    register = Register(f"{store.folder}/register")
    for day in range(1, 7):
        for meter, at in enumerate(addresses if day < 4 else addresses[::-1], 1):
            if day in (1, 4):
                code = meter_of(telegram(id=meter))
                stay = Stay(store.log.end_seq, None, at, code, f"flat-{meter}", None, None)
                files.append_row(register.path, stay)
            store.add(f"2027-03-0{day}T23:59", kwh(meter * day**2), address=at, id=meter)
    store.archive(groups)
    source = consumption.Consumption(f"{store.folder}/", register.place_of, 1 << 33)
    query = consumption.Query(Periods(Zone(BERLIN), False), None, None, lambda *_: True)
    rows = [row for row in source.rows(query, groups) if row]
    for meter in (1, 2):
        used = [row.cut.consumption for row in rows if row.meter == f"flat-{meter}"]
        assert used == [b"%d" % (meter * step) for step in (3, 5, 7, 9, 11)]
