"""The bus commands as an installer uses them, against the simulator on a socket or a pty."""

import csv
import json
import signal
import subprocess
import sys
from datetime import datetime

import pytest

from support.virtual_bus import Rig
from umbus.link import BusError
from umbus.master import TIMINGS, Target
from umbus.search import Found
from umbus_logger.config.check import check
from umbus_tools.cli import main
from umbus_tools.commissioning import config_writer
from umbus_tools.commissioning.hints import explain
from umbus_tools.errors import UsageError
from umbus_tools.simulator import (
    Bus,
    GasMeter,
    HeatMeter,
    RequestMeter,
    demo_meters,
    serve,
    serve_pty,
)


@pytest.fixture
def meters():
    meters = demo_meters()
    # Their two seconds of settling are the library's tests' business, on the virtual clock.
    meters[2]._settle = lambda: None
    return meters


@pytest.fixture
def umbus(meters, capsys, monkeypatch):
    """Runs a command line against `meters`, checks its status, and returns what it printed."""
    monkeypatch.setitem(TIMINGS["LUG"], "SETTLE_MS", 0)
    monkeypatch.setattr("umbus.read_options._PATIENT_SETTLE_MS", 0)
    bus = Bus(meters, echo=True)

    def run(line, status=0, port=None):
        try:
            result = main([*line.split(), "--port", port or served.url])
        except SystemExit as refusal:
            result = refusal.code
        printed = capsys.readouterr()
        assert result == status, printed.err
        return printed

    with serve(bus, instant=True) as served:
        yield run
    assert not bus.violations


def test_read_as_json_has_the_records_of_all_telegrams(umbus, meters):
    reading = json.loads(umbus("read 58800192 --json").out)
    assert (reading["id"], len(reading["records"])) == ("58800192", 13)
    assert not meters[7].selected
    assert "--max-telegrams" in umbus("read 8 --max-telegrams 2").err


def test_read_as_a_table_with_a_trace(umbus):
    out, err = umbus("read 6 --trace")
    assert "volume" in out and "m³" in out
    frames = [line[33:] for line in err.splitlines()[2:]]
    assert frames[:5] == ["> 10 40 06 46 16", "< echo", "< E5", "> 10 7B 06 81 16", "< echo"]
    assert frames[5].startswith("< 68 2A 2A 68 08 06 72 45 23 11 70")


def test_a_choice_of_records_lasts_for_that_read_only(umbus, meters):
    out = umbus("read 5 --json --data-set years --select volume,C8FF7F6D").out
    assert [record["storage"] for record in json.loads(out)["records"]] == [1, 1, 0]
    assert len(json.loads(umbus("read 3 --json --select energy").out)["records"]) == 1
    assert meters[4].data_set == 0 and meters[2].selection is None


def test_a_request_adds_a_telegram_and_send_shows_it(umbus):
    with serve(Bus([RequestMeter(9)], ack=b"\xfd"), instant=True) as served:
        out = umbus("read 9 --request B1 --json --attempts 1", port=served.url).out
        assert [record["unit"] for record in json.loads(out)["records"]] == ["kWh", "V", "W"]
        assert umbus("send 9 B1 --attempts 1", port=served.url).out.startswith("68 1A 1A 68 08 09")
        assert "FD in place of E5" in umbus("send 9 reset --attempts 1", port=served.url).out


def test_a_scan_behind_an_optical_head_writes_the_wake_up(umbus, tmp_path):
    path, bus = tmp_path / "config.json", Bus([HeatMeter(7, needs_zeros=True)], echo=True)
    with serve(bus, instant=True) as served:
        err = umbus(f"scan --wake-up-zeros --trace --write-config {path}", port=served.url).err
        assert "12345678" in umbus("read 7 --wake-up-zeros --json", port=served.url).out
    assert "> 240 × 00 (wake-up), 10 40 FE 3E 16" in err and not bus.violations
    assert check(json.loads(path.read_text()))["meters"] == [{"address": "254", "wake_up": "zeros"}]


@pytest.mark.parametrize("option", ["--data-set all", "--application-reset"])
def test_reading_leaves_a_uh50_in_fast_mode(umbus, meters, option):
    meters[2].fast = True
    umbus(f"read 3 {option}")
    assert meters[2].fast


def test_set_several_things_at_once(umbus, meters):
    out = umbus("set 1 --primary-address 20 --id 00004711 --time 2011-09-01T13:42 --json").out
    assert [json.loads(line) for line in out.splitlines()] == [
        {"setting": "time", "value": "2011-09-01T13:42", "confirmed": True},
        {"setting": "id", "value": "00004711", "confirmed": True},
        {"setting": "primary_address", "value": 20, "confirmed": True},
    ]
    assert (meters[0].primary, meters[0].id, meters[0].clock.year) == (20, "00004711", 2011)


