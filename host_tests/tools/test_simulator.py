import asyncio
import socket
import statistics
import subprocess
import sys
import time
from pathlib import Path

import meterbus
import pytest
import serial

from support.virtual_bus import Rig
from umbus.master import Master
from umbus_tools import simulator
from umbus_tools.ports import Clock, open_line
from umbus_tools.simulator import Bus, HeatMeter, Meter, ZennerMeter, demo_meters, serve, serve_pty

NKE_5, FIRST_5, NEXT_5 = (
    bytes.fromhex(text) for text in ("1040054516", "107B058016", "105B056016")
)
BYTE_US = 11e6 / 2400


def heard(bus, data, start_us=0):
    return bytes(byte for _, byte in bus.transmit(data, start_us, 2400))


def test_it_shares_no_code_with_the_stack_that_it_judges():
    for path in Path(simulator.__file__).parent.glob("*.py"):
        assert "from umbus." not in path.read_text() and "import umbus" not in path.read_text()


def test_bytes_are_timed_from_the_last_stop_bit():
    arrivals = Bus([HeatMeter(5)], echo=True).transmit(NKE_5, 1000, 2400)
    assert bytes(byte for _, byte in arrivals) == NKE_5 + b"\xe5"
    expected_us = [1000 + count * BYTE_US for count in range(1, 6)] + [21_000 + 6 * BYTE_US]
    assert [at_us for at_us, _ in arrivals] == pytest.approx(expected_us, abs=2)


def test_replies_that_start_together_are_anded():
    meters = [HeatMeter(5, "11111111"), HeatMeter(5, "22334455")]
    bus = Bus(meters)
    assert heard(bus, NKE_5) == b"\xe5"
    assert heard(bus, FIRST_5, 10**6) == bytes(a & b for a, b in zip(*(m.sent[0] for m in meters)))


@pytest.mark.parametrize(("late_bits", "result"), [(1, "C0"), (2, "85"), (11, "E5E5")])
def test_shifted_replies_are_anded_bit_by_bit(late_bits, result):
    bus = Bus([Meter(5), Meter(5, delay_ms=20 + late_bits / 2.4)])
    assert heard(bus, NKE_5).hex().upper()[: len(result)] == result


def test_an_unchanged_fcb_repeats_and_a_rewind_starts_anew():
    bus = Bus([Meter(5, pages=(b"\x01\x13\x01", b"\x01\x13\x02"))])
    requests = (FIRST_5, FIRST_5, NEXT_5, FIRST_5, NKE_5, FIRST_5)
    replies = [heard(bus, frame, n * 10**6) for n, frame in enumerate(requests)]
    assert [reply[21:-2].hex() for reply in replies] == ["011f", "011f", "02", "011f", "", "011f"]
    assert replies[0] == replies[1] != replies[3] and bus.frames == 6


@pytest.mark.parametrize("earlier", [(), (FIRST_5, NKE_5)])
def test_a_first_request_is_answered_anew_whatever_its_fcb(earlier):
    bus = Bus([HeatMeter(5)])
    replies = [heard(bus, frame, n * 10**6) for n, frame in enumerate((*earlier, NEXT_5))]
    assert len(replies[-1]) == 100 and replies[-1] not in replies[:-1]


def test_pymeterbus_reads_a_fresh_simulator():
    meters = demo_meters()
    with serve(Bus(meters), instant=True) as served:
        with serial.serial_for_url(served.url, timeout=10) as port:
            for meter in meters:
                meterbus.send_request_frame(port, meter.primary)
                telegram = meterbus.load(meterbus.recv_frame(port, 1))
                assert bytes(telegram.body.bodyHeader.id_nr).hex() == meter.id and telegram.records


@pytest.mark.parametrize(("zeros", "reply"), [(0, b""), (239, b""), (240, b"\xe5")])
def test_a_meter_may_need_240_zeros_right_before_the_request(zeros, reply):
    assert heard(Bus([Meter(5, needs_zeros=True)]), bytes(zeros) + NKE_5) == reply


def test_a_battery_meter_acknowledges_but_rations_its_telegrams():
    bus = Bus([HeatMeter(5, ration_s=300)])
    sizes = [
        len(heard(bus, frame, (at_s + n) * 10**6))
        for at_s in (0, 290, 305)
        for n, frame in enumerate((NKE_5, FIRST_5))
    ]
    assert sizes == [1, 100, 1, 0, 1, 100]


