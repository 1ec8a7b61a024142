"""A register gives its own meter's value in its own unit, or says that it has none."""

import csv
import io
import json

import pytest

from support.boards import Visitor
from support.modbus import UNKNOWN, Plant, energy_meter, read_request, value
from support.site import ENERGY_RECORD, VOLUMES, full_meter, text_record
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.host.broker import free_port
from umbus_tools.simulator import Meter

NO_AGE = 0xFFFFFFFF
NO_NUMBER = -(2**63)
FLATS = [value(0, "flat-1"), value(10, "flat-2")]
PERMANENT_ERROR = 0x08


def numbers(plant, *firsts):
    return [plant.block(first)[0] for first in firsts]


def test_age_and_flags_follow_the_polls(virtual_board):
    meter, silent = energy_meter(1, 7), energy_meter(2, 9)
    silent.deaf = True
    plant = Plant(virtual_board, [meter, silent], FLATS)
    assert plant.block(10) == (NO_NUMBER, NO_AGE, 0b011)
    meter.pages, meter.status = energy_meter(1, 8).pages, PERMANENT_ERROR
    plant.poll()
    number, age_s, flags = plant.block(0)
    assert (number, flags) == (8000, 0b100) and age_s < 10
    meter.deaf = True
    plant.poll()
    number, age_s, flags = plant.block(0)
    assert (number, flags) == (8000, 0b110) and 60 <= age_s < 70
    meter.deaf, meter.status = False, 0
    plant.poll()
    assert plant.block(0)[::2] == (8000, 0)


def test_what_is_not_a_number_is_unknown(virtual_board):
    error_digits, huge = "0C 13 EE EE EE EE", "07 2E FF FF FF FF FF FF FF 3F"
    meter = Meter(1, pages=(bytes.fromhex(error_digits + huge) + text_record("12"),))
    keys = ["volume", "power", "model", "energy"]
    values = [value(10 * at, "flat-1", key) for at, key in enumerate(keys)]
    plant = Plant(virtual_board, [meter], [*values, value(40, "nobody")])
    assert plant.registers(0, 50) == UNKNOWN * 5


def test_values_come_from_any_telegram_of_a_read_out(virtual_board):
    last = 3 * VOLUMES
    values = [value(0, "1", f"volume_storage_{last}"), value(10, "1", "volume_storage_2")]
    assert numbers(Plant(virtual_board, [full_meter(1, 3)], values), 0, 10) == [last, 2]


def test_the_unit_outlasts_an_exchange_and_a_restart(virtual_board):
    meter = energy_meter(1, 7)
    plant = Plant(virtual_board, [meter], [value(0, "flat-1"), value(10, "1", unit="MJ")])
    assert numbers(plant, 0, 10) == [7000, NO_NUMBER]
    meter.id, meter.pages = "22000001", energy_meter(1, 1234, vif="03").pages  # in Wh
    plant.poll()
    assert numbers(plant, 0, 10) == [1234, NO_NUMBER]
    meter.id, meter.pages = "33000001", energy_meter(1, 36, vif="0E").pages  # in MJ
    plant.poll()
    assert plant.registers(0) == UNKNOWN and numbers(plant, 10) == [36_000]
    modbus = plant.config["modbus"]
    plant.restart(modbus=modbus | {"values": [value(0, "flat-1"), value(20, "flat-1")]})
    plant.board.run_for(20_000)
    assert numbers(plant, 0, 20) == [NO_NUMBER, 36_000]
    plant.restart(modbus=modbus | {"values": [value(0, "flat-1", unit="MJ")]})
    plant.board.run_for(20_000)
    assert numbers(plant, 0) == [36_000]


def test_a_name_stays_with_its_meter_when_addresses_are_swapped(virtual_board):
    one, two = energy_meter(1, 100), energy_meter(2, 200)
    plant = Plant(virtual_board, [one, two], [*FLATS, value(20, "1")])
    assert numbers(plant, 0, 10, 20) == [100_000, 200_000, 100_000]
    one.primary, two.primary, one.deaf = 2, 1, True
    two.pages = energy_meter(2, 201).pages
    plant.poll()
    assert numbers(plant, 0, 10, 20) == [NO_NUMBER, 201_000, NO_NUMBER]
    one.deaf = False
    plant.poll()
    assert numbers(plant, 0, 10, 20) == [100_000, 201_000, 100_000]
    plant.restart()
    plant.board.run_for(5000)
    assert numbers(plant, 0, 10) == [100_000, 201_000]


def test_a_name_that_is_given_to_another_address_gets_none_of_its_readings(virtual_board):
    meters = [energy_meter(1, 100), energy_meter(2, 200)]
    plant = Plant(virtual_board, meters, FLATS)
    meters[1].deaf = True
    plant.restart(meters=[{"address": 2, "name": "flat-1"}])
    plant.board.run_for(20_000)
    assert numbers(plant, 0, 10) == [NO_NUMBER, NO_NUMBER]


