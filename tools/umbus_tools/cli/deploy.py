"""`umbus deploy`: installs the firmware on a board, and keeps its log."""

import argparse
from pathlib import Path

from umbus_boards.models import BOARDS
from umbus_logger.config.check import check
from umbus_logger.config.document import ConfigError, parse
from umbus_tools.commissioning.options import board_name
from umbus_tools.configuration import flats
from umbus_tools.deployment import (
    backup,
    bundle,
    compatibility,
    flash_store,
    restoring,
    site_config,
)
from umbus_tools.deployment.device import Device, halted
from umbus_tools.deployment.installation import install, read_json
from umbus_tools.deployment.site_config import SiteConfig
from umbus_tools.deployment.waiting import add_wait_argument
from umbus_tools.errors import UsageError, warn
from umbus_tools.updating import keys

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
    parser.add_argument(
        "--board", type=board_name, choices=BOARDS, help="left out, the board is asked"
    )
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help="left out, the board keeps its configuration"
    )
    parser.add_argument("--flats", type=Path, metavar="LIST", help="a CSV file of id, name and key")
    parser.add_argument("--restore", type=Path, metavar="FILE", help="a file from `umbus backup`")
    parser.add_argument(
        "--erase-readings",
        action="store_true",
        help="with --restore: first erase all that this board has logged",
    )
    updates = parser.add_mutually_exclusive_group()
    updates.add_argument(
        "--update-key",
        type=Path,
        metavar="FILE",
        help="take updates that are signed with this key; left out, the board keeps its key",
    )
    updates.add_argument("--no-updates", action="store_true", help="remove the board's key")
    parser.add_argument("--device", default="auto", metavar="DEV", help="the board's USB port")
    add_wait_argument(parser)
    parser.add_argument(
        "--drop-oldest",
        action="store_true",
        help="if the flash is full, give up the oldest readings even if they are unsent",
    )


def run(args: argparse.Namespace) -> int:
    site, saved = _read_settings(args)
    listed = flats.read(args.flats) if args.flats else None
    update_key = keys.board_file(args.update_key) if args.update_key else None
    with halted(args.device, args.wait) as device:
        image = compatibility.probe(device)
        board = args.board or compatibility.recognise(image)
        compatibility.check(image, board)
        if update_key and image.frozen_umbus:
            raise UsageError("--update-key: code that is frozen in changes only with the image")
        if saved and not restoring.is_needed(device, saved, args.erase_readings):
            print("The backup is this board's own, so only its configuration is put back.")
            saved = None
        if not site and not any(map(device.exists, flash_store.CONFIG_FILES)):
            site = SiteConfig({}, {})  # the logger finds its meters, and the page sets the rest
        if listed:
            site = _with_flats(device, site, listed, saved)
        judged = site or _kept_configuration(device)
        if site:
            site.check_pins(board)
        compatibility.check_network(image, board, judged.checked())
        warn(judged.warnings() + judged.board_warnings())
        warn(compatibility.warnings(image, board, judged.checked()))
        files = _firmware(image, board, with_page=not site or site.serves_page())
        earlier = parse(saved.files["config.json"]) if saved else read_json(device, "config.json")
        if saved:
            restoring.erase(device)
        copied, removed = install(device, files, args.drop_oldest)
        if site:
            _try_pins(device, site.checked()["board"], from_pack=bundle.PACK in files)
            if saved:
                restoring.restore(device, saved)
                print(f"Restored the register and the archives as of {saved.made}.")
            _configure(device, site, earlier)
        _settle_updates(device, update_key, args.no_updates or bool(image.frozen_umbus))
    print(f"Installed on the {board}: {copied} files copied, {removed} removed.")
    return 0


def _read_settings(args: argparse.Namespace) -> tuple[SiteConfig | None, backup.Backup | None]:
    """Before the logger is stopped. A configuration overrules a backup's."""
    config, restore = args.config, args.restore
    if config and not restore and backup.is_backup(config):
        config, restore = None, config
    if args.erase_readings and not restore:
        raise UsageError("--erase-readings goes with --restore")
    saved = backup.load(restore) if restore else None
    site = site_config.load(config) if config else saved.site(str(restore)) if saved else None
    if site and saved:
        site.tls_files = saved.site("").tls_files | site.tls_files
    if site:
        warn(site.source.remarks)
        if args.board:
            site.check_pins(args.board)
    return site, saved


def _firmware(image: compatibility.Image, board: str, with_page: bool) -> dict[str, bytes]:
    if image.frozen_umbus:
        print(f"The image has umbus {image.frozen_umbus} frozen in. That code runs: no pack.")
        return bundle.frozen_board_files(board)
    return bundle.board_files(board, with_page)


def _settle_updates(device: Device, key: bytes | None, is_off: bool) -> None:
    """Last, since it overrules a backup's key."""
    if key:
        device.write(bundle.UPDATE_KEY, key)
        print("The logger takes updates that are signed with this key.")
    elif is_off and device.exists(bundle.UPDATE_KEY):
        device.remove(bundle.UPDATE_KEY)
        print("Updates over the network are off.")


def _kept_configuration(device: Device) -> SiteConfig:
    document = read_json(device, "config.json")
    try:
        check(document)
    except ConfigError:
        document = {}  # the logger will name the fault
    return SiteConfig(document, {}, "the board's config.json")


def _with_flats(
    device: Device, site: SiteConfig | None, listed: flats.FlatList, saved: backup.Backup | None
) -> SiteConfig:
    """The meters that the logger has discovered stay, and its register knows their ids."""
    wanted = (*flash_store.CONFIG_FILES, backup.DISCOVERED, "register")
    known = saved.files if saved else {p: device.read(p) for p in wanted if device.exists(p)}
    site = site or SiteConfig(parse(backup.working_configuration(known)), {})
    with flash_store.opened(known) as store:
        ids = {stay.address: stay.meter[:8] for stay in store.stays() if len(stay.address) < 8}
    meters = site.document.get("meters") or _discovered(known)
    site.document["meters"], warnings = flats.merge(listed, meters, ids)
    for remark in listed.remarks:
        print(f"{listed.path}: {remark}")
    warn(warnings)
    return site


def _discovered(known: dict[str, bytes]) -> list:
    try:
        return check({"meters": parse(known.get(backup.DISCOVERED, b"")).get("meters")})["meters"]
    except ConfigError:
        return []


def _try_pins(device: Device, pins: dict, from_pack: bool) -> None:
    """Only the board knows which pins can do what."""
    device.execute(_FORGET_OLD_CODE + (_MOUNT if from_pack else ""))
    if refusal := device.execute(_TRY_PINS.format(pins=pins)):
        raise UsageError(f"board: {refusal}; the configuration was not installed")


def _configure(device: Device, site: SiteConfig, earlier: dict) -> None:
    """Passwords that `site` lacks are those of the `earlier` configuration, or else new."""
    drawn = {}
    if site.serves_page():
        drawn = {field: site.ensure_password(field, earlier) for field in _PASSWORDS}
    for path, content in site.flash_files().items():
        device.write(path, content)
    for field, password in drawn.items():
        if password:
            print(f"{_PASSWORDS[field]} password, shown only now: {password}")
    if any(drawn.values()) and not site.checked()["wifi"]:
        print("Write them down. In the set-up Wi-Fi, the page is at http://192.168.4.1")
