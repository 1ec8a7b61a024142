import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.virtual_bus import Rig
from umbus.link import BusError
from umbus.master import Target
from umbus_tools.simulator import (
    ElectricityMeter,
    HeatMeter,
    LandisGyrMeter,
    Meter,
    ZennerMeter,
    ZpmMeter,
    demo_meters,
)
from umbus_tools.simulator.coding import long_frame

NKE_5, FIRST_5, NEXT_5 = "10 40 05 45 16", "10 7B 05 80 16", "10 5B 05 60 16"


class Scripted(Meter):
    """Acknowledges as usual, and answers data requests with `replies` in turn."""

    replies = ()

    def answer(self, request):
        if request.control & 0x0F != 0x0B:
            return super().answer(request)
        self.replies = self.replies[1:] + self.replies[:1]
        return self.replies[-1]


def telegram(primary=5, id="78563412", rest="041301000000", ci="72"):
    return long_frame(bytes.fromhex(f"08{primary:02X}{ci}{id}2D2C010401000000{rest}"))


def failure(rig, meter):
    with pytest.raises(BusError) as caught:
        rig.read_out(meter)
    return caught.value


@pytest.mark.parametrize("baud", [300, 600, 1200, 2400, 4800, 9600])
def test_a_read_out_is_one_rewind_and_its_requests(baud):
    meter = ElectricityMeter(5, baud=baud)
    rig = Rig(meter, baud=baud)
    assert rig.read_out(5) == meter.sent
    assert rig.sent() == [NKE_5, FIRST_5, NEXT_5, FIRST_5]


def test_zpm_example_of_secondary_addressing():
    meter = ZpmMeter(1, "12345678")
    rig = Rig(meter, HeatMeter(2, "12345679"))
    assert rig.read_out("12345678") == meter.sent
    rig.run(rig.master.deselect())
    assert rig.sent() == [
        "68 0B 0B 68 53 FD 52 78 56 34 12 FF FF FF FF B2 16",
        "10 7B FD 78 16",
        "10 40 FD 3D 16",
    ]
    assert not meter.selected


def test_enhanced_selection_tells_equal_addresses_apart():
    twins = [
        ZpmMeter(0, "12345678", version=2, medium=4, fabrication_number=n)
        for n in ("01020304", "01020305")
    ]
    rig = Rig(*twins)
    assert rig.read_out(Target("123456780D6A0204", fabrication_number=1020304)) == twins[0].sent
    assert rig.payloads() == ["52 78 56 34 12 0D 6A 02 04 0C 78 04 03 02 01"]


def test_each_meter_at_its_own_baud_rate():
    meters = [HeatMeter(n, n, baud=baud) for n, baud in enumerate((9600, 300, 2400), 1)]
    rig = Rig(*meters)
    for meter in meters:
        assert rig.read_out(Target(meter.primary, baud=meter.baud)) == meter.sent


@pytest.mark.parametrize("address", [5, 254, "12345678"])
def test_every_read_out_is_fresh(address):
    meter = HeatMeter(5)
    rig = Rig(meter)
    assert [rig.read_out(address)[0][15] for _ in range(3)] == [1, 2, 3]


@pytest.mark.parametrize("fault", ["deaf", "lost", "damaged", "cut", "garbage"])
def test_a_retry_keeps_the_fcb_and_loses_no_telegram(fault):
    meter = ElectricityMeter(5)
    meter.faults.extend(["", "", fault, fault])
    rig = Rig(meter)
    assert rig.read_out(5) == list(dict.fromkeys(meter.sent))
    assert rig.sent() == [NKE_5, FIRST_5, NEXT_5, NEXT_5, NEXT_5, FIRST_5]


@pytest.mark.parametrize(
    ("fault", "kind"),
    [("lost", "silence"), ("damaged", "checksum"), ("cut", "cut_short"), ("garbage", "collision")],
)
def test_a_failure_midway_names_its_kind_and_gives_no_part_of_a_read_out(fault, kind):
    meter = ElectricityMeter(5)
    meter.faults.extend(["", "", fault, fault, fault])
    rig = Rig(meter, echo=True)
    assert failure(rig, 5).kind == kind
    assert rig.sent().count(NEXT_5) == 3
    assert len(rig.read_out(5)) == 3


def test_a_dead_meter_costs_a_bounded_time_and_the_echo_is_noted():
    rig = Rig(echo=True)
    error = failure(rig, Target(5, manufacturer="KAM"))
    assert (error.kind, error.heard, error.echoed) == ("silence", b"", True)
    assert rig.sent() == [NKE_5] * 3 + [FIRST_5] * 3
    assert rig.now_us < 2.1e6


