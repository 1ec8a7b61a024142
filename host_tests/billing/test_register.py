"""A reading keeps its meter, in the export and in the backlog alike."""

import functools

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from support.books import export
from support.building import Building, Counter, flats
from support.site import ENERGY_RECORD, long_frame
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.simulator import Meter

KEY = bytes(range(16))


class Encrypting(Meter):
    pages = (b"//" + ENERGY_RECORD + b"/" * 8,)

    def hear(self, *request):
        reply = super().hear(*request)
        if len(reply) > 21:
            header = reply[4:17] + b"\x10\x05"
            start = header[7:9] + header[3:7] + header[9:11] + header[11:12] * 8
            cipher = Cipher(algorithms.AES(KEY), modes.CBC(start)).encryptor()
            reply = long_frame(header + cipher.update(reply[19:-2]))
        return reply


@pytest.fixture
def offline(virtual_board, broker):
    """Nothing is uploaded until `names`."""
    return functools.partial(Building, virtual_board, broker, mqtt=None)


def names(building):
    """Each reading's id and name, once all are uploaded."""
    building.deploy(mqtt={"host": "broker.example", "port": building.broker.port})
    building.wake()
    uploaded = [(each["id"][-2:], each["name"]) for each in building.readings()]
    assert [(each["id"][-2:], each["name"]) for each in building.exported()] == uploaded
    for each in building.readings():
        assert not each["name"] or each["topic"] == f"umbus/logger/{each['name']}/reading"
    return uploaded


def swap(one, other):
    one.primary, other.primary = other.primary, one.primary


@pytest.mark.parametrize("wakes_until_corrected", [0, 2])
def test_two_meters_that_swap_addresses_keep_their_names(offline, wakes_until_corrected):
    meters = [Counter(1, 11), Counter(2, 22)]
    building = offline(meters, flats(1, 2))
    building.wake(2)
    swap(*meters)
    building.wake(wakes_until_corrected)
    building.deploy(meters=flats(2, 1))
    assert {(each["id"], each["name"]) for each in building.exported()} == {
        ("00000011", "flat-1"),
        ("00000022", "flat-2"),
    }
    assert set(names(building)) == {("11", "flat-1"), ("22", "flat-2")}
    moved = [("meter_moved", is_on, f"flat-{flat}") for is_on in (True, False) for flat in (1, 2)]
    assert sorted(building.alarms()) == sorted(moved if wakes_until_corrected else [])


def test_a_log_from_before_the_register_goes_by_its_meters(offline):
    meters = [Counter(1, 11), Counter(2, 22), Counter(3, 33)]
    building = offline(meters, flats(1, 2, 3))
    building.wake(2)
    swap(*meters[:2])
    meters[2].id = "00000044"
    building.deploy(meters=flats(2, 1, 3))
    building.wake()
    building.change_flash({"register": None, "alarms": None})
    expected = {("11", "flat-1"), ("22", "flat-2"), ("33", "flat-3"), ("44", "flat-3")}
    assert {(each["id"][-2:], each["name"]) for each in building.exported()} == expected
    assert set(names(building)) == expected


def test_a_meter_that_moves_to_another_flat_leaves_its_past_behind(offline):
    meters = [Counter(1, 11), Counter(2, 22)]
    building = offline(meters, flats(1, 2))
    building.wake()
    meters[0].id, meters[1].id = "00000033", "00000011"
    building.wake(2)
    assert (
        names(building)
        == [("11", "flat-1"), ("22", "flat-2")] + [("33", "flat-1"), ("11", "flat-2")] * 3
    )
    stays = building.exported("--register")
    assert [(each["name"], each["id"][-2:], each["from_seq"]) for each in stays] == [
        ("flat-1", "11", 1),
        ("flat-2", "22", 2),
        ("flat-1", "33", 3),
        ("flat-2", "11", 4),
    ]
    assert (stays[2]["medium"], stays[2]["from_time"][:13]) == ("water", "2027-01-15T08")
    assert building.alarms() == [("meter_exchanged", True, f"flat-{flat}") for flat in (1, 2)]


def test_a_meter_that_is_given_to_another_flat_in_mid_month_is_billed_to_each(offline):
    meters = [Counter(1, 11), Counter(2, 22)]
    building = offline(meters, flats(1, 2), interval_s=86400)
    for day in range(8):
        if day == 3:
            building.deploy(meters=flats(2, 1))
        meters[0].litres, meters[1].litres = 1000 + 10 * day, 5000 + 100 * day
        building.wake()
    rows = building.exported("--period", "month")
    assert sorted((row["meter"], row["id"][-2:], 1000 * row["consumption"]) for row in rows) == [
        ("flat-1", "11", 20),
        ("flat-1", "22", 400),
        ("flat-2", "11", 40),
        ("flat-2", "22", 200),
    ]


