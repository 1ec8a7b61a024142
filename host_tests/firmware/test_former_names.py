"""What was released under a module's former name can still be imported by that name."""

import importlib
import json
import pkgutil

import pytest

from support.site import ENERGY_RECORD, long_frame
from umbus_logger.former_names import MOVED

# Each former module of umbus_logger, and names that programs have found in it. Never remove one.
RELEASED = {
    "config_check": "check",
    "config_errors": "",
    "config_file": "ConfigError Settings parse",
    "connection": "",
    "csv_rows": "header rows",
    "csv_text": "text_cell",
    "cycles": "run",
    "datagrams": "",
    "discovery": "Scanner",
    "entities": "",
    "flash_log": "FlashLog",
    "heap": "compactly",
    "home_assistant": "HomeAssistant",
    "log_codec": "Codec address_of each_frame frames_of pack_readout",
    "log_reader": "FORMAT_VERSION Reading Segment follow frame_batch list_segments "
    "read_corrections read_time_steps seal segment_path",
    "logger": "Poller Roster",
    "mains": "run",
    "messages": "has_id iso_time quote reading_json topic topic_name",
    "meter": "Meter find_meter has_id topic_name",
    "mqtt": "Session",
    "network_access": "NetworkAccess",
    "recovery": "on_trial recover",
    "remote": "Remote",
    "startup": "open_board",
    "status": "Status",
    "supervisor": "Supervisor",
    "timekeeper": "Timekeeper",
    "tls_context": "",
    "utf16": "",
}
# What the manual of a release has named outside `umbus`. A board's loader calls the first four.
IN_THE_MANUAL = """
umbus_boards.models:installed umbus_logger.system.files:note_damage umbus_logger.app:run
umbus_logger.system.timekeeper:handed_over umbus_tools.ports:open_line
umbus_tools.bench.spreadsheets: umbus_tools.virtual_board:VirtualBoard
umbus_tools.simulator:Bus umbus_tools.simulator:ElectricityMeter umbus_tools.simulator:VirtualLine
"""
NEED_MICROPYTHON = ("mqtt", "tls_context")


@pytest.mark.parametrize("package", MOVED)
def test_former_names_import_on_a_pc(package):
    for former, heirs in MOVED[package].items():
        if former not in NEED_MICROPYTHON:
            module = importlib.import_module(f"{package}.{former}")
            heir = importlib.import_module(f"{package}.{heirs.split()[-1]}")
            public = {name: each for name, each in vars(heir).items() if name[0] != "_"}
            assert public and public.items() <= vars(module).items()


def test_released_functions_are_found_under_their_old_names_on_a_pc():
    missing = [
        f"{former}.{name}"
        for former, names in RELEASED.items()
        for name in names.split()
        if former not in NEED_MICROPYTHON
        and not hasattr(importlib.import_module("umbus_logger." + former), name)
    ]
    assert missing == [] and set(MOVED["umbus_logger"]) <= set(RELEASED)


@pytest.mark.parametrize("name", IN_THE_MANUAL.split())
def test_what_the_manual_has_named_is_still_there(name):
    assert pkgutil.resolve_name(name) is not None


def test_former_names_import_from_the_pack(virtual_board):
    prelude = f"""
import json
print(json.dumps({{
    name: dir(__import__("umbus_logger." + name, None, None, ["*"]))
    for name in {list(RELEASED)}
}}))
"""
    board = virtual_board("pico-w", [], {}, heap="1m", prelude=prelude)
    board.run(1)
    found = json.loads(board.console.read_text())
    for former, names in RELEASED.items():
        assert set(names.split()) <= set(found[former])


def test_a_program_writes_and_reads_a_log_by_the_former_names(tmp_path):
    from umbus_logger.flash_log import FlashLog
    from umbus_logger.log_reader import Segment, list_segments
    from umbus_logger.messages import reading_json

    frame = long_frame(bytes.fromhex("08 05 72 78563412 2D4D 01 04 00 00 0000") + ENERGY_RECORD)
    folder = str(tmp_path / "log")
    log = FlashLog(folder, id)
    log.append("5", [frame], 1_800_000_000, False)
    log.commit()
    [reading] = Segment(folder, list_segments(folder)[0]).readings()
    assert next(log.follow(1)).frames() == log.correct(reading).frames() == [frame]
    assert log.time_steps() == [] and log.kept_bytes() > 0 and log.health()["backlog"] == 1
    message = json.loads(b"".join(reading_json(reading, "site", None)[1]))
    assert message["values"] == {"energy": 12345.67}
