"""`umbus backup`: saves what a replacement board needs."""

import argparse
import contextlib
from datetime import date
from pathlib import Path

from umbus_logger.system import files
from umbus_tools.deployment import backup, flash_image, flash_store
from umbus_tools.deployment.waiting import add_wait_argument
from umbus_tools.errors import UsageError, warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, nargs="?", metavar="FILE", help="default: umbus-backup-DATE.zip"
    )
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--device", default="auto", metavar="DEV", help="the board's USB port")
    source.add_argument("--flash", type=Path, metavar="IMAGE", help="a littlefs image")
    add_wait_argument(parser)


def run(args: argparse.Namespace) -> int:
    path = args.file or _unused_name()
    if not path.resolve().parent.is_dir():
        raise UsageError(f"{path}: there is no such folder")
    if path.exists() and not backup.is_backup(path):
        raise UsageError(f"{path} exists, and is no backup; give another name")
    content = flash_image.read_files(args.flash) if args.flash else _fetch(args.device, args.wait)
    saved = backup.make(content)
    files.damaged.clear()
    with flash_store.opened(saved.files) as store, contextlib.redirect_stdout(None):
        meter_count = len({stay.meter or stay.address for stay in store.stays()})
    backup.save(saved, path)
    if files.damaged:
        warn(["a part of the board's register is damaged; the rest is saved"])
    has_ends = any(name.endswith(".seg") for name in saved.files)
    if meter_count and not has_ends:
        warn(["the meters' first readings are not archived yet; make another backup tomorrow"])
    article = "the" if has_ends else "no"
    print(
        f"Saved {path}: the configuration, a register of {meter_count} "
        f"meter{'s' * (meter_count != 1)}, and {article} month and day ends."
        "\nIt holds passwords and keys, so keep it safe. For single readings, use `umbus export`."
    )
    return 0


def _unused_name() -> Path:
    """An installer may visit several loggers in a day."""
    path, number = Path(f"umbus-backup-{date.today()}.zip"), 1
    while path.exists():
        number += 1
        path = Path(f"umbus-backup-{date.today()}-{number}.zip")
    return path


def _fetch(port: str, wait_s: int) -> dict[str, bytes]:
    from umbus_tools.deployment.device import halted, progress

    with halted(port, wait_s) as device:
        paths = list(device.sizes("", recursive=False))
        for folder in flash_store.STORE_FOLDERS:
            paths += device.sizes(folder)
        wanted = filter(backup.is_wanted, paths)
        return {path: device.read(path) for path in progress(wanted, "Fetching")}