@pytest.mark.parametrize("before", [None, "flat-Ä"])
def test_a_new_name_covers_the_past_of_its_place(offline, before):
    meter = Counter(1, 11)
    building = offline([meter], [{"address": 1, "name": before}])
    building.wake()
    meter.id = "00000022"
    building.wake()
    building.deploy(meters=[{"address": "00000022", "name": "Küche"}])
    assert names(building) == [("11", "Küche"), ("22", "Küche"), ("22", "Küche")]


def test_a_new_place_at_an_old_address_does_not_inherit(offline):
    meter = Counter(1, 11)
    building = offline([meter], flats(1))
    building.wake()
    meter.id = "00000022"
    building.deploy(meters=[{"address": 1, "name": "shop"}])
    assert names(building) == [("11", "flat-1"), ("22", "shop")]
    assert building.alarms() == []


def test_a_removed_meter_keeps_its_name_and_the_key_that_worked(offline):
    entries = flats(1, 2)
    entries[0]["key"] = "00" * 16
    building = offline([Encrypting(1, 11), Counter(2, 22)], entries)
    building.wake()
    entries[0]["key"] = KEY.hex()
    building.deploy()
    building.wake()
    building.deploy(meters=entries[1:])
    assert names(building).count(("11", "flat-1")) == 2
    for readings in (building.readings(), building.exported()):
        values = [str(each["values"]["energy"]) for each in readings if each["name"] == "flat-1"]
        assert values == ["12345.67"] * 2
    shown = export(building.board.image, "--register") + building.board.console.read_text()
    assert KEY.hex() not in shown.lower()


def test_meters_that_no_id_tells_apart_go_by_their_addresses(virtual_board, broker):
    meters = [Counter(1, 11), Counter(2, 11, medium=4), Counter(3, 0), Counter(4, 0)]
    meters += [Counter(5, 55), Counter(6, 55), Counter(7, 77), Counter(8, 88)]
    entries = [1, 2, 3, 4, 5, 6, 7, {"address": 8, "name": "3"}]
    building = Building(virtual_board, broker, meters, entries)
    building.wake(3)
    levels = [each["topic"].split("/")[2] for each in building.readings()]
    assert levels == ["1", "2", "@3", "4", "5", "6", "00000077", "3"] * 3
    assert [each["address"] for each in building.exported()] == list("12345678") * 3
    rows = building.exported("--period", "day")
    assert sorted(row["address"] for row in rows) == list("12345678")


@pytest.mark.parametrize("path", ["register", "alarms", "meters.json", "months/state.json"])
def test_a_wrong_bit_in_a_file_of_the_loggers_own_is_reported_and_mended(
    virtual_board, broker, path
):
    meter = Counter(1, 11, status=0x08)
    building = Building(virtual_board, broker, [meter], [], interval_s=3600)
    building.wake(2)
    content = bytearray(read_files(building.board.image)[path])
    content[content.index(b"1")] ^= 2
    building.change_flash({path: bytes(content)})
    building.wake(2)
    building.deploy()
    building.wake()
    assert [each["id"] for each in building.readings()] == ["00000011"] * 5
    reports = [each for each in building.alarm_messages() if each["alarm"] == "file_damaged"]
    assert [each["detail"] for each in reports] == ["/" + path]
    assert "unexpected" not in building.board.console.read_text()


@pytest.mark.parametrize(
    "content",
    [
        b'{"meters": [{"addresr": "1"}], "complete": true}',
        b'{"meters": [{"address": "q"}], "complete": true}',
        b'{"meterr": [{"address": "1"}], "complete": true}',
        b'{"meters": [{"address": "1", "baud": 2500}], "complete": true}',
        b'{"meters": [{"address": "\xb1"}], "complete": true}',
    ],
)
def test_a_wrong_bit_in_meters_json_of_the_first_release_brings_a_new_search(
    virtual_board, broker, content
):
    building = Building(virtual_board, broker, [Counter(1, 11)], [])
    building.change_flash({"meters.json": content})
    building.wake()
    assert [each["id"] for each in building.readings()] == ["00000011"]
    assert building.alarms() == [("file_damaged", True, None)]


def test_a_sound_meters_json_of_the_first_release_is_used(virtual_board, broker):
    building = Building(virtual_board, broker, [Counter(1, 11), Counter(2, 22)], [])
    building.change_flash({"meters.json": b'{"meters": [{"address": "2"}], "complete": true}'})
    building.wake()
    assert ([each["id"] for each in building.readings()], building.alarms()) == (["00000022"], [])
