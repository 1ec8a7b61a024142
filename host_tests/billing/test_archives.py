"""The archives on real littlefs: power cuts, a full flash, and what is in the field."""

import gzip
import random
from decimal import Decimal
from pathlib import Path

import pytest

from support.boards import Visitor, with_page
from support.books import exported, kwh, telegram
from support.building import Building, Counter, flats
from support.site import last_status
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.host.sites import run_on_ram_flash

HERE = Path(__file__).parent


@pytest.mark.parametrize("program_bytes", [32, 256], ids=["esp32", "rp2"])
def test_a_cut_at_every_program_and_erase_changes_no_bill(program_bytes):
    generator = random.Random(2)
    frames = [
        telegram(kwh(100 * cycle + meter), ("0D 7F", b"\xbf" + generator.randbytes(191)), id=meter)
        for cycle in range(5)
        for meter in (1, 2, 3 + cycle // 3)
    ]
    counts = run_on_ram_flash((HERE / "power_cut_script.py").read_text(), frames, program_bytes)
    print(counts)
    assert counts["cuts"] > counts["archiving"] > 100
    assert counts["segments"] > 0 and counts["rows"] >= 8


def test_month_ends_are_given_up_last_and_not_in_silence(virtual_board, broker):
    meter, generator = Counter(1, 11), random.Random(1)
    plain = meter.read_out
    meter.read_out = lambda: (
        plain() + [b"\x0d\x7f\xbf" + generator.randbytes(191) for _ in range(15)]
    )
    building = Building(virtual_board, broker, [meter], flats(1), interval_s=86400)
    building.wake()
    free_bytes = last_status(broker)["free_flash_bytes"]
    building.change_flash({"ballast": bytes(free_bytes - 118 * 1024)})
    while not building.alarms():
        assert len(meter.sent) < 40 * 16
        months = len(building.exported("--period", "month"))
        meter.litres += 1
        building.board.state.now_ms += 30 * 86_400_000
        building.deploy()
        building.wake()
        assert building.alarms() or len(building.exported("--period", "month")) >= months
    assert building.alarms() == [("month_ends_dropped", True, None)] and months > 4
    paths = list(read_files(building.board.image))
    assert sum(path.startswith("days/") for path in paths) <= 2
    assert sum(path.startswith("log/") and path.endswith(".seg") for path in paths) <= 4
    assert len(building.readings()) == len(meter.sent) // 16


def test_a_sample_with_archives_register_and_alarms_opens_whole(virtual_board, tmp_path):
    """Never regenerate the sample: it stands for what loggers in the field have stored.

    Two flats were read from 2027-01-30 to 02-03. Flat 1's meter, at 10 litres a day, was exchanged
    on 02-02; flat 2's is a UH50, whose last three months were fetched. The log is left out.
    """
    image = tmp_path / "sample.img"
    image.write_bytes(gzip.decompress((HERE / "archives-1.img.gz").read_bytes()))
    rows = exported(image, "--period", "day", "--meter", "flat-1")
    assert [(row["period"][5:], row["id"][-2:], row["reading"]) for row in rows] == [
        ("01-30", "11", Decimal("1.01")),
        ("01-31", "11", Decimal("1.02")),
        ("02-01", "11", Decimal("1.03")),
        ("02-03", "33", Decimal("0.017")),
    ]
    months = exported(image, "--period", "month", "--meter", "flat-2")
    periods = [row["period"] for row in months if row["key"] == "energy"]
    assert periods == ["2026-11", "2026-12", "2027-01", "2027-02"]
    assert [stay["id"][-2:] for stay in exported(image, "--register")] == ["11", "22", "33"]

    config = with_page() | {"meters": flats(1, 2)}
    board = virtual_board("pico-w", [Counter(1, 33, litres=20)], None)
    board.install(config, read_files(image))
    board.run_for(20_000)
    alarms = Visitor(board, config).http("GET", "/api/alarms").json
    assert [(each["alarm"], each["active"], each["time"]) for each in alarms["events"]] == [
        ("meter_exchanged", True, "2027-02-02T23:00:00Z"),
        ("meter_exchanged", False, "2027-02-03T23:00:01Z"),
    ]
