"""Meters and converters with habits of their own, met by the master, commands and search."""

import pytest

from support.virtual_bus import Rig
from umbus import commands, decode
from umbus.commands.choice import read_and_restore
from umbus.commands.danfoss import read_logger
from umbus.commands.readout import preparation
from umbus.commands.stored_mode import keep_mode
from umbus.link import BusError
from umbus.master import Target
from umbus.read_options import deselect, parse_requests
from umbus.search import search
from umbus_tools.simulator import (
    DanfossMeter,
    ElectricityMeter,
    HeatMeter,
    LandisGyrMeter,
    Meter,
    RepeatingMeter,
    RequestMeter,
    ZennerMeter,
    demo_meters,
)

FD = b"\xfd"
ENERGY, POWER, VOLTAGE = map(bytes.fromhex, ("040301000000", "022B1000", "02FD48FC08"))
EITHER_ADDRESS = pytest.mark.parametrize("address", [5, "12345678"])


def bodies(frames):
    return [frame[19:-2].removesuffix(b"\x1f") for frame in frames]


def listed(found):
    return sorted((meter.id or "", meter.primary) for meter in found)


def test_a_request_goes_out_as_its_maker_prints_it_and_joins_the_read_out():
    meter = RequestMeter(5)
    rig = Rig(meter)
    assert rig.read_out(Target(5, requests=["B1"])) == meter.sent
    assert rig.sent() == ["10 40 05 45 16", "10 7B 05 80 16", "68 03 03 68 53 05 B1 09 16"]


@EITHER_ADDRESS
@pytest.mark.parametrize("pages", [(ENERGY,), (ENERGY, ENERGY[:-1] + b"\x01")])
@pytest.mark.parametrize("shared_fcb", [False, True])
@pytest.mark.parametrize("strict_fcb", [False, True])
def test_requests_suit_every_way_of_counting_the_fcb(address, pages, shared_fcb, strict_fcb):
    answers = {0xB1: POWER, 0xB2: VOLTAGE}
    rig = Rig(Meter(5, pages=pages, requests=answers, shared_fcb=shared_fcb, strict_fcb=strict_fcb))
    for _ in range(2):
        frames = rig.read_out(Target(address, requests=["B1", "B2"]))
        assert bodies(frames) == [*pages, POWER, VOLTAGE]


def test_a_request_that_is_only_acknowledged_is_named():
    with pytest.raises(BusError, match="request B2: the meter acknowledges"):
        Rig(RequestMeter(5)).read_out(Target(5, requests=["B1", "B2"]))


@pytest.mark.parametrize("bad", ["B1", ["50"], ["BD"], [177], ["B1 00"], [""], ["B1"] * 9, [None]])
def test_only_a_makers_ci_field_is_a_request(bad):
    assert parse_requests(["b1", "0xB1", "A0"]) == ["B1", "A0"]
    with pytest.raises(ValueError, match="A0 to B7"):
        parse_requests(bad)


@EITHER_ADDRESS
@pytest.mark.parametrize("echo", [False, True])
def test_zeros_and_the_request_leave_in_one_write(address, echo):
    meter = ElectricityMeter(5, needs_zeros=True)
    rig = Rig(meter, echo=echo)
    with pytest.raises(BusError, match="no reply"):
        rig.read_out(Target(address, wake_up=True))
    rig.written.clear()
    target = Target(address, wake_up="zeros")
    assert rig.read_out(target) == meter.sent
    assert len(rig.written) == 4
    assert all(len(data) - len(data.lstrip(b"\0")) == 240 for data in rig.written)
    rig.do(deselect, target)
    assert not meter.selected


def test_the_echo_of_the_zeros_is_no_reply():
    with pytest.raises(BusError) as caught:
        Rig(echo=True).read_out(Target(5, wake_up="zeros"))
    assert (caught.value.kind, caught.value.echoed) == ("silence", True)


@EITHER_ADDRESS
@pytest.mark.parametrize("ack", [FD, b"\xa5"])
def test_a_converter_that_garbles_each_e5_costs_retries_once(address, ack):
    meter = ElectricityMeter(5)
    rig = Rig(meter, ack=ack)
    assert rig.read_out(address) == meter.sent
    rig.written.clear()
    assert rig.read_out(address) == meter.sent[3:] and len(rig.written) == 4


