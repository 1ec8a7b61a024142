"""`umbus update`: signs a release with the owner's key, and sends it to loggers."""

import argparse
from collections.abc import Iterable
from pathlib import Path

from umbus_boards.models import BOARDS
from umbus_tools.commissioning.options import board_name, number
from umbus_tools.errors import UsageError
from umbus_tools.updating import keys, release
from umbus_tools.updating.broker_link import Access
from umbus_tools.updating.by_broker import BrokerUpdate
from umbus_tools.updating.by_page import PageUpdate, locate
from umbus_tools.updating.standing import Display, Outcome, Standing

_MONTH_S = 31 * 86400
_BROKER_ONLY = ("all", "withdraw", "without_page", "user", "ca_file")
# (an option, another that it cannot do without)
_NEEDS = (
    *((option, "broker") for option in _BROKER_ONLY),
    ("cert_file", "ca_file"),
    ("key_file", "cert_file"),
    ("step_back", "key"),
    ("output", "key"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Passwords are asked for, or taken from UMBUS_PAGE_PASSWORD and UMBUS_BROKER_PASSWORD. "
        "The exit status is 0 if every logger runs the release, 1 if one has failed, and 3 if one "
        "has yet to take it."
    )
    add = parser.add_argument
    add("loggers", nargs="*", metavar="LOGGER", help="a page's address; with --broker, a name")
    add("--new-key", type=Path, metavar="FILE", help="make the owner's key, and FILE.pub")
    add("--key", type=Path, metavar="FILE", help="the owner's key, to sign with")
    add("--file", type=Path, help="send this release, and not the installed umbus")
    add("--step-back", action="store_true", help="let it replace a newer release")
    add(
        "--drop-oldest",
        action="store_true",
        help="if the flash is full, give up the oldest archived readings or day ends unasked",
    )
    add("--output", type=Path, metavar="FILE", help="write the release to a file, for the page")
    add(
        "--board",
        type=board_name,
        choices=BOARDS,
        help="for --output, and for a logger whose status does not tell it",
    )
    add(
        "--wait",
        type=number(1, _MONTH_S),
        default=0,
        metavar="S",
        help="how long to wait for a logger that is asleep or out of reach",
    )
    add = parser.add_argument_group("through the broker").add_argument
    add("--broker", metavar="HOST[:PORT]")
    add("--all", action="store_true", help="every logger that has a status there")
    add("--withdraw", action="store_true", help="take back a release that is on offer")
    add("--without-page", action="store_true", help="a smaller release, where flash is short")
    add("--user", help="of the broker")
    add("--ca-file", type=Path, metavar="FILE", help="for TLS: what the broker's certificate needs")
    add("--cert-file", type=Path, metavar="FILE", help="a client certificate, in PEM")
    add("--key-file", type=Path, metavar="FILE", help="its key, in PEM")


def run(args: argparse.Namespace) -> int:
    _check(args)
    if args.new_key:
        return _make_key(args.new_key)
    key = keys.load_private(args.key) if args.key else None
    given = release.load(args.file) if args.file else None
    source = release.Source(key, given, args.step_back, args.without_page)
    if args.output:
        return _write(source, args.board, args.output)
    return _update_by_broker(args, source) if args.broker else _update_by_page(args, source)


def _check(args: argparse.Namespace) -> None:
    for option, needed in _NEEDS:
        if getattr(args, option) and not getattr(args, needed):
            raise UsageError(f"--{option} needs --{needed}".replace("_", "-"))
    jobs = [args.new_key, args.output, args.loggers, args.all]
    if sum(map(bool, jobs)) != 1:
        raise UsageError("give one of: the loggers, --all, --output FILE or --new-key FILE")
    if not (args.key or args.file or args.new_key or args.withdraw):
        raise UsageError("give the owner's key with --key; `umbus update --new-key FILE` makes one")
    if args.output and not (args.board or args.file):
        raise UsageError("--output needs --board")
    if args.without_page and (args.file or args.output):
        raise UsageError("--without-page is for the installed umbus, and not for a file")
    if args.drop_oldest and (args.output or args.new_key):
        raise UsageError("--drop-oldest is for sending a release; for a file, the page asks")
    if not all(args.loggers):
        raise UsageError("a logger's name or address is empty")


def _make_key(path: Path) -> int:
    public_path = keys.create(path)
    print(f"Keep {path} secret, and keep a copy: without it, only USB updates your loggers.")
    print(f"Give each logger the public half: umbus deploy --update-key {public_path}")
    return 0


def _write(source: release.Source, board: str | None, path: Path) -> int:
    made = source.release_for(board or "", with_page=True)
    if path.exists() and not release.is_release(path):
        raise UsageError(f"{path} exists, and is no release; choose another name")
    path.write_bytes(made.content())
    boards = ", ".join(made.manifest["boards"])
    print(f"{path}: umbus {made.version} (build {made.build}) for {boards}")
    return 0


def _update_by_page(args: argparse.Namespace, source: release.Source) -> int:
    standings = [Standing(address, remark="not begun") for address in dict.fromkeys(args.loggers)]
    passwords = []
    for standing in standings:
        locate(standing.name)
        passwords.append(keys.secret("UMBUS_PAGE_PASSWORD", f"Page password of {standing.name}"))
    try:
        with Display() as display:
            for standing, password in zip(standings, passwords):
                PageUpdate(standing, password, display, args.wait, args.drop_oldest).run(source)
    finally:
        _print_summary(standings)
    return _exit_status(standings)


def _update_by_broker(args: argparse.Namespace, source: release.Source) -> int:
    access = Access(args.broker, args.user, None, args.ca_file, args.cert_file, args.key_file)
    access.place()
    if args.user:
        access.password = keys.secret("UMBUS_BROKER_PASSWORD", f"Broker password of {args.user}")
    display = Display()
    update = BrokerUpdate(access, args.loggers, display, args.drop_oldest)
    try:
        with display:
            update.withdraw() if args.withdraw else update.run(source, args.board, args.wait)
    finally:
        _print_summary(each for _, each in sorted(update.loggers.items()) if each.remark)
    return _exit_status(update.loggers.values())


def _print_summary(standings: Iterable[Standing]) -> None:
    for standing in standings:
        print(standing.summary())


def _exit_status(standings: Iterable[Standing]) -> int:
    outcomes = {standing.outcome for standing in standings}
    return Outcome.FAILED if Outcome.FAILED in outcomes else max(outcomes)
