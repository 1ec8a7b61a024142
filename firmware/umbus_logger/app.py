"""Puts the logger together from its configuration, and starts it again when it fails."""

import asyncio

from umbus_logger import VERSION
from umbus_logger.config.document import ConfigError
from umbus_logger.system import files
from umbus_logger.system import memory as heap
from umbus_logger.system.timekeeper import Timekeeper

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.board import Board
    from umbus_logger.polling.poller import Logger

CRASH_PATH = "/crash.json"


def run(board: "Board", cycles: int | None = None) -> bool:
    """Logs for ever. With `cycles`, polls every meter that often and returns whether it could."""
    heap.keep_compact()
    time = Timekeeper(board)
    logger = None
    try:
        config, config_error = _configure(board)
        # Only now, so that it takes the room that the check has left.
        from umbus_logger.polling.poller import Logger

        logger = Logger(board, config, time)
        if config_error:
            logger.problems["config_error"] = config_error
        if last_error := files.load_or_empty(CRASH_PATH).get("error"):
            logger.problems["last_error"] = last_error
        print(f"umbus {VERSION} on {board.name}: {len(logger.meters)} meters, log {logger.log.id}")
        board.arm_watchdog()
        asyncio.run(_supervise(logger, cycles))
        return True
    except ConfigError as error:
        from umbus_logger.system.recovery import wait_for_repair

        wait_for_repair(board, error)
    except KeyboardInterrupt:
        if logger:
            logger.log.commit()
            logger.log.save_cursor()
        raise
    except Exception as error:
        asyncio.new_event_loop()  # frees what the tasks hold: the heap may be what ran out
        from umbus_logger.system.recovery import recover

        recover(board, logger, error, time.uptime_s(), restart=cycles is None)
    return False


def _configure(board: "Board") -> tuple[dict, str]:
    from umbus_logger.config.startup import open_board

    try:
        return open_board(board)
    finally:
        heap.unload_passing_modules()


async def _supervise(logger: "Logger", cycles: int | None) -> None:
    if cycles is not None:
        from umbus_logger.cycles import run as run_cycles

        logger.tasks.spawn(run_cycles(logger, cycles))
    elif logger.config["battery"]:
        from umbus_logger import battery

        logger.tasks.spawn(battery.run(logger))
    else:
        from umbus_logger import mains

        mains.start(logger)
    await logger.tasks.run()
