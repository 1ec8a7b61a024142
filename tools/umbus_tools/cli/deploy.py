"""`umbus deploy`: installs the firmware on a board, and keeps its log."""

import argparse
import sys
from pathlib import Path

from umbus_boards.models import BOARDS, choose_pins
from umbus_logger.config.check import check
from umbus_logger.config.document import ConfigError
from umbus_tools.deployment import bundle, compatibility, site_config
from umbus_tools.deployment.device import Device, halted
from umbus_tools.deployment.installation import install, read_json
from umbus_tools.deployment.site_config import SiteConfig
from umbus_tools.deployment.waiting import add_wait_argument
from umbus_tools.errors import UsageError

_PASSWORDS = {"password": "Web page", "setup_password": "Set-up Wi-Fi (umbus-…)"}
# boot.py has mounted the pack that was there before.
_FORGET_OLD_CODE = """
import sys, vfs
if '/pack' in sys.path:
    sys.path.remove('/pack')
    vfs.umount('/pack')
for name in [name for name in sys.modules if name.startswith('umbus')]:
    del sys.modules[name]
"""
_MOUNT = "import umbus_loader; umbus_loader.mount()"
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
    add_wait_argument(parser)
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
    with halted(args.device, args.wait) as device:
        image = compatibility.probe(device)
        compatibility.check(image, args.board)
        if not site and not device.exists("config.json"):
            raise UsageError("the board has no configuration yet; give one with --config")
        config = site.checked() if site else _kept_configuration(device)
        for warning in compatibility.warnings(image, args.board, config):
            print("umbus: warning:", warning, file=sys.stderr)
        if image.frozen_umbus:
            print(f"The image has umbus {image.frozen_umbus} frozen in. That code runs: no pack.")
            files = bundle.frozen_board_files(args.board)
        copied, removed = install(device, files, args.drop_oldest)
        if site:
            _try_pins(device, config["board"], from_pack=bundle.PACK in files)
            _configure(device, site)
    print(f"Installed on the {args.board}: {copied} files copied, {removed} removed.")
    return 0


def _board_name(text: str) -> str:
    """Also as people write them: pico_w, Pico2W, ESP32C3."""
    letters = "".join(filter(str.isalnum, text.lower()))
    return next((name for name in BOARDS if name.replace("-", "") == letters), text)


def _kept_configuration(device: Device) -> dict:
    try:
        return check(read_json(device, "config.json"))
    except ConfigError:
        return check({})  # the logger will name the fault


def _try_pins(device: Device, pins: dict, from_pack: bool) -> None:
    """Only the board knows which pins can do what."""
    device.execute(_FORGET_OLD_CODE + (_MOUNT if from_pack else ""))
    if refusal := device.execute(_TRY_PINS.format(pins=pins)):
        raise UsageError(f"board: {refusal}; the configuration was not installed")


def _configure(device: Device, site: SiteConfig) -> None:
    drawn = {}
    if site.serves_page():
        earlier = read_json(device, "config.json")
        drawn = {field: site.ensure_password(field, earlier) for field in _PASSWORDS}
    for path, content in site.flash_files().items():
        device.write(path, content)
    for field, password in drawn.items():
        if password:
            print(f"{_PASSWORDS[field]} password, shown only now: {password}")