def test_any_other_byte_in_place_of_e5_still_lets_a_selected_meter_be_read():
    meter = HeatMeter(5)
    assert Rig(meter, ack=b"\xc5").read_out("12345678") == meter.sent


def test_commands_and_the_search_work_through_such_a_converter():
    meters = [*demo_meters(), HeatMeter(12, "47001286", ration_s=300)]
    rig, months = Rig(*meters, ack=FD), []
    assert listed(rig.do(search)) == sorted((meter.id, meter.primary) for meter in meters)
    rig.do(commands.set_primary_address, "12345678", 20)
    assert meters[0].primary == 20
    with pytest.raises(commands.RefusedError, match="taken"):
        rig.do(commands.set_primary_address, 20, 2)
    rig.do(read_logger, 5, "months", 99, months.append)
    assert len(months) == 24


def test_a_stray_fd_is_no_acknowledgement_where_e5_comes_through():
    meter = ElectricityMeter(5)
    rig = Rig(meter, stray=FD)
    rig.read_out(5)
    with pytest.raises(BusError):
        rig.do(commands.send_user_data, 6, b"\x50")
    meter.faults.extend(["", "", "lost", "lost", "lost"])
    with pytest.raises(BusError):
        rig.read_out(5)


@pytest.mark.parametrize("pages", [(ENERGY, POWER), (ENERGY, POWER, VOLTAGE), (ENERGY, b"")])
def test_a_read_out_ends_at_a_page_that_comes_again(pages):
    rig = Rig(Meter(5, pages=pages, repeats_last_page=True))
    assert bodies(rig.read_out(5)) == list(pages)
    assert len(rig.written) == len(pages) + 2


def test_a_page_whose_power_was_measured_anew_is_the_same_page():
    class Restless(Meter):
        def read_out(self):
            return [ENERGY, POWER[:2] + bytes([self.access_number, 0])]

    meter = Restless(5, repeats_last_page=True)
    assert Rig(meter).read_out(5) == meter.sent[:2] and len(set(bodies(meter.sent))) == 3
    assert len(Rig(RepeatingMeter(5)).read_out(5)) == 2


@pytest.mark.parametrize("header", ["0213", "026C", "422B", "0278", "0F00"])
def test_pages_that_differ_in_a_total_a_date_or_a_stored_value_are_all_kept(header):
    pages = [ENERGY] + [bytes.fromhex(header) + bytes([day, 1]) for day in (1, 2, 3)]
    if header == "0F00":  # the promise of another page goes before the maker's own data
        pages[1:3] = [b"\x1f" + page[1:] for page in pages[1:3]]
    assert len(Rig(Meter(5, pages=tuple(pages))).read_out(5)) == 4


@pytest.mark.parametrize("ration_s", [20, 300])
@pytest.mark.parametrize("stages", [{}, {"primary": False}, {"secondary": False}])
def test_a_battery_meter_is_listed_once_and_in_full(stages, ration_s):
    battery = HeatMeter(200, "11111111", ration_s=ration_s)
    found = Rig(battery, HeatMeter(6, "22222222")).do(search, **stages)
    assert listed(found) == [("11111111", 200), ("22222222", 6)]
    assert {meter.secondary: (meter.rationed, meter.duplicate) for meter in found} == {
        "111111112D4D0104": (True, False),
        "222222222D4D0104": (False, False),
    }


@pytest.mark.parametrize("ration_s", [75, 300])
def test_battery_meters_whose_one_telegram_collided_are_listed_once_by_id(ration_s):
    meters = [HeatMeter(100 + n, 47001280 + n, ration_s=ration_s) for n in range(3)]
    found = Rig(*meters).do(search)
    assert sorted(meter.id for meter in found) == [meter.id for meter in meters]
    for meter, entry in zip(meters, sorted(found, key=lambda entry: entry.id)):
        assert entry.primary in (None, meter.primary)
        assert Rig(HeatMeter(meter.primary, meter.id)).read_out(entry.address)


def test_a_search_that_continues_another_lists_no_meter_again():
    rig = Rig(*(HeatMeter(n, 47001280 + n, ration_s=300) for n in (1, 2)))
    known = rig.do(search, primary=False)
    assert len(known) == 2 and rig.do(search, secondary=False, known=known) == known