@pytest.mark.parametrize("delay_ms", [20, 21, 33, 150])
def test_two_meters_at_one_address_fail(delay_ms):
    rig = Rig(HeatMeter(5, "11111111"), HeatMeter(5, "22334455", delay_ms=delay_ms))
    assert failure(rig, 5).kind in ("collision", "checksum")


@pytest.mark.parametrize("stray", ["00", "FD A5", "10", "68", "68 68", "68 20 20", "E5", "10 40"])
@pytest.mark.parametrize("echo", [False, True])
def test_echoes_and_stray_bytes_are_skipped(stray, echo):
    meter = ElectricityMeter(0xA5, delay_ms=20 if stray != "E5" else 10)  # SND_NKE's checksum is E5
    rig = Rig(meter, echo=echo, stray=bytes.fromhex(stray))
    assert rig.read_out(0xA5) == meter.sent
    assert len(rig.written) == 4


@pytest.mark.parametrize(
    ("address", "reply"),
    [
        (5, telegram(primary=6)),
        ("12345678", telegram(id="79563412")),
        ("123456782D4D0104", telegram()),
        ("12345678", long_frame(bytes.fromhex("0805737956341201000569" + "00" * 8))),
    ],
)
def test_a_reply_from_the_wrong_meter_is_refused(address, reply):
    assert failure(Rig(Scripted(5, replies=(reply,))), address).kind == "wrong_meter"


@pytest.mark.parametrize("content", ["76123456782C2D010401000000", "771234567801000569" + "00" * 8])
def test_the_address_is_checked_in_the_other_byte_order_too(content):
    reply = long_frame(bytes.fromhex("0805" + content))
    assert Rig(Scripted(5, manufacturer="KAM", replies=(reply,))).read_out("123456782D2C0104")
    assert failure(Rig(Scripted(5, "78563412", replies=(reply,))), "78563412").kind == "wrong_meter"


def test_a_second_telegram_from_another_meter_is_refused():
    replies = (telegram(rest="1F"), *[telegram(id="79563412")] * 3)
    assert failure(Rig(Scripted(5, replies=replies)), 5).kind == "wrong_meter"


def test_the_right_reply_is_found_behind_a_wrong_one():
    rig = Rig(Scripted(5, replies=(telegram(primary=6) + telegram(),)))
    assert rig.read_out(5) == [telegram()]


def test_a_late_reply_is_not_credited_to_the_next_meter():
    prompt = HeatMeter(6, "22222222")
    rig = Rig(Meter(5, delay_ms=400), prompt)
    failure(rig, Target(5, reply_window_ms=0, attempts=1))
    assert rig.read_out(6) == prompt.sent[-1:]


@pytest.mark.parametrize("delay_ms", [600, 900, 1300, 1600])
def test_late_replies_to_retries_do_not_shorten_a_read_out(delay_ms):
    meter = Meter(5, pages=(b"\x01\x13\x01", b"\x01\x13\x02", b"\x01\x13\x03"), delay_ms=delay_ms)
    try:
        frames = Rig(meter).read_out(5)
    except BusError:
        return
    assert [frame[21] for frame in frames] == [1, 2, 3]


@pytest.mark.parametrize(("code", "text"), [(8, "busy"), (9, "too many read-outs"), (0x13, "13")])
def test_application_errors_are_named_and_not_repeated(code, text):
    rig = Rig(Meter(5, error_code=code))
    error = failure(rig, 5)
    assert error.kind == "application_error" and text in str(error)
    assert len(rig.written) == 2


def test_an_acknowledgement_in_place_of_data():
    assert "no data" in str(failure(Rig(Meter(5, pages=())), 5))
    rig = Rig(Scripted(5, replies=(telegram(rest="1F"), *[b"\xe5"] * 3)))
    assert rig.read_out(5) == [telegram(rest="1F")]


def test_telegrams_are_capped_and_a_meter_that_comes_round_is_noticed():
    pages = tuple(bytes([1, 0x13, n]) for n in range(40))
    assert len(Rig(Meter(5, pages=pages)).read_out(5)) == 16
    assert len(Rig(Meter(5, pages=pages)).read_out(Target(5, max_telegrams=2))) == 2
    assert len(Rig(Meter(5, pages=(b"\x01\x13\x01\x1f",))).read_out(5)) == 1


def test_a_last_data_byte_of_1f_promises_nothing():
    rig = Rig(Meter(5, pages=(b"\x01\x13\x1f",)))
    assert len(rig.read_out(5)) == 1 and len(rig.written) == 2


