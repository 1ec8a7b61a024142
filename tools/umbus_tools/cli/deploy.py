"""`umbus deploy`: installs the firmware on a board, and keeps its log."""

import argparse
import hashlib
from pathlib import Path

from umbus_boards.models import BOARDS, choose_pins
from umbus_logger.config.document import ConfigError, parse
from umbus_tools.deployment import bundle, site_config
from umbus_tools.deployment.device import Device, halted, progress
from umbus_tools.deployment.flash_image import BLOCK_BYTES
from umbus_tools.deployment.site_config import SiteConfig
from umbus_tools.errors import CommandError, UsageError

_OLDEST_MICROPYTHON = (1, 24)
_SPARE_BLOCKS = 8  # for folders, and a file's new copy beside its old one
_OWN_PACKAGES = ("umbus", "umbus_logger", "umbus_boards", "microdot")
_PASSWORDS = {"password": "Web page", "setup_password": "Set-up Wi-Fi (umbus-…)"}
_TRY_PINS = """
from umbus_boards.models import installed
try:
    installed().open({pins}, 2400)
except ValueError as error:
    print(error)
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--board", required=True, type=_board_name, choices=BOARDS)
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help="left out, the board keeps its configuration"
    )
    parser.add_argument("--device", default="auto", metavar="DEV", help="the board's USB port")
    parser.add_argument(
        "--drop-oldest",
        action="store_true",
        help="if the flash is full, give up the oldest readings even if they are unsent",
    )


def run(args: argparse.Namespace) -> int:
    site = site_config.load(args.config) if args.config else None
    if site:
        try:
            choose_pins(args.board, site.checked()["board"])
        except ValueError as error:
            raise UsageError(f"{args.config}: board: {error}")
    files = bundle.board_files(args.board, with_page=not site or site.serves_page())
    with halted(args.device) as device:
        _check_board(device, args.board)
        present = _installed_files(device)
        if not site and "config.json" not in present:
            raise UsageError("the board has no configuration yet; give one with --config")
        stale = [path for path in present if _is_stale(path, files)]
        replaced = {path: size for path, size in present.items() if path in files or path in stale}
        _make_room(device, files, replaced, args.drop_oldest)
        for path in stale:
            device.remove(path)
        copied = _copy(device, files, present)
        if site:
            _configure(device, site, present)
    print(f"Installed on the {args.board}: {copied} files copied, {len(stale)} removed.")
    return 0


def _board_name(text: str) -> str:
    """Also as people write them: pico_w, Pico2W, ESP32C3."""
    letters = "".join(filter(str.isalnum, text.lower()))
    return next((name for name in BOARDS if name.replace("-", "") == letters), text)


def _check_board(device: Device, board: str) -> None:
    version, machine = device.evaluate(
        "(sys.implementation.version[:2], os.uname().machine if hasattr(os, 'uname') else '')",
        "os, sys",
    )
    if version < _OLDEST_MICROPYTHON:
        raise CommandError(
            "the board's MicroPython is too old; install %d.%d or later" % _OLDEST_MICROPYTHON
        )
    # Such as "Generic ESP32S3 module with ESP32-S3". The longest chip name that fits is right.
    chip = machine.rpartition(" with ")[2].replace("-", "")
    fitting = [name for name in BOARDS if chip.startswith(BOARDS[name][1])]
    if fitting and (actual := max(fitting, key=lambda name: len(BOARDS[name][1]))) != board:
        raise UsageError(f"this is a {machine}; use --board {actual}")


def _installed_files(device: Device) -> dict[str, int]:
    present = device.sizes("", recursive=False) | device.sizes("lib")
    for package in _OWN_PACKAGES:  # in the root, one would hide ours in /lib
        present |= device.sizes(package)
    return present


def _is_stale(path: str, files: dict[str, bytes]) -> bool:
    """What an earlier firmware left; or source, which would be loaded in place of our .mpy."""
    is_ours = path.removeprefix("lib/").partition("/")[0] in _OWN_PACKAGES
    return (
        path == "crash.json"
        or path not in files
        and (is_ours or path.removesuffix(".py") + ".mpy" in files)
    )


def _make_room(
    device: Device, files: dict[str, bytes], replaced: dict[str, int], drop_unsent: bool
) -> None:
    """Before anything is changed, since half a firmware would not start."""
    needed = _SPARE_BLOCKS + sum(_blocks(len(content)) for content in files.values())
    needed -= sum(map(_blocks, replaced.values())) + device.evaluate("os.statvfs('/')[3]")
    if needed <= 0:
        return
    log = device.sizes("log")
    cursor = _read_json(device, "log/state.json", log).get("cursor", 0)
    firsts = sorted(int(Path(path).stem, 16) for path in log if path.endswith(".seg"))
    doomed = []
    for first, end in zip(firsts, firsts[1:]):
        if needed > 0 and (end <= cursor or drop_unsent):
            doomed += sorted(
                (path for path in log if Path(path).stem == f"{first:08x}"), reverse=True
            )
            needed -= _blocks(log[doomed[-1]])
    if needed > 0:
        raise CommandError(
            "the board's flash is too full. If unsent readings fill it, save them with "
            "`umbus export --device`, then deploy with --drop-oldest"
        )
    for path in doomed:
        device.remove(path)


def _blocks(size: int) -> int:
    return -(-size // BLOCK_BYTES)


def _copy(device: Device, files: dict[str, bytes], present: dict[str, int]) -> int:
    copied = 0
    for path in progress(files, "Copying"):
        content = files[path]
        if (
            present.get(path) != len(content)
            or device.digest(path) != hashlib.sha256(content).digest()
        ):
            device.write(path, content)
            copied += 1
    return copied


def _configure(device: Device, site: SiteConfig, present: dict[str, int]) -> None:
    # Only the board knows which pins can do what.
    refusal, _ = device.transport.exec_raw(_TRY_PINS.format(pins=site.checked()["board"]))
    if refusal.strip():
        raise UsageError(f"board: {refusal.decode().strip()}; the configuration was not installed")
    drawn = {}
    if site.serves_page():
        earlier = _read_json(device, "config.json", present)
        drawn = {field: site.ensure_password(field, earlier) for field in _PASSWORDS}
    for path, content in site.flash_files().items():
        device.write(path, content)
    for field, password in drawn.items():
        if password:
            print(f"{_PASSWORDS[field]} password, shown only now: {password}")


def _read_json(device: Device, path: str, present: dict[str, int]) -> dict:
    try:
        return parse(device.read(path)) if path in present else {}
    except ConfigError:
        return {}
