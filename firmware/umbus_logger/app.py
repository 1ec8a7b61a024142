"""Puts the logger together from its configuration, and starts it again when it fails."""

import asyncio
import gc

from umbus_logger import VERSION, config_file
from umbus_logger.config_file import ConfigError
from umbus_logger.logger import Logger
from umbus_logger.timekeeper import Timekeeper

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.board import Board

CONFIG_PATH = "/config.json"
CRASH_PATH = "/crash.json"
_LAST_GOOD_PATH = "/config.good.json"


def run(board: "Board", cycles: int | None = None) -> bool:
    """Logs for ever. With `cycles`, polls every meter that often and returns whether it could."""
    time = Timekeeper(board)
    logger = None
    try:
        config, config_error = _open(board)
        logger = Logger(board, config, time)
        if config_error:
            logger.problems["config_error"] = config_error
        if last_error := config_file.load_or_empty(CRASH_PATH).get("error"):
            logger.problems["last_error"] = last_error
        print(f"umbus {VERSION} on {board.name}: {len(logger.meters)} meters, log {logger.log.id}")
        board.arm_watchdog()
        asyncio.run(_supervise(logger, cycles))
        return True
    except ConfigError as error:
        from umbus_logger.recovery import wait_for_repair

        wait_for_repair(board, error)
    except KeyboardInterrupt:
        if logger:
            logger.log.commit()
            logger.log.save_cursor()
        raise
    except Exception as error:
        from umbus_logger.recovery import recover

        recover(board, logger, error, time.uptime_s(), restart=cycles is None)
    return False


def _open(board: "Board") -> tuple[dict, str]:
    """The configuration, or the last that worked and what is wrong with the new one."""
    try:
        config = _open_with(board, CONFIG_PATH)
    except ConfigError as error:
        print(f"config.json: {error}")
        try:
            return _open_with(board, _LAST_GOOD_PATH), str(error)
        except ConfigError:
            raise error
    content = config_file.read_bytes(CONFIG_PATH)
    if content != config_file.read_bytes(_LAST_GOOD_PATH):
        config_file.replace(_LAST_GOOD_PATH, content)
    return config, ""


def _open_with(board: "Board", path: str) -> dict:
    from umbus_logger.config import check

    content = config_file.read_bytes(path)
    if not content:
        raise ConfigError("the file is missing or empty; install one with `umbus deploy`")
    config = check(config_file.parse(content))
    try:
        board.open(config["board"], config["bus"]["baud"])
    except ValueError as error:
        raise ConfigError(f"board: {error}")
    return config


async def _supervise(logger: Logger, cycles: int | None) -> None:
    logger.spawn(logger.watchdog.run())
    if cycles is not None:
        logger.spawn(_run_cycles(logger, cycles))
    elif logger.config["battery"]:
        from umbus_logger import battery

        logger.spawn(battery.run(logger))
    else:
        from umbus_logger import mains

        mains.start(logger)
    gc.collect()
    await logger.ended.wait()
    if logger.failure:
        raise logger.failure


async def _run_cycles(logger: Logger, cycles: int) -> None:
    from umbus_logger.uplink import Uplink

    uplink = Uplink(logger)
    await logger.power_bus()
    if logger.discovery_due:
        from umbus_logger import discovery

        await discovery.discover(logger, hurry=True)
    # One failure is reported at once; more tries would only hold up the polls.
    uploading = bool(logger.config["mqtt"])
    for _ in range(cycles):
        await logger.poll(logger.meters)
        uploading = uploading and await uplink.upload()
    if logger.config["mqtt"] and (uploading or cycles != 1):
        await uplink.upload()
    await uplink.sign_off()
    logger.ended.set()
