"""Puts a backup's register and archives onto a board, and never beside another logger's."""

from umbus_logger.store import archive
from umbus_tools.deployment import backup, flash_store
from umbus_tools.deployment.device import Device, progress
from umbus_tools.deployment.flash_image import BLOCK_BYTES
from umbus_tools.errors import CommandError, warn

# What a logger has learnt about its own meters and broker. The configuration goes first, so that
# a board that is unplugged halfway logs nothing.
_OWN_FILES = (
    *flash_store.CONFIG_FILES,
    backup.DISCOVERED,
    *"register alarms flow detours.json home_assistant.json broker.json log.json".split(),
)
_LOG_BLOCKS = 30  # the shortest log, and the logger's reserve


def is_needed(device: Device, saved: backup.Backup, may_erase: bool) -> bool:
    """False on the board that the backup is from, whose own register is the later one."""
    log = device.sizes("log")
    if may_erase or not any(size for path, size in log.items() if path.endswith(".seg")):
        return True
    states = {p: device.read(p) for p in ("log.json", "log/state.json") if device.exists(p)}
    if saved.log_id and backup.log_id(states) == saved.log_id:
        return False
    raise CommandError(
        "this board has readings of its own, which the backup's register could book to the wrong "
        "flats. Save them with `umbus export --device`, then add --erase-readings"
    )


def erase(device: Device) -> None:
    paths = [path for path in _OWN_FILES if device.exists(path)]
    # The log goes last: for as long as it is there, a second try asks for --erase-readings again.
    paths += [path for folder in (*backup.FOLDERS, "log") for path in device.sizes(folder)]
    for path in progress(paths, "Erasing the readings"):
        device.remove(path)


def restore(device: Device, saved: backup.Backup) -> None:
    """Onto an erased board. As on a full logger, the oldest day ends give way first."""
    store = saved.store_files()
    spare_blocks = device.evaluate("os.statvfs('/')[3]") - _LOG_BLOCKS
    days = [path for path in store if path.startswith(archive.DAYS + "/")]
    left_out = 0
    while _blocks(store) > spare_blocks and days:
        del store[days.pop(0)]
        left_out += 1
    if _blocks(store) > spare_blocks:
        raise CommandError(
            "the backup's month ends do not fit this board; take one with more flash"
        )
    if left_out:
        warn(["the oldest day ends do not fit this board, and are left out; all month ends fit"])
    for path, content in store.items():
        device.write(path, content)


def _blocks(store: dict[str, bytes]) -> int:
    """At most: littlefs links a file's blocks, and gives a folder two."""
    return 2 * len(backup.FOLDERS) + sum(len(c) // (BLOCK_BYTES - 8) + 1 for c in store.values())
