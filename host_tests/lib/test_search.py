import contextlib
import os
import random

import pytest

from support.virtual_bus import Rig
from umbus.link import BusError
from umbus.master import Target
from umbus.search import search
from umbus_tools.simulator import HeatMeter, LandisGyrMeter, Meter, ZennerMeter, demo_meters

# A longer run: UMBUS_POPULATIONS=20000 pytest -k seeded_populations
POPULATIONS = int(os.environ.get("UMBUS_POPULATIONS", 2000))
UNUSED = (bytes.fromhex("041300000000"),)
SIBLINGS = ("05120970", "05120972", "05120974", "05120975")


def new_meter(id, primary=0, **options):
    """Fresh from the factory: all send the same records, so their collisions are often valid."""
    return Meter(primary, id, **{"pages": UNUSED} | options)


def finds_exactly(*meters, rig_options=None, **options):
    rig = Rig(*meters, **rig_options or {})
    found = rig.do(search, **{"primary": False} | options)
    assert sorted(meter.secondary for meter in found) == sorted(m.secondary for m in meters)
    assert not any(meter.duplicate for meter in found)
    return found


def test_default_search_describes_each_meter_once_and_reports_progress():
    meters, shown, progress = demo_meters(), [], []
    found = finds_exactly(*meters, primary=True, on_found=shown.append, on_progress=progress.append)
    assert shown == found
    assert progress == sorted(set(progress)) and progress[-1] == 1000 and len(progress) > 100
    meter = next(meter for meter in found if meter.primary == 3)
    assert (meter.id, meter.manufacturer, meter.version) == ("45332211", "LUG", 4)
    assert meter.medium == "heat_return"
    assert meter.config_entry() == {"address": "45332211A7320404", "baud": 2400}
    assert not any(meter.selected for meter in meters)


def test_an_empty_bus():
    assert Rig(echo=True).do(search) == []


def test_250_meters_at_address_0():
    finds_exactly(*(new_meter(70_000_090 + n) for n in range(250)), primary=True)


@pytest.mark.parametrize("access_step", [0, 1])
def test_siblings_whose_collision_has_a_valid_checksum(access_step):
    valid = 0
    for access_number in range(0, 256, 3):

        def siblings(number=access_number):
            return [new_meter(id, access_number=number, access_step=access_step) for id in SIBLINGS]

        try:
            valid += bool(Rig(*siblings()).read_out(Target(0, attempts=1)))
        except BusError:
            continue
        finds_exactly(*siblings())
        (shared,) = Rig(*siblings()).do(search, secondary=False) if access_step else [None]
        assert not shared or (shared.primary, shared.id, shared.duplicate) == (0, None, True)
    assert valid


def test_a_meter_that_a_collision_makes_up_is_not_reported():
    made_up = 0
    for access_number in range(64):

        def pair(number=access_number):
            return [new_meter(id, access_number=number) for id in ("11111111", "11111112")]

        try:
            made_up += Rig(*pair()).read_out(Target(0, attempts=1))[0][7] == 0x10
        except BusError:
            continue
        finds_exactly(*pair())
        finds_exactly(*pair(), primary=True, secondary=False)
    assert made_up


def population(rng):
    ids = set()
    for _ in range(rng.randint(1, 2)):
        first = rng.randrange(10**8 - 1000)
        spread = rng.choice([4, 10, 30, 1000])
        ids |= rng.choice(
            [
                {f"{first + rng.randrange(spread):08d}" for _ in range(4)},
                {f"{first + rng.randrange(spread):08d}" for _ in range(2)},
                {f"{first // 10:07d}{rng.choice('0123ABCDE')}" for _ in range(3)},
                {f"{rng.randrange(10**8):08d}" for _ in range(2)},
            ]
        )
    numbers = rng.choice([[rng.randrange(256)], range(256)])
    delays = rng.choice([[20], [20], [20], [5, 20, 21, 60, 180]])
    step = rng.choice([0, 1, 1, 1, 2])
    return [
        new_meter(
            id, access_number=rng.choice(numbers), access_step=step, delay_ms=rng.choice(delays)
        )
        for id in sorted(ids)
    ]


@pytest.mark.parametrize("part", range(4))
def test_seeded_populations(part):
    for seed in range(part, POPULATIONS, 4):
        print("seed", seed)
        finds_exactly(*population(random.Random(seed)))


def test_letters_in_the_last_two_digits_are_always_found():
    finds_exactly(*map(new_meter, ("05000231", "05000232", "0500023E", "050002A1", "0B00C2D1")))


def test_letters_elsewhere_are_tried_where_digits_do_not_explain_a_collision():
    finds_exactly(*map(new_meter, ("05000131", "05000A31", "07000245", "E7000245")))


def test_thorough_always_tries_letters():
    finds_exactly(*map(new_meter, ("05000131", "05000231", "05000C31")), thorough=True)


def test_an_id_with_an_f():
    finds_exactly(new_meter("123456F8"))


@pytest.mark.parametrize(
    "difference",
    [
        {"medium": 0x0C},
        {"medium": 3},
        {"medium": 0xC8},
        {"version": 3},
        {"version": 0xA0},
        {"manufacturer": "KAM"},
        {"manufacturer": "SIO"},
    ],
)
@pytest.mark.parametrize("delay_ms", [20, 23])
def test_equal_ids_of_different_kinds(difference, delay_ms):
    for access_number in (0, 9, 62):
        twins = [
            new_meter("12345678", access_number=access_number, **options)
            for options in ({}, difference | {"delay_ms": delay_ms})
        ]
        found = finds_exactly(*twins, new_meter("99000011"))
        assert len({meter.address for meter in found}) == 3


