import csv
import io
import json
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.site import ENERGY_RECORD, long_frame, text_record
from umbus_logger.formats import csv_rows, messages
from umbus_logger.formats.csv_text import text_cell
from umbus_logger.formats.text import iso_time, quote, topic
from umbus_logger.polling.meter import Meter
from umbus_logger.polling.meter_topics import topic_name
from umbus_logger.store.encoder import pack_readout
from umbus_logger.store.readout import Reading

HEADER = bytes.fromhex("08 05 72 11730004 2D4D 01 04 00 00 0000")


def reading_of(*bodies, time_s=1_768_469_400):
    return Reading("9f3c51e2", 1042, time_s, pack_readout("5", list(map(long_frame, bodies))))


def as_json(reading, **options):
    return json.loads(b"".join(messages.reading_json(reading, "plant-room", None, **options)[1]))


def test_a_reading_is_as_the_interface_says():
    assert as_json(reading_of(HEADER + ENERGY_RECORD)) == {
        "logger": "plant-room",
        "log": "9f3c51e2",
        "seq": 1042,
        "time": "2026-01-15T09:30:00Z",
        "id": "04007311",
        "manufacturer": "SIM",
        "medium": "heat_return",
        "name": None,
        "address": "5",
        "flags": [],
        "faults": [],
        "values": {"energy": 12345.67},
        "units": {"energy": "kWh"},
        "raw": [long_frame(HEADER + ENERGY_RECORD).hex().upper()],
    }


def test_keys_are_unique_across_telegrams():
    reading = reading_of(HEADER + ENERGY_RECORD + b"\x1f", HEADER + ENERGY_RECORD)
    assert as_json(reading)["values"] == {"energy": 12345.67, "energy_2": 12345.67}


@pytest.mark.parametrize("body", [b"\x08\x05\xa3\x01", HEADER[:8], HEADER + ENERGY_RECORD[:4]])
def test_what_cannot_be_decoded_goes_out_raw_with_the_reason(body):
    message = as_json(reading_of(body, time_s=None))
    assert message["error"] and message["values"] == {} and message["time"] is None
    assert message["raw"] == [long_frame(body).hex().upper()]
    row = list(csv.reader(csv_rows.rows(reading_of(body), "a", None, None, False)))[0]
    assert len(row) == 14 and row[-2] == message["error"]


@given(st.integers(0, 4_102_444_799))
def test_times_agree_with_the_calendar(utc_s):
    assert iso_time(utc_s) == f"{datetime.fromtimestamp(utc_s, UTC):%Y-%m-%dT%H:%M:%SZ}"


@given(st.text())
def test_text_stays_text_in_json_and_topics(text):
    assert json.loads(quote(text)) == text
    path = topic(text, text, "reading")
    assert path.count("/") == 3 and not set(path) & set("+#\0\n\x85")


def test_a_meter_is_known_in_topics_by_name_or_id_or_address():
    entries = [{"address": "5", "name": "flat"}, {"address": "6"}]
    twins = [{"address": "123456782D4D0104"}, {"address": "123456782D4D0107"}]
    meters = [Meter(entry) for entry in entries + twins]
    assert topic_name(meters, "5", "11111111") == "flat"
    assert topic_name(meters, "6", "11111111") == "11111111"
    assert topic_name(meters, "6", "00000000") == "6"
    assert topic_name(meters, "123456782D4D0107", "12345678") == "123456782D4D0107"


def test_csv_for_both_kinds_of_spreadsheet():
    reading = reading_of(HEADER + bytes.fromhex("02 59 38 FF") + text_record("=1+1"))
    assert list(csv_rows.rows(reading, "a", "Flat; 3", None, False)) == [
        '2026-01-15 09:30:00,a,9f3c51e2,1042,"Flat; 3","=""04007311""",SIM,heat_return,' + rest
        for rest in ("flow_temperature,-2,°C,,,\r\n", "model,'=1+1,,,,\r\n")
    ]
    row = next(csv_rows.rows(reading_of(HEADER + ENERGY_RECORD), "a", None, None, True))
    assert row.endswith(";energy;12345,67;kWh;;;\r\n")
    assert csv_rows.header(True).startswith("\ufefftime_utc;logger;")


@pytest.mark.parametrize("text", ["04007311", "1234E567", "12e45678", "123456789012345678"])
def test_an_id_that_a_spreadsheet_would_change_is_marked_as_text(text):
    assert text_cell(text) == f'"=""{text}"""'


@given(st.text(" \t\r\n=+-@,;\"'a(1", max_size=6), st.sampled_from(",;"))
def test_text_is_one_cell_and_never_a_formula(text, separator):
    line = "x" + separator + text_cell(text, separator)
    [[_, cell]] = csv.reader(io.StringIO(line, newline=""), delimiter=separator)
    assert cell in (text, "'" + text)
    assert not cell.lstrip().startswith(tuple("=+-@"))


@pytest.mark.parametrize("count", [1, 20, 21])
def test_a_message_has_every_value_whether_or_not_it_is_in_one_piece(count):
    message = as_json(reading_of(HEADER + ENERGY_RECORD * count), name='O\'Neil "2"')
    assert list(message["values"].values()) == [12345.67] * count
    assert list(message["units"]) == list(message["values"])
    assert message["name"] == 'O\'Neil "2"'
