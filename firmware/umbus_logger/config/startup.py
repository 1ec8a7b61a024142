"""Settles which configuration to run with."""

from umbus_logger.config.check import check
from umbus_logger.config.document import ConfigError, parse
from umbus_logger.config.long_list import pieces, read
from umbus_logger.config.settings import CONFIG_PATH, LAST_GOOD_PATH
from umbus_logger.system import files
from umbus_logger.system.release import on_trial

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.board import Board


def open_board(board: "Board") -> tuple[dict, str]:
    """Opens the board's UART and pins, and returns the configuration and an empty error.

    If config.json is wrong, it returns the last configuration that worked, and what is wrong. If
    there is none, it raises ConfigError.
    """
    try:
        config = _open_with(board, CONFIG_PATH)
    except ConfigError as error:
        if not files.size_bytes(LAST_GOOD_PATH):
            raise
        print(f"config.json: {error}; going on with the last configuration that worked")
        return _open_with(board, LAST_GOOD_PATH), str(error)
    if not on_trial():  # The old release may come back, and refuse this configuration.
        _keep_as_last_good()
    return config, ""


def _keep_as_last_good() -> None:
    """Copies config.json if it has changed, piece by piece, since the file may be long."""
    try:
        if files.size_bytes(CONFIG_PATH) == files.size_bytes(LAST_GOOD_PATH):
            if all(new == old for new, old in zip(pieces(CONFIG_PATH), pieces(LAST_GOOD_PATH))):
                return
    except OSError:
        pass  # The copy is damaged, and is written anew.
    files.replace_pieces(LAST_GOOD_PATH, pieces(CONFIG_PATH))


def _open_with(board: "Board", path: str) -> dict:
    if not files.size_bytes(path):
        raise ConfigError("the file is missing or empty")
    try:
        config = check(read(path, lambda parts: parse(b"".join(parts))))
        if config["modbus"]:
            from umbus_logger.config.registers import in_order

            config["modbus"]["values"] = in_order(config["modbus"]["values"])
    except ConfigError as error:
        from umbus_logger.config.lines import with_line

        raise with_line(error, path)
    except OSError as error:
        raise ConfigError(f"the file cannot be read ({error})")
    try:
        board.open(config["board"], config["bus"]["baud"])
    except ValueError as error:
        raise ConfigError(f"board: {error}")
    if config["modbus"]:
        from umbus_logger.config.modbus_map import move_to_flash

        move_to_flash(config)
    return config