def test_a_page_of_unknown_ci_is_kept():
    page = long_frame(bytes.fromhex("0805A1001F"))
    assert Rig(Scripted(5, replies=(page,))).read_out(5) == [page]


def test_a_meter_that_missed_the_rewind_does_not_pass_off_an_old_telegram():
    meter = HeatMeter(5)
    rig = Rig(meter)
    old = rig.read_out(5)
    meter.faults.extend(["deaf"] * 3)
    assert rig.read_out(5) == meter.sent[-1:] != old


def test_a_meter_that_never_acknowledges_is_read_anyway():
    class Curt(HeatMeter):
        def answer(self, request):
            return super().answer(request).lstrip(b"\xe5")

    meter = Curt(5)
    assert Rig(meter).read_out(5) == meter.sent


@pytest.mark.parametrize(("baud", "latest_ms"), [(300, 1150), (2400, 187.5), (9600, 84.4)])
def test_a_reply_at_the_very_end_of_the_window_is_taken(baud, latest_ms):
    rig = Rig(HeatMeter(5, baud=baud, delay_ms=latest_ms), baud=baud)
    rig.read_out(Target(5, reply_window_ms=1, attempts=1))
    assert len(rig.written) == 2


def test_the_window_can_be_lengthened_for_the_bus_and_for_a_meter():
    per_bus = Rig(HeatMeter(5, delay_ms=2000), master_options={"reply_window_ms": 2000})
    per_bus.read_out(5)
    per_meter = Rig(HeatMeter(5, delay_ms=2000))
    per_meter.read_out(Target(5, reply_window_ms=2000))
    assert per_bus.sent() == per_meter.sent() == [NKE_5, FIRST_5]


@pytest.mark.parametrize("manufacturer", [None, "ZR_"])
def test_a_slow_zenner_needs_no_setting(manufacturer):
    rig = Rig(ZennerMeter(5, delay_ms=500), master_options={"rest_ms": 0 if manufacturer else 20})
    target = Target(5, manufacturer=manufacturer)
    rig.read_out(target)
    assert (target.manufacturer, rig.sent()) == ("ZR_", [NKE_5, FIRST_5])


def test_a_zenner_in_place_of_another_make_is_noticed():
    target = Target(5, manufacturer="KAM")
    Rig(ZennerMeter(5)).read_out(target)
    assert target.manufacturer == "ZR_"


def test_zenner_point_to_point():
    meter = ZennerMeter(5, only_documented=True)
    rig, target = Rig(meter), Target(254)
    assert rig.read_out(target) == meter.sent
    rig.written.clear()
    rig.read_out(target)
    assert rig.sent() == ["10 40 FE 3E 16", "10 4B FE 49 16"]


@pytest.mark.parametrize("baud", [300, 2400, 9600])
def test_the_rest_is_never_under_eleven_bit_times(baud):
    rig = Rig(ElectricityMeter(5, baud=baud), baud=baud, master_options={"rest_ms": 0})
    assert len(rig.read_out(5)) == 3


def test_the_rest_is_20_ms_by_default():
    assert len(Rig(ElectricityMeter(5, rest_ms=20)).read_out(5)) == 3


@pytest.mark.parametrize("shared_fcb", [False, True])
def test_preparation_suits_both_ways_of_counting_the_fcb(shared_fcb):
    rig = Rig(HeatMeter(5, shared_fcb=shared_fcb))
    targets = [Target(5, application_reset=True) for _ in range(2)]
    assert [rig.read_out(target)[0][15] for target in targets] == [1, 2]
    assert rig.sent()[1] == "68 03 03 68 73 05 50 C8 16"


def test_an_application_reset_leaves_a_landis_gyr_its_two_seconds():
    rig = Rig(LandisGyrMeter(5, fast=True))
    rig.read_out(Target(5, application_reset=True))
    assert len(rig.written) == 4


