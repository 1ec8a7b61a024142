"""A replacement board: it goes on with the old one's bills, and books no reading wrongly."""

import json
import struct
import zipfile

import pytest

from support.books import Store, exported
from support.building import Building, Counter, flats
from support.site import wait_until
from umbus_logger.places.register import Stay
from umbus_logger.store.checksums import seal
from umbus_logger.store.corrections import CORRECTION_LAYOUT
from umbus_logger.system import files
from umbus_tools.cli import main
from umbus_tools.deployment import backup, bundle, flash_image, flash_store, restoring
from umbus_tools.errors import CommandError, UsageError
from umbus_tools.host.sites import heat_meters
from umbus_tools.virtual_board.usb import plugged_in

DAY_S = 86400


def test_a_meter_that_has_moved_keeps_both_its_places(virtual_board, broker, tmp_path):
    meter = Counter(1, 11)
    building = Building(virtual_board, broker, [meter], flats(1), DAY_S, mqtt=None)

    def use(*litres):
        for each in litres:
            meter.litres += each
            building.wake()

    building.deploy(meters=[{"address": 1, "name": "flat-1"}, {"address": 2, "name": "flat-2"}])
    use(0, 100, 100, 100, 0)
    building.deploy(meters=[{"address": 1, "name": "flat-2"}, {"address": 2, "name": "flat-1"}])
    use(0, 20, 20, 0, 0)
    [old_log] = {each["log"] for each in building.exported()}

    assert main(["backup", str(tmp_path / "saved.zip"), "--flash", str(building.board.image)]) == 0
    saved = backup.load(tmp_path / "saved.zip")
    restored = saved.store_files() | saved.site("").flash_files()
    building.board.flash(bundle.board_files("esp32") | restored)
    building.change_flash({})
    use(3, 3)

    assert {(each["name"], each["log"] == old_log) for each in building.exported()} == {
        ("flat-2", False)
    }
    litres = {"flat-1": 0, "flat-2": 0}
    for row in exported(building.board.image, "--period", "day"):
        litres[row["meter"]] += 1000 * (row["consumption"] or 0)
    assert litres == {"flat-1": 300, "flat-2": 46}
    assert "lost" not in building.board.console.read_text()


def test_the_old_logs_doubts_end_with_it():
    open_ended = seal(struct.pack(CORRECTION_LAYOUT, 40, 0xFFFFFFFF, 3600, 1), 0)
    store = backup.Backup({"log/times": 2 * open_ended}, None, "").store_files()
    assert list(store) == ["log/00000029.seg", "log/times"]
    assert struct.unpack_from(CORRECTION_LAYOUT, store["log/times"]) == (40, 41, 3600, 1)


def test_a_bare_board_its_flats_its_backup_and_a_replacement(virtual_board, tmp_path, capsys):
    board = virtual_board("pico-w", heat_meters(1), None)
    (tmp_path / "flats.csv").write_text(f"id;name;key\n6100 0037;Flat 1;{'AB' * 16}")
    (tmp_path / "site.json").write_text('{"meters": [1], "interval_s": "2 s", "web": false}')
    saved, other = tmp_path / "saved.zip", tmp_path / "other.zip"

    def umbus(*arguments):
        status = main([*map(str, arguments), "--device", str(port)])
        return status, "".join(capsys.readouterr())

    def await_polls():
        polls = len(board.bus.meters[0].sent)
        wait_until(lambda: len(board.bus.meters[0].sent) > polls + 1)

    board.flash({"ca.der": b"authority"})
    with plugged_in(board, speed=3) as port:
        assert "Installed on the pico-w" in umbus("deploy", "--config", tmp_path / "site.json")[1]
        await_polls()
        assert umbus("deploy", "--flats", tmp_path / "flats.csv")[0] == 0
        await_polls()
        assert "a register of 1 meter," in umbus("backup", saved)[1]
        assert "this board's own" in umbus("deploy", "--restore", saved)[1]
        content = backup.load(saved).files | {"client.der": b"certificate"}
        backup.save(backup.Backup(content, "01234567", "today"), other)
        status, complaint = umbus("deploy", "--restore", other)
        assert status == 1 and "readings of its own" in complaint
        assert umbus("deploy", "--config", other, "--erase-readings")[0] == 0
        await_polls()
    stored = flash_image.read_files(board.image)
    meters = [{"address": 1, "name": "Flat 1", "key": "AB" * 16}]
    assert json.loads(stored["config.json"])["meters"] == meters
    assert (content["ca.der"], stored["client.der"]) == (b"authority", b"certificate")
    assert stored["register"].startswith(content["register"])
    with flash_store.opened(content) as store:
        last_seq = store.stays()[-1].from_seq
    readings = exported(board.image)
    assert {each["name"] for each in readings} == {"Flat 1"} and readings[0]["seq"] > last_seq
    assert readings[0]["log"] != backup.load(saved).log_id


class Flash:
    def __init__(self, free_blocks):
        self.evaluate, self.written = lambda _: free_blocks, []
        self.write = lambda path, _: self.written.append(path)


def test_day_ends_give_way_on_a_smaller_board_and_month_ends_never():
    names = ["days/00000001.seg", "days/00000002.seg", "months/00000001.seg"]
    saved = backup.Backup(dict.fromkeys(names, bytes(16_000)), None, "")
    restoring.restore(flash := Flash(46), saved)
    assert flash.written == ["log/00000001.seg", *names[1:]]
    with pytest.raises(CommandError, match="month ends do not fit"):
        restoring.restore(Flash(38), saved)


def test_only_a_loggers_files_are_taken_from_a_backup(tmp_path):
    path = tmp_path / "saved.zip"
    backup.save(backup.Backup({"config.json": b"{}"}, None, "today"), path)
    with zipfile.ZipFile(path, "a") as zipped:
        for name in ("main.py", "../a.der", "log/00000001.seg"):
            zipped.writestr(name, "")
    assert list(backup.load(path).files) == ["config.json"]
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(UsageError, match="damaged"):
        backup.load(path)


def test_a_backup_says_if_it_lacks_the_first_readings(tmp_path, capsys):
    store = Store(tmp_path)
    files.append_row(f"{store.folder}/register", Stay(1, None, "1", "", "flat-3", "flat-3", None))
    store.archive()
    assert main(["backup", str(tmp_path / "saved.zip"), "--flash", str(store.image())]) == 0
    output, complaint = capsys.readouterr()
    assert "no month and day ends" in output and "not archived yet" in complaint


def test_a_backup_replaces_no_other_file(tmp_path, capsys):
    (tmp_path / "config.json").write_text("{}")
    assert main(["backup", str(tmp_path / "config.json")]) == 2
    assert "is no backup" in capsys.readouterr().err
