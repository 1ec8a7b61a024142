"""Settles which configuration to run with."""

from umbus_logger.config.check import check
from umbus_logger.config.document import CONFIG_PATH, LAST_GOOD_PATH, ConfigError, parse
from umbus_logger.system import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.board import Board


def open_board(board: "Board") -> tuple[dict, str]:
    """The configuration; or the last one that worked, and what is wrong with the new one."""
    content = files.read_bytes(CONFIG_PATH)
    last_good = files.read_bytes(LAST_GOOD_PATH)
    try:
        config = _open_with(board, content)
    except ConfigError as error:
        if not last_good:
            raise
        print(f"config.json: {error}; going on with the last configuration that worked")
        return _open_with(board, last_good), str(error)
    if content != last_good:
        files.replace(LAST_GOOD_PATH, content)
    return config, ""


def _open_with(board: "Board", content: bytes) -> dict:
    if not content:
        raise ConfigError("the file is missing or empty")
    config = check(parse(content))
    try:
        board.open(config["board"], config["bus"]["baud"])
    except ValueError as error:
        raise ConfigError(f"board: {error}")
    return config