@pytest.mark.parametrize("baud", [300, 2400, 9600])
def test_optical_wake_up(baud):
    meter = HeatMeter(5, optical=True, baud=baud)
    rig = Rig(meter, baud=baud, echo=True)
    assert failure(rig, 5).kind == "silence"
    rig.written.clear()
    assert rig.read_out(Target(5, wake_up=True)) == meter.sent
    assert b"".join(rig.written[:-2]) == b"\x55" * (528 * baud // 2400)
    assert max(map(len, rig.written)) <= 256


def test_a_meter_is_woken_again_after_silence():
    meter = HeatMeter(5, optical=True)
    meter.faults.append("deaf")
    rig = Rig(meter)
    rig.read_out(Target(5, wake_up=True))
    assert b"".join(rig.written).count(b"\x55" * 528) == 2


@pytest.mark.parametrize("idle_ms", [0, 2**29 - 5, 2**29 + 5, 2**30 - 5, 2**30 + 5])
def test_ticks_may_wrap_and_days_may_pass(idle_ms):
    rig = Rig(HeatMeter(5))
    rig.now_us = (2**30 - 300) * 1000
    rig.read_out(5)
    rig.now_us += idle_ms * 1000
    began_us = rig.now_us
    rig.read_out(5)
    assert rig.now_us - began_us < 620_000 and len(rig.written) == 4


def test_a_stalling_event_loop_only_lengthens_waits():
    class Stalling(Rig):
        async def sleep_ms(self, ms):
            await super().sleep_ms(ms + rng.choice([0, 0, 100, 3000]))

    rng, meters = random.Random(1), demo_meters()
    rig = Stalling(*meters, echo=True)
    assert [rig.read_out(meter.primary) for meter in meters] == [meter.sent for meter in meters]
    assert len(rig.written) == 2 * len(meters) + 2


def test_a_frame_ends_by_its_length_although_a_converter_pauses_in_it():
    class Batching(Rig):
        def read(self):
            now_us, self.now_us = self.now_us, self.now_us // 150_000 * 150_000
            data, self.now_us = super().read(), now_us
            return data

    meter = HeatMeter(5)
    rig = Batching(meter)
    assert rig.read_out(5) == meter.sent


def test_the_master_sleeps_through_most_of_a_frame():
    class Counting(Rig):
        sleeps = 0

        async def sleep_ms(self, ms):
            self.sleeps += 1
            await super().sleep_ms(ms)

    rig = Counting(LandisGyrMeter(5))
    rig.read_out(5)
    assert rig.sleeps < 50


def test_after_release_the_line_is_set_up_again_and_old_bytes_are_dropped():
    meter = HeatMeter(5)
    rig = Rig(meter)
    rig.read_out(5)
    rig.now_us += 50_000
    rig.write(bytes.fromhex(FIRST_5))  # someone else asks, and leaves the reply unread
    rig.configure(300)
    rig.now_us += 100_000
    rig.master.release()
    assert rig.read_out(5) == meter.sent[-1:]


class Babbling(Rig):
    """A line that hands over `noise` again and again, once the master has sent or at once."""

    def __init__(self, noise, at_once):
        super().__init__()
        self.noise, self.at_once, self.read_at_us = noise, at_once, 0

    def read(self):
        count = (self.now_us - self.read_at_us) // 4583
        self.read_at_us += count * 4583
        return (self.noise * count)[:count] if self.at_once or self.written else b""


@pytest.mark.parametrize("at_once", [False, True])
@pytest.mark.parametrize("noise", [b"\x00", b"\x68", b"\x10\x40", b"\x68\xff\xff\x68"])
def test_endless_noise_ends_in_an_error(noise, at_once):
    rig = Babbling(noise, at_once)
    assert failure(rig, 5).kind != "silence"
    assert rig.now_us < 30e6


def test_a_lost_port_is_not_mistaken_for_a_meter_fault():
    class Unplugged(Rig):
        def write(self, data):
            raise OSError(5, "gone")

    with pytest.raises(OSError):
        Unplugged().read_out(5)


@settings(max_examples=150)
@given(
    st.lists(
        st.sampled_from(
            [b"\x68", b"\x10", b"\xe5", b"\x03", b"\x16", telegram()[:9], telegram(), telegram(6)]
        )
        | st.binary(max_size=4),
        max_size=10,
    )
)
def test_whatever_is_heard_gives_the_meters_own_telegram_or_a_bus_error(pieces):
    rig = Rig(Scripted(5, replies=(b"".join(pieces),)))
    rig.bus.referee.timed = False  # it cannot know where such a reply ends
    try:
        assert rig.read_out(5) == [telegram()]
    except BusError:
        assert telegram() not in b"".join(pieces)


def test_on_a_noisy_bus_no_telegram_is_altered():
    meter = ElectricityMeter(5)
    rig, read = Rig(meter, noise=0.004), 0
    for _ in range(60):
        try:
            frames = rig.read_out(5)
        except BusError:
            continue
        read += 1
        assert len(frames) == 3 and set(frames) <= set(meter.sent)
    assert read > 50


def test_a_cycle_of_ten_meters_has_under_three_percent_overhead():
    rig = Rig(*(HeatMeter(n, n) for n in range(1, 11)))
    for address in range(1, 11):
        rig.read_out(address)
    needed_s = 10 * (111 * 11 / 2400 + 4 * 0.02) - 0.02
    assert needed_s <= rig.now_us / 1e6 < needed_s * 1.03