def test_true_duplicates_are_reported_as_such():
    twins = [HeatMeter(0, "12345678", fabrication_number=n) for n in ("11112222", "33445566")]
    found = Rig(*twins, HeatMeter(0, "12345679")).do(search)
    assert {meter.secondary: meter.duplicate for meter in found} == {
        "123456782D4D0104": True,
        "123456792D4D0104": False,
    }


def test_duplicates_whose_replies_often_add_up_to_a_valid_one_are_reported_too():
    def twins():
        return [new_meter("00000000", pages=(bytes([1, 0x13, value]),)) for value in (5, 6)]

    rig, valid = Rig(*twins()), 0
    for _ in range(64):
        with contextlib.suppress(BusError):
            valid += len(rig.read_out(Target(0, attempts=1)))
    assert 8 <= valid <= 32
    assert [meter.duplicate for meter in Rig(*twins()).do(search, primary=False)] == [True]


def test_meters_without_secondary_addressing_or_without_a_header():
    class Bare(Meter):
        def telegram(self, records):
            return b"\x78" + records

    meters = [
        HeatMeter(7, "11111111", selectable=False),
        Bare(8, "22222222", pages=UNUSED, selectable=False),
        Bare(9, "33333333", pages=UNUSED),
        LandisGyrMeter(10, "44444444", output=2),
    ]
    found = {meter.primary: meter for meter in Rig(*meters).do(search)}
    assert {primary: (meter.id, meter.address) for primary, meter in found.items()} == {
        7: ("11111111", 7),
        8: (None, 8),
        9: ("33333333", "33333333"),
        10: ("44444444", "44444444FFFFFFFF"),
    }
    assert found[9].secondary is None and found[10].manufacturer is None


def test_a_meter_that_takes_only_wildcards_for_its_kind_is_found_by_its_id():
    class Picky(HeatMeter):
        def _matches(self, mask):
            return mask[4:] == b"\xff" * 4 and super()._matches(mask)

    (meter,) = Rig(Picky(0)).do(search, primary=False)
    assert (meter.address, meter.manufacturer, meter.duplicate) == ("12345678", "SIM", False)


def test_primary_search():
    meters = [HeatMeter(n, 1000 + n) for n in (0, 1, 250)]
    found = finds_exactly(*meters, primary=True, secondary=False)
    assert [meter.config_entry()["address"] for meter in found] == [0, 1, 250]


def test_several_baud_rates():
    meters = [HeatMeter(1, 1001, baud=300), HeatMeter(2, 1002, baud=9600), LandisGyrMeter(3)]
    found = finds_exactly(*meters, primary=True, bauds=[2400, 9600, 300, 600])
    assert {meter.primary: meter.baud for meter in found} == {1: 300, 2: 9600, 3: 2400}


@pytest.mark.parametrize("slow", [ZennerMeter, lambda *args: HeatMeter(*args, delay_ms=2000)])
def test_slow_meters_are_found_with_no_setting_and_can_then_be_read(slow):
    meters = [slow(1, "11111111"), HeatMeter(2, "22222212")]
    for meter in finds_exactly(*meters, primary=True):
        assert bool(meter.reply_window_ms) == (meter.primary == 1)
        assert Rig(slow(1, "11111111"), HeatMeter(2, "22222212")).read_out(
            Target(**meter.config_entry())
        )


def test_a_meter_that_acknowledges_at_once_but_is_slow_with_its_data():
    class Ponderous(HeatMeter):
        def answer(self, request):
            self.delay_ms = 900 if request.control == 0x7B else 20
            return super().answer(request)

        def rewind(self, address):
            self.delay_ms = 20
            super().rewind(address)

    (meter,) = finds_exactly(Ponderous(1))
    assert meter.reply_window_ms >= 900


@pytest.mark.parametrize(
    "trouble", [{"echo": True}, {"stray": b"\x00"}, {"stray": b"\xfd\xa5"}, {"noise": 0.002}]
)
def test_a_bad_converter(trouble):
    finds_exactly(*demo_meters(), primary=True, rig_options=trouble)


def test_a_meter_that_misses_a_selection_is_asked_again():
    meters = [new_meter("11111111"), new_meter("11111112", pages=(b"\x01\x13\x55",))]
    meters[1].faults.extend(["", "", "", "deaf"])
    finds_exactly(*meters)


@pytest.mark.parametrize("stray", [b"\x00", b"\xe5", b"\xa5" * 20])
@pytest.mark.parametrize("primary", [False, True])
def test_garbage_everywhere_is_a_bus_fault(stray, primary):
    rig = Rig(stray=stray)
    with pytest.raises(BusError, match="bus fault"):
        rig.do(search, primary=primary, secondary=not primary)
    assert rig.now_us < 120e6


def test_the_logger_may_poll_in_the_pauses():
    meters = [*demo_meters(), *map(new_meter, SIBLINGS)]
    rig, pauses_us = Rig(*meters), [0]

    async def pause():
        pauses_us.append(rig.now_us)
        assert await rig.master.read(meters[7].id) == meters[7].sent[-3:]

    found = rig.do(search, pause=pause)
    assert {meter.secondary for meter in found} == {meter.secondary for meter in meters}
    assert max(later - earlier for earlier, later in zip(pauses_us, pauses_us[1:])) < 10e6
