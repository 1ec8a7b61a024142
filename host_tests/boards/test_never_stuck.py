import pytest

from support.site import last_status, logged_readings
from umbus_tools.deployment import bundle, pack
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.errors import CommandError
from umbus_tools.host.mosquitto import best_broker
from umbus_tools.host.sites import heat_meters
from umbus_tools.virtual_board import HOUR_MS, WIFI

MINUTE_MS = 60_000
# Replaces the master's `read` for meter 2, in the first start or in all.
SABOTAGE = """
import asyncio, sys, time
from umbus.master import Master
read = Master.read
async def sabotaged(self, target):
    if target.address == 2:
        %s
    return await read(self, target)
if %s or not sys.modules["world"].now_ms:
    Master.read = sabotaged
"""


def causes(board):
    return [halt["cause"] for halt in board.reports("halt")]


def addresses(board):
    return [reading.address() for reading in logged_readings(board.image)]


@pytest.mark.parametrize("name", ["esp32", "pico-w"])
def test_an_unexpected_error_is_recorded_reported_and_followed_by_a_restart(virtual_board, name):
    with best_broker() as broker:
        config = {"wifi": WIFI, "mqtt": {"host": "broker.example", "port": broker.port}}
        prelude = SABOTAGE % ("raise KeyError('wifi-secret')", False)
        board = virtual_board(name, heat_meters(3), config, prelude=prelude)
        board.run(5 * MINUTE_MS)
    assert len(causes(board)) == 2 and "watchdog" not in causes(board)
    assert addresses(board)[:2] == ["1", "3"] and "2" in addresses(board)
    assert last_status(broker)["last_error"].startswith("KeyError: File")
    assert "wifi-secret" not in board.console.read_text() + str(broker.messages)


def test_a_recurring_error_restarts_ever_more_slowly_and_the_others_are_logged(virtual_board):
    board = virtual_board("pico-w", heat_meters(3), {}, prelude=SABOTAGE % ("1 // 0", True))
    board.run(2 * HOUR_MS)
    assert 10 < len(causes(board)) < 20 and "watchdog" not in causes(board)
    assert addresses(board).count("3") == len(causes(board))


@pytest.mark.parametrize(
    "hang, cause, error",
    [
        ("await asyncio.sleep(10**6)", "reset", "poll is stuck"),
        ("time.sleep(10**6)", "watchdog", None),
    ],
    ids=["a task", "the event loop"],
)
def test_the_watchdog_is_fed_only_while_work_advances(virtual_board, hang, cause, error):
    board = virtual_board("pico-w", heat_meters(2), {}, prelude=SABOTAGE % (hang, False))
    board.run(20 * MINUTE_MS)
    assert causes(board) == [cause, "stop"] and "2" in addresses(board)
    assert not error or error in read_files(board.image)["crash.json"].decode()


@pytest.mark.parametrize(
    "broken, reason",
    [
        (b'{"meters": [', "not valid JSON"),
        (b'{"metres": []}', 'did you mean "meters"'),
        (b'{"board": {"tx_pin": 7}}', "uart, tx_pin and rx_pin do not fit"),
        (b'{"board": {"battery_pin": 3}}', "battery_pin: found 3"),
    ],
)
@pytest.mark.parametrize("has_worked_before", [False, True])
def test_a_broken_configuration_makes_no_boot_loop(
    virtual_board, broken, reason, has_worked_before
):
    board = virtual_board("pico-w", heat_meters(1), {})
    if has_worked_before:
        board.run(MINUTE_MS)
    board.flash(read_files(board.image) | {"config.json": broken})
    board.run(3 * MINUTE_MS)
    assert set(causes(board)) == {"stop"} and reason in board.console.read_text()
    assert len(logged_readings(board.image)) == 2 * has_worked_before
    assert any(event["high"] for event in board.reports("pin"))  # the LED


def test_a_missing_module_is_retried_and_does_not_end_at_the_prompt(virtual_board):
    board = virtual_board("esp32", [], None)
    modules = bundle.library_files("esp32")
    del modules["umbus_logger/app/__init__.mpy"]
    board.flash(bundle.board_files("esp32") | {bundle.PACK: pack.build(modules)})
    board.run(3 * MINUTE_MS)
    assert causes(board) == ["reset", "reset", "stop"]


@pytest.mark.parametrize("module", ["umbus_logger.app.parts", "umbus_logger.archive.job"])
def test_ctrl_c_during_an_import_leads_to_the_prompt_and_is_no_error(virtual_board, module):
    board = virtual_board("esp32", heat_meters(1), {}, interrupted_import=module)
    with pytest.raises(CommandError, match="(?s)at its prompt.*KeyboardInterrupt"):
        board.run(MINUTE_MS)
    assert "crash.json" not in read_files(board.image) and causes(board) == []


def test_a_job_that_the_pack_lacks_is_an_unexpected_error(virtual_board):
    board = virtual_board("esp32", heat_meters(1), None)
    modules = bundle.library_files("esp32")
    del modules["umbus_logger/archive/job.mpy"]
    board.install({"meters": [1]}, {bundle.PACK: pack.build(modules)})
    board.run(10_000)
    assert b"ImportError" in read_files(board.image)["crash.json"]


def test_a_forgotten_maintenance_flag_costs_a_minute(virtual_board):
    board = virtual_board("pico-w", heat_meters(1), None)
    board.install({"meters": [1]}, {"maintenance": b""})
    board.run(2 * MINUTE_MS)
    assert addresses(board) == ["1"] and "maintenance" not in read_files(board.image)