@pytest.mark.parametrize(("delay_ms", "patient"), [(1100, False), (2000, True)])
def test_a_secondary_search_finds_a_slow_meter_among_prompt_ones(delay_ms, patient):
    rig = Rig(HeatMeter(0, "11111111", delay_ms=delay_ms), HeatMeter(0, "22222222"))
    slow, prompt = rig.do(search, primary=False, patient=patient)
    assert (slow.id, prompt.id) == ("11111111", "22222222")
    assert slow.config_entry()["reply_window_ms"] > delay_ms


@pytest.mark.parametrize("primary", [5, 250])
def test_a_slow_meter_that_ignores_the_call_to_all_is_found_by_its_late_reply(primary):
    class Aloof(HeatMeter):
        def _is_addressed(self, address):
            return address == self.primary

    rig = Rig(Aloof(primary, delay_ms=1100, selectable=False))
    rig.bus.referee.timed = False  # it knows that the late E5 answers another frame; no master can
    (found,) = rig.do(search)
    assert (found.primary, found.id) == (primary, "12345678") and found.reply_window_ms > 1100


@EITHER_ADDRESS
@pytest.mark.parametrize("heard_first", [0, 1])
def test_a_zenner_gets_three_repeats_before_its_maker_is_known(address, heard_first):
    meter = ZennerMeter(5)
    meter.faults.extend([""] * heard_first + ["deaf"] * 3)
    rig = Rig(meter)
    assert rig.read_out(address) == meter.sent and len(rig.written) == 5


def test_fewer_attempts_than_usual_are_kept_to():
    rig = Rig(master_options={"attempts": 1})
    with pytest.raises(BusError):
        rig.read_out(5)
    assert len(rig.written) == 2


@pytest.mark.parametrize("faults", [["deaf"] * 3, [""] * 2 + ["", "deaf"] * 3])
def test_a_search_gives_a_zenner_three_repeats_too(faults):
    meter = ZennerMeter(5)
    meter.faults.extend(faults)
    (found,) = Rig(meter).do(search, primary=False)
    assert (found.secondary, found.rationed) == (meter.secondary, False)


@EITHER_ADDRESS
@pytest.mark.parametrize("output", [0, 1, 2])
@pytest.mark.parametrize("fast", [False, True])
@pytest.mark.parametrize("data_set", [None, "all", "51", "billing"])
def test_a_read_leaves_a_uh50_in_its_mode(address, output, fast, data_set):
    meter = LandisGyrMeter(5, fast=fast, output=output)
    target = Target(address, application_reset=True, prepare=preparation(data_set))
    assert Rig(meter).do(read_and_restore, target)
    assert (meter.fast, meter.selection) == (fast, None)


def test_all_data_of_a_uh50_in_fast_mode_are_those_of_its_normal_mode():
    meter = LandisGyrMeter(5, fast=True, special=b"\xa8\x01")
    (frame,) = Rig(meter).do(read_and_restore, Target(5, prepare=preparation("all")))
    assert decode(frame).details["mode"] == "normal" and meter.fast


def test_a_uh50_gets_its_mode_back_after_a_failed_read():
    class Failing(LandisGyrMeter):
        def _next_telegram(self):
            self.error_code = None if self.fast else 8
            return super()._next_telegram()

    meter = Failing(5, fast=True)
    with pytest.raises(BusError, match="busy"):
        Rig(meter).do(read_and_restore, Target(5, prepare=preparation("all")))
    assert meter.fast


@pytest.mark.parametrize("options", [{"application_reset": True}, {"prepare": preparation("all")}])
def test_a_poll_stores_nothing_in_a_uh50_and_still_resets_the_others(options):
    uh50 = LandisGyrMeter(3, "33333333", fast=True, selection=[122])
    t230, danfoss = Meter(4, "44444444", manufacturer="LUG", version=7), DanfossMeter(5)
    rig = Rig(uh50, t230, danfoss)
    for meter in (uh50, t230, danfoss):
        rig.written.clear()
        target = Target(meter.primary, **options)
        rig.do(keep_mode, target)
        rig.read_out(target)
        assert any(payload[:2] == "50" for payload in rig.payloads()) == (meter is not uh50)
    assert (uh50.fast, uh50.selection, uh50.selected) == (True, None, False)


def test_a_choice_of_data_takes_a_battery_meters_one_telegram_for_itself():
    meter = HeatMeter(5, ration_s=300)
    target = Target(5, prepare=preparation("instantaneous"))
    assert Rig(meter).do(read_and_restore, target) == meter.sent