def test_after_a_restart_the_age_is_unknown_until_the_time_is(virtual_board):
    meter = energy_meter(1, 7)
    plant = Plant(virtual_board, [meter], FLATS[:1], ntp_down=[(21_000, 40_000)])
    plant.restart(interval_s=3600)
    meter.pages = energy_meter(1, 8).pages
    plant.board.run_for(10_000)
    assert plant.block(0) == (7000, NO_AGE, 0)
    plant.board.run_for(80_000)
    assert plant.block(0)[1] < 120


def test_a_damaged_map_is_written_anew(virtual_board):
    plant = Plant(virtual_board, [energy_meter(1, 100), energy_meter(2, 200)], FLATS)
    plant.restart()
    plant.restart({"modbus": read_files(plant.board.image)["modbus"].replace(b"t-1", b"t-2")})
    plant.board.run_for(20_000)
    assert numbers(plant, 0, 10) == [100_000, 200_000]


def test_the_page_changes_the_map_under_a_client(virtual_board):
    plant = Plant(virtual_board, [energy_meter(1, 100), Meter(2, pages=(ENERGY_RECORD,))], FLATS)
    page = Visitor(plant.board, plant.config)
    assert numbers(plant, 0) == [100_000]
    plant.board.run_for(2000)
    changes = {"remove": [10], "add": [value(200, "=x", unit="m³"), value(10, 1)]}
    assert page.http("PUT", "/api/modbus", changes).json == {"ok": True}
    assert page.http("GET", "/api/modbus").json == {
        "enabled": True,
        "port": plant.port,
        "values": [
            value(0, "flat-1", unit="kWh", address="1"),
            value(10, "1", unit=None, address="1"),
            value(200, "=x", unit="m³", address=None),
        ],
    }
    text = page.http("GET", "/api/modbus.csv?semicolons=1").body.decode("utf-8-sig")
    rows = list(csv.reader(io.StringIO(text), delimiter=";"))
    assert rows[3] == ["200", "'=x", "energy", "m³", "204", "206", "208"]
    assert numbers(plant, 10) == [100_000]
    for wrong, words in (
        ({"add": [value(209, "flat-2")]}, "overlaps"),
        ({"remove": [5]}, "no value starts at register 5"),
        ({"add": {}}, "give a list"),
        ({"values": []}, "unknown key"),
        ({"port": plant.config["web"]["port"]}, "take another"),
    ):
        answer = page.http("PUT", "/api/modbus", wrong)
        assert answer.status == 400 and words in answer.json["error"]
    assert page.http("PUT", "/api/meters/1", {"name": "shop"}).status == 200
    assert numbers(plant, 0, 10) == [NO_NUMBER, 100_000]


def test_it_is_off_until_the_page_switches_it_on(virtual_board):
    plant = Plant(virtual_board, [energy_meter(1, 100)], [])
    plant.restart(modbus=None)
    plant.board.run_for(10_000)
    page = Visitor(plant.board, plant.config)

    def put(**changes):
        assert page.http("PUT", "/api/modbus", changes).status == 200
        plant.board.run_for(2000)

    assert page.http("GET", "/api/modbus").json == {"enabled": False, "port": 502, "values": []}
    put(add=FLATS[:1], port=plant.port)
    with pytest.raises(ConnectionRefusedError):
        plant.connect()
    put(enabled=True)
    with plant.connect(read_request(0, 4)) as link:
        assert plant.answer(link)[-3:] == (100_000).to_bytes(3, "big")
        plant.port = free_port()
        put(port=plant.port)
        assert plant.answer(link) == b""
    assert numbers(plant, 0) == [100_000]
    put(enabled=False)
    with pytest.raises(ConnectionRefusedError):
        plant.connect()
    plant.board.power_off()
    assert json.loads(read_files(plant.board.image)["config.json"])["modbus"]["values"] == FLATS[:1]


def test_a_long_map_outlasts_other_changes_and_a_wrong_configuration(virtual_board):
    # Each lies across a multiple of a hundred.
    values = [value(100 * at + 95, f"flat-{1 + at % 2}", unit="kWh") for at in range(120)]
    meters = [energy_meter(1, 100), energy_meter(2, 200)]
    plant = Plant(virtual_board, meters, values[::-1])
    page = Visitor(plant.board, plant.config)
    assert page.http("PUT", "/api/settings", {"name": "yard"}).status == 200
    assert page.http("PUT", "/api/modbus", {"remove": [195], "add": [value(0, "2")]}).status == 200
    plant.board.run(plant.board.state.now_ms + 2000)
    saved = json.loads(read_files(plant.board.image)["config.json"])
    assert saved["name"] == "yard" and len(saved["meters"]) == 2
    assert saved["modbus"]["values"] == [*values[:1:-1], values[0], value(0, "2")]
    plant.board.run_for(20_000)
    plant.restart(modbus={"values": [value(0, "1"), value(9, "2")]})
    plant.board.run_for(20_000)
    assert "overlaps" in plant.board.console.read_text()
    assert numbers(plant, 0, 95, 11_895, 11_995) == [200_000, 100_000, 100_000, 200_000]
    assert plant.block(195)[2] & 1
