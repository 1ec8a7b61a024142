"""`umbus run`: the real firmware under real MicroPython, on this PC."""

import argparse
import re
import signal
import sys
from pathlib import Path

from umbus_tools.deployment import site_config
from umbus_tools.errors import CommandError, warn

_PAGE_PORT = 8080  # of umbus_boards.host, which only MicroPython can import


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, required=True, metavar="FILE")
    parser.add_argument("--port", required=True, help="a serial device or socket://HOST:PORT")
    parser.add_argument(
        "--flash",
        type=Path,
        required=True,
        metavar="IMAGE",
        help="a littlefs image; made at a Pico W's size if missing",
    )
    parser.add_argument(
        "--cycles",
        type=_count,
        metavar="N",
        help="poll every meter N times without pause, upload, and exit",
    )
    parser.add_argument(
        "--heap", type=_heap_size, default="1m", help="MicroPython's heap, such as 256k"
    )


def run(args: argparse.Namespace) -> int:
    if sys.platform == "win32":
        raise CommandError("`umbus run` needs MicroPython's unix port; on Windows use WSL")
    from umbus_tools.host import runner

    site = site_config.load(args.config)
    warn(site.source.remarks + site.warnings())
    # On a PC the page is off unless the file speaks of it.
    if site.document.get("web") not in (None, False) and not args.cycles:
        if password := site.ensure_password("password", {}):
            print(f"The web page's password for this run: {password}", file=sys.stderr)
        port = site.checked()["web"]["port"] or _PAGE_PORT
        print(f"Once it has started, open http://127.0.0.1:{port}", file=sys.stderr)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    return runner.run(site, args.port, args.flash, args.cycles, args.heap)


def _count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1")
    return int(text)


def _heap_size(text: str) -> str:
    match = re.fullmatch(r"(\d+) ?([km]?)(i?b)?", text.lower())
    size = int(match[1]) << {"": 0, "k": 10, "m": 20}[match[2]] if match else 0
    if not 32 << 10 <= size <= 1 << 30:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size from 32k to 1024m")
    return str(size)