def test_set_the_rest(umbus, meters):
    umbus("set 5 --time now --yearly-set-day 06-30 --monthly-set-day 15 --application-reset user")
    assert abs((meters[4].clock - datetime.now()).total_seconds()) < 90
    assert (meters[4].yearly_set_day, meters[4].data_set) == (b"\x1e\x06", 0x10)
    assert "no way to check" in umbus("set 3 --select energy").out and meters[2].selection
    assert "taken" in umbus("set 1 --primary-address 2", 1).err


def test_set_the_baud_rate_on_a_serial_port(umbus):
    meter = GasMeter(9)
    with serve_pty(Bus([meter]), instant=True) as served:
        umbus("set 9 --new-baud 9600", port=served.url)
        assert '"gas"' in umbus("read 9 --baud 9600 --json", port=served.url).out
    assert meter.baud == 9600


def test_history_as_csv_table_and_json(umbus):
    rows = list(csv.reader(umbus("history 3 --months 2 --skip 1 --csv").out[1:].splitlines()))
    assert rows[0][:3] == ["date_time", "energy (kWh)", "volume (m³)"]
    assert [row[0] for row in rows[1:]] == ["2025-12-01T00:00", "2025-11-01T00:00"]
    assert int(rows[1][1]) > int(rows[2][1])
    table = umbus("history 5 --days 2 --skip 1").out
    assert "2026-01-14" in table and "2026-01-13" in table and "2026-01-15" not in table
    assert len(umbus("history 5 --hours 3 --json").out.splitlines()) == 3
    assert "landis-gyr archive 3 days" in umbus("history 3 --days 2", 1).err
    assert "ZPM" in umbus("history 1", 1).err


def test_send(umbus, meters):
    assert umbus("send 3 status").out == "10 0B 03 0E 16\n"
    assert json.loads(umbus("send 3 alarm --json").out) == {"reply": "E5"}
    assert umbus("send 3 reset").out == umbus("send 6 51 01 7A 21").out == "E5: received\n"
    umbus("send 255 51046D2A2D6119")
    assert meters[5].primary == 0x21 and {meter.clock.year for meter in meters} == {2011}


def test_landis_gyr(umbus, meters, tmp_path):
    meter = meters[2]
    for action in (
        "mode 3 fast",
        "auto-baud 3 off",
        "tariff 3 2",
        "tariff-times 3 6:00=1 22:30=off",
    ):
        umbus(f"landis-gyr {action}")
    umbus("landis-gyr clock 3 2011-09-01T13:42")
    assert (meter.tariff, meter.clock.year) == (2, 2011)
    assert meter.tariff_times.hex() == "c420fd300026e0ff44fd301e36e0ff"
    status = json.loads(umbus("landis-gyr status 3 --json").out)
    assert (status["mode"], status["automatic_baud_rate"]) == ("fast", False)
    assert "0x05A38" in umbus("landis-gyr info 3 hours").out
    umbus(f"landis-gyr archive 3 years --output {tmp_path / 'years.bin'}")
    assert (tmp_path / "years.bin").read_bytes() == meter.eeprom[0x1000:0x1200]
    assert (
        umbus("landis-gyr eeprom 3 0x800 2").out
        == f"00800  {meter.eeprom[0x800:0x802].hex(' ').upper()}\n"
    )
    umbus("landis-gyr output 3 fixed")
    assert meter.output == 2


def test_keys_are_never_shown(umbus, meters):
    meters[2].unlock_key = bytes.fromhex("C0FFEE99")
    umbus("landis-gyr lock 3 --yes")
    printed = [
        umbus("landis-gyr unlock 3 --trace --key C0FFEE98", 1),
        umbus("landis-gyr unlock 3 --trace --key C0FFEE9", 2),
        umbus("landis-gyr unlock 3 --trace --key C0FFEE99"),
        umbus("read 3 --key C0FFEE9", 2),
    ]
    assert "C0FFEE" not in str(printed).replace(" ", "").upper()
    assert "hidden" in printed[2].err and not meters[2].locked


