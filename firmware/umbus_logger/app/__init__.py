"""Puts the logger together from its configuration, and starts it again when it fails.

Modules are imported where their part is made. So the radio gets its RAM before they grow an
ESP32's heap, and a part that is switched off costs none.
"""

import asyncio

from umbus_logger import VERSION
from umbus_logger.app.mains import start_on_mains
from umbus_logger.app.parts import Parts, serves_page
from umbus_logger.config.document import CONFIG_PATH, ConfigError
from umbus_logger.config.settings import Settings
from umbus_logger.system import files, memory, recovery
from umbus_logger.system.timekeeper import Timekeeper

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.board import Board


def run(board: "Board", cycles: int | None = None) -> bool:
    """Logs for ever. With `cycles`, polls every meter that often and returns whether it could."""
    memory.pace_collector()
    time = Timekeeper(board)
    log = budget = None
    try:
        parts = Parts(board, _open(board), time)
        log, budget = parts.log, parts.budget
        print(f"umbus {VERSION} on {board.name}: {len(parts.roster.meters)} meters, log {log.id}")
        _start(parts, cycles)
        board.arm_watchdog()
        asyncio.run(parts.tasks.run())
        return True
    except ConfigError as error:
        recovery.wait_for_repair(board, error)
    except KeyboardInterrupt:
        if log:
            log.save()
        raise
    except Exception as error:
        # Frees all but the log: the heap may be what ran out.
        try:
            if budget:
                budget.retire()
            parts = budget = None  # type: ignore[assignment]
            asyncio.new_event_loop()
        except MemoryError:
            pass
        recovery.recover(board, log, error, time.uptime_s(), restart=cycles is None)
    return False


def _open(board: "Board") -> Settings:
    # Before the check, whose imports would grow the heap.
    board.claim_heap(b'"ca_file"' in files.read_bytes(CONFIG_PATH))
    import umbus.uart  # noqa: F401 - `board.open` needs it, and it must not pass with the check

    with memory.PassingImports():
        from umbus_logger.config.startup import open_board

        settings = Settings(*open_board(board))
        if settings.current["modbus"]:
            from umbus_logger.config.modbus_map import move_to_flash

            move_to_flash(settings.current)
    config = settings.current
    if board.wifi and (config["wifi"] and not config["battery"] or serves_page(config)):
        board.wifi.prepare()
    return settings


def _start(parts: Parts, cycles: int | None) -> None:
    if cycles is not None:
        from umbus_logger.app.cycles import start_cycles

        start_cycles(parts, cycles)
    elif parts.settings.current["battery"]:
        from umbus_logger.app.on_battery import start_on_battery

        start_on_battery(parts)
    else:
        start_on_mains(parts)