def test_a_meter_hears_only_its_own_rate_and_falls_back_to_the_old_one():
    bus = Bus([Meter(5)])
    assert heard(bus, bytes.fromhex("680303687305BD3516")) == b"\xe5"
    assert not heard(bus, NKE_5, 10**6)
    assert heard(bus, NKE_5, 200 * 10**6)


@pytest.mark.parametrize(
    ("meter", "second_us", "complaint"),
    [
        (Meter(6), 210_000, "window had closed"),
        (Meter(5), 10_000, "could have come"),
        (Meter(5), 51_500, "rested"),
        (ZennerMeter(5, delay_ms=20), 66_000, "rested"),
        (Meter(6), 211_000, None),
        (Meter(5), 52_500, None),
        (ZennerMeter(5, delay_ms=20), 68_000, None),
    ],
)
def test_the_referee_holds_the_master_to_window_and_rest(meter, second_us, complaint):
    bus = Bus([meter])
    heard(bus, NKE_5)
    heard(bus, FIRST_5, second_us)
    assert [complaint in text for text in bus.violations] == [True] * bool(complaint)


def test_the_referee_objects_to_talking_over_a_reply_and_to_haste_after_garbage():
    for fault, offset_us in (("", -100_000), ("damaged", 12_000)):
        meter = HeatMeter(5)
        meter.faults.append(fault)
        bus = Bus([meter])
        heard(bus, FIRST_5, bus.transmit(FIRST_5, 0, 2400)[-1][0] + offset_us)
        assert len(bus.violations) == 1


def test_the_referee_objects_to_a_frame_in_pieces_or_without_parity():
    bus = Bus([Meter(5)])
    assert not heard(bus, NKE_5[:2]) + heard(bus, NKE_5[2:], 10**6)
    assert not bus.transmit(NKE_5, 2 * 10**6, 2400, parity=False)
    assert len(bus.violations) == 3


def test_a_violation_fails_the_test():
    rig = Rig(Meter(5))
    rig.configure(2400)
    rig.write(NKE_5)
    with pytest.raises(AssertionError, match="sent"):
        rig.read_out(5)


def test_another_decoder_reads_the_heat_meter():
    meter = HeatMeter(5, "87654321")
    (frame,) = Rig(meter).read_out(5)
    values = [record.parsed_value for record in meterbus.load(frame).records]
    now = meter.measure()
    assert values[:2] == [87654321, int(now.energy_kwh * 1000)]
    assert float(values[5]) == pytest.approx(now.flow_c, abs=0.01)


def test_the_heat_meter_sends_100_bytes_of_which_about_17_change():
    rig, frames = Rig(HeatMeter(5)), []
    for _ in range(200):
        rig.now_us += 900 * 10**6
        frames += rig.read_out(5)
    changed = [sum(a != b for a, b in zip(*pair)) for pair in zip(frames, frames[1:])]
    energies = [int.from_bytes(frame[27:31], "little") for frame in frames]
    assert set(map(len, frames)) == {100} and 16 < statistics.mean(changed) < 18
    assert energies == sorted(set(energies))


def test_the_vendors_telegrams_have_the_lengths_in_their_documents():
    rig = Rig(*demo_meters())
    assert [rig.read_out(address)[0][1] for address in (1, 2, 4)] == [0x46, 0x5A, 0x27]


@pytest.mark.parametrize("server", [serve, serve_pty])
def test_in_real_time_replies_take_the_wires_time(server):
    meter = HeatMeter(5)
    bus = Bus([meter], echo=True)
    with server(bus) as served:
        for _ in range(2):  # one client after another
            with open_line(served.url, 2400) as line:
                began = time.monotonic()
                frames = asyncio.run(Master(line, Clock(), reply_window_ms=3000).read(5))
                assert time.monotonic() - began > 111 * BYTE_US / 1e6
            time.sleep(0.02)
    assert frames == meter.sent[-1:] and not bus.violations


def test_in_real_time_the_referee_still_catches_a_hasty_master():
    bus = Bus([])
    with serve(bus) as served:
        with socket.create_connection(("127.0.0.1", int(served.url.rpartition(":")[2]))) as client:
            for _ in range(10):
                client.sendall(NKE_5)
                time.sleep(0.02)
    assert bus.violations


def test_the_command_serves_a_bus(umbus_command):
    command = [sys.executable, "-m", "umbus_tools", "simulate", "--instant", "--meters", "3"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = process.stdout.readline().strip()
            read = umbus_command("read", "70000002", "--port", url, "--json")
            busy = umbus_command("simulate", "--listen", url.rpartition(":")[2])
        finally:
            process.terminate()
    assert read.stdout.startswith('{"id": "70000002"')
    assert busy.returncode == 1 and "in use" in busy.stderr