@pytest.mark.parametrize(
    ("line", "mend"),
    [
        ("read 251", "0-250"),
        ("read 5 --baud 2401", "9600"),
        ("read 5 --key 00", "32 hex digits"),
        ("read 5 --data-set weeks", "months"),
        ("read 5 --select volum", "volume"),
        ("read 1 --select volume", "selection codes"),
        ("read 5 --fabrication-number 1", "secondary"),
        ("read 5 --request BD", "A0 to B7"),
        ("read 5 --wake-up --wake-up-zeros", "not allowed"),
        ("set 5", "--primary-address"),
        ("set 5 --id 123", "8 decimal digits"),
        ("set 5 --time 2011-02-30T00:00", "2011-09-01T13:42"),
        ("set 5 --yearly-set-day 02-30", "12-31"),
        ("set 5 --new-baud 9600", "serial port"),
        ("send 5 hello", "hex"),
        ("send 255 alarm", "address"),
        ("scan --baud all", "gateway"),
        ("scan --write-config no/such/config.json", "folder"),
        ("landis-gyr lock 3", "--yes"),
    ],
)
def test_wrong_usage_names_the_mend(umbus, line, mend):
    out, err = umbus(line, 2)
    assert mend in err and not out


def spent(meter):
    Rig(meter).read_out(meter.primary)
    return meter


def test_a_silent_meter_fails_with_advice(umbus):
    out, err = umbus("read 70112345 --json --attempts 1 --fabrication-number 1", 1)
    assert not out and "our own echo" in err and "umbus scan" in err


@pytest.mark.parametrize(
    ("meters", "fixed_rate", "advice"),
    [
        ([], False, "slave board"),
        ([], True, "gateway's own set-up"),
        ([HeatMeter(5, baud=9600)], False, "--baud 9600"),
        ([HeatMeter(6)], False, "umbus scan"),
        ([HeatMeter(5, 1), GasMeter(5, 2)], False, "share this address"),
        ([HeatMeter(5, error_code=9)], False, "too many read-outs"),
        ([spent(HeatMeter(5, ration_s=300))], False, "battery"),
        ([HeatMeter(5, delay_ms=2000)], False, "--reply-window"),
    ],
)
def test_advice_fits_the_cause(meters, fixed_rate, advice):
    rig, target = Rig(*meters), Target(5, attempts=1)
    with pytest.raises(BusError) as caught:
        rig.read_out(target)
    assert advice in rig.do(explain, target, caught.value, fixed_rate)


def test_ctrl_c_keeps_what_a_scan_has_found(tmp_path):
    path = tmp_path / "config.json"
    path.write_text('{"name": "Küche", "meters": [7]}', encoding="utf-16")
    with serve(Bus([HeatMeter(1, "77777707", baud=9600)]), baud=9600, instant=True) as served:
        command = [sys.executable, "-m", "umbus_tools", "scan", "--json", "--port", served.url]
        command += ["--baud", "9600", "--write-config", path]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, text=True, preexec_fn=_heed_ctrl_c
        ) as process:
            found = json.loads(process.stdout.readline())
            process.send_signal(signal.SIGINT)
    assert process.returncode == 130
    assert found == {
        "id": "77777707",
        "manufacturer": "SIM",
        "version": 1,
        "medium": "heat_return",
        "primary": 1,
        "secondary": "777777072D4D0104",
        "baud": 9600,
        "duplicate": False,
    }
    written = json.loads(path.read_bytes())
    assert written == {
        "name": "Küche",
        "meters": [7, {"address": found["secondary"], "baud": 9600}],
    }
    assert len(check(written)["meters"]) == 2


def _heed_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a shell's background job inherits "ignore"


def test_a_written_configuration_only_ever_gains_meters(tmp_path):
    path = tmp_path / "config.json"
    found = [
        Found(f"1111111{n}2D4D0104", primary, 300) for n, primary in enumerate((0, 0, 5, 6, 7))
    ]
    found[4].duplicate = True
    assert config_writer.add_meters(path, found[:1], 300, 0) == 1
    assert json.loads(path.read_text()) == {
        "bus": {"baud": 300},
        "meters": [{"address": found[0].secondary}],
    }

    kept = [{"address": 11111110, "name": "flat-1"}, "5", {"address": 0}, {"address": 99}]
    path.write_text(json.dumps({"meters": kept}))
    path.chmod(0o600)
    assert config_writer.add_meters(path, found, 300, 900) == 2
    added = [{"address": found[n].secondary, "baud": 300, "reply_window_ms": 900} for n in (1, 3)]
    assert json.loads(path.read_text()) == {"meters": kept + added}
    assert path.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("content", ["{", "[]", '{"meters": 5}', '{"bus": 5}'])
def test_a_broken_configuration_is_left_alone(tmp_path, content):
    path = tmp_path / "config.json"
    path.write_text(content)
    with pytest.raises(UsageError, match="config.json"):
        config_writer.add_meters(path, [Found("111111112D4D0104", 0, 2400)], 2400, 0)
    assert path.read_text() == content
