"""The firmware as the files that a board is handed."""

import functools
import hashlib
import logging
import subprocess
import sys
import tempfile
from pathlib import Path

from umbus_boards.models import BOARDS, NAME_PATH
from umbus_tools.deployment import pack
from umbus_tools.deployment.cache import cache_folder, write_atomically
from umbus_tools.deployment.imports import resident_modules
from umbus_tools.deployment.micropython import compile_module, compile_sources
from umbus_tools.deployment.sources import firmware_sources, package_folder
from umbus_tools.deployment.sources import web_pages as web_pages
from umbus_tools.errors import CommandError

PACK = "umbus-a.pack"  # as in umbus_loader.py
SECOND_PACK = "umbus-b.pack"  # as in umbus_start.py
VERDICT = "trial"  # likewise
UPDATE_KEY = "update-key.pub"
LOADER = "umbus_loader.mpy"
START = "umbus_start.mpy"
BOOT = "boot.py"

# The only release on PyPI. pip cannot install it, since it has no setup.py.
_UMQTT_REQUIREMENT = "micropython-umqtt.simple==1.3.4"
_UMQTT_SHA256 = "8555d2f654deb8eb0d724f79b0811a78cc94029d070f3d96bbd74288653d63a5"
_PAGE_FOLDER = "umbus_logger/web/"  # left out, its flash goes to the log


def board_files(board: str, with_page: bool = True) -> dict[str, bytes]:
    """All that a board needs but its configuration, by path. None needs one that follows it."""
    return {
        PACK: build_pack(board, packed_modules(board, with_page)),
        LOADER: _compile_start_file(LOADER),
        **frozen_board_files(board),
        BOOT: _start_file(BOOT).read_bytes(),
    }


def build_pack(board: str, modules: dict[str, bytes]) -> bytes:
    """Packs what `packed_modules` gives. Only a Pico runs modules in place."""
    return pack.build(modules, _in_place() if BOARDS[board].port == "rp2" else ())


@functools.cache
def _in_place() -> set[str]:
    """Names the resident modules, without those that are running when the others are moved."""
    resident = resident_modules(firmware_sources("rp2")) - {"umbus_logger.app"}
    return {name for name in resident if not name.startswith("umbus_boards")}


def packed_modules(board: str, with_page: bool) -> dict[str, bytes]:
    return {
        path: content
        for path, content in library_files(BOARDS[board].port).items()
        if with_page or not path.startswith(_PAGE_FOLDER)
    }


def frozen_board_files(board: str) -> dict[str, bytes]:
    """What a board needs whose image has the modules frozen in."""
    return {
        START: _compile_start_file(START),
        NAME_PATH[1:]: board.encode(),
        "main.py": main_source(),
    }


def library_files(port: str) -> dict[str, bytes]:
    """The modules of a port, "esp32", "rp2" or "host", by paths such as "umbus/link.mpy"."""
    files = compile_sources(firmware_sources(port))
    return files | {"umqtt/simple.mpy": compile_module(umqtt_source(), "umqtt/simple.py")}


def main_source() -> bytes:
    return _start_file("main.py").read_bytes()


def _compile_start_file(path: str) -> bytes:
    """Shortens it too, since each private name of its own would stay in RAM."""
    name = path.removesuffix(".mpy") + ".py"
    return compile_sources({name: _start_file(name).read_text("utf-8")})[path]


def _start_file(name: str) -> Path:
    """A checkout has it beside the package; a wheel carries it inside."""
    package = package_folder("umbus_logger")
    in_wheel = package / f"{name}.in"
    return in_wheel if in_wheel.exists() else package.parent / name


def umqtt_source() -> Path:
    """umqtt/simple.py, fetched at first use and checked at each."""
    cached = cache_folder() / "umqtt-simple-1.3.4.py"
    if not cached.exists() or not _is_genuine(cached.read_bytes()):
        source = _fetch_umqtt(cached)
        if not _is_genuine(source):
            raise CommandError(f"the download of {_UMQTT_REQUIREMENT} has the wrong SHA-256")
        write_atomically(cached, source)
    return cached


def _is_genuine(source: bytes) -> bool:
    return hashlib.sha256(source).hexdigest() == _UMQTT_SHA256


def _fetch_umqtt(cached: Path) -> bytes:
    from unearth import PackageFinder  # slow to import, and needed once

    logging.getLogger("unearth").setLevel(logging.ERROR)
    try:
        finder = PackageFinder(index_urls=_pip_index_urls())
        package = finder.find_best_match(_UMQTT_REQUIREMENT).best
        if package is None:
            raise LookupError("the package index does not offer it")
        with tempfile.TemporaryDirectory() as scratch:
            folder = finder.download_and_unpack(package.link, Path(scratch, "umqtt"))
            return next(folder.rglob("simple.py")).read_bytes()
    except Exception as error:  # whatever the HTTP client raises
        raise CommandError(
            f"cannot fetch {_UMQTT_REQUIREMENT} ({type(error).__name__}). It is needed once: "
            f"connect to the internet, or save its umqtt/simple.py as {cached}"
        )


def _pip_index_urls() -> list[str]:
    """The mirror that pip is told to use, if any."""
    listing = subprocess.run(
        [sys.executable, "-m", "pip", "config", "list"], capture_output=True, text=True
    )
    settings = [line.partition("=") for line in listing.stdout.splitlines()]
    return [value.strip("'") for key, _, value in settings if key.endswith(".index-url")]
