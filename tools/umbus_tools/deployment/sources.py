"""The firmware's source as it is compiled, generated modules included.

boards/manifest.py runs this within MicroPython's build, so it needs no package but rjsmin.
"""

import importlib.util
import zlib
from pathlib import Path

from umbus.profile_timings import profile_timings
from umbus_logger.former_names import MOVED, forwarding_source
from umbus_tools.deployment.pages import bundle_pages

PORTS = ("esp32", "rp2", "host")  # each is a module of umbus_boards
_PACKAGES = ("umbus", "umbus_logger", "umbus_boards")
_PART_BYTES = 3072  # of a page, which a board holds at a time
_PIECE_BYTES = 512  # a fragmented heap still has gaps of this size


def firmware_sources(*ports: str) -> dict[str, str]:
    """Each module that these ports need, but umqtt, by a path such as "umbus/link.py"."""
    sources: dict[str, str] = {}
    for package in _PACKAGES:
        sources |= package_sources(package)
    del sources["umbus/cpython.py"], sources["umbus_logger/former_names.py"]
    for port in set(PORTS) - set(ports):
        del sources[f"umbus_boards/{port}.py"]
    if "rp2" not in ports:
        del sources["umbus_boards/in_place.py"]
    if "esp32" not in ports:
        del sources["umbus_boards/esp32_heap.py"]
    if ports == ("host",):
        for name in ("wifi", "microcontroller", "pins"):
            del sources[f"umbus_boards/{name}.py"]
    return sources | generated_sources()


def generated_sources() -> dict[str, str]:
    """The modules that have no file in the checkout."""
    sources = {
        f"umbus_logger/{former}.py": forwarding_source("umbus_logger", former)
        for former in MOVED["umbus_logger"]
    }
    # Layouts that were stored by a build with any other decoder or file format are made again.
    decisive = package_sources("umbus") | package_sources("umbus_logger.layouts")
    build = zlib.crc32(repr(decisive).encode()) >> 2  # 30 bits are a small integer on a board
    sources["umbus_logger/layouts/build.py"] = f"BUILD = {build}\n"
    for name, page in web_pages().items():
        for part, at in enumerate(range(0, len(page), _PART_BYTES)):
            starts = range(at, min(at + _PART_BYTES, len(page)), _PIECE_BYTES)
            pieces = tuple(page[start : start + _PIECE_BYTES] for start in starts)
            text = f"PIECES = {pieces!r}\nIS_LAST = {at + _PART_BYTES >= len(page)}\n"
            sources[f"umbus_logger/web/{name.replace('.', '_')}_{part}.py"] = text
    return sources


def web_pages() -> dict[str, bytes]:
    return bundle_pages(package_folder("umbus_logger") / "web")


def package_sources(package: str) -> dict[str, str]:
    """Returns a package's modules as they are compiled, by their paths from its parent."""
    folder = package_folder(package)
    sources = {
        path.relative_to(folder.parent).as_posix(): path.read_text("utf-8")
        for path in sorted(folder.rglob("*.py"))
    }
    if package == "umbus":
        del sources["umbus/profile_timings.py"]
        sources["umbus/master.py"] = _with_profile_timings(sources["umbus/master.py"])
    return sources


def _with_profile_timings(master: str) -> str:
    """Writes the timings of the owner's profiles into the master's source, which spares a board."""
    timings = profile_timings()
    master = master.replace("from umbus.profile_timings import profile_timings\n", "")
    return master.replace(
        "TIMINGS.update(profile_timings())", f"TIMINGS.update({timings!r})" if timings else ""
    )


def package_folder(package: str) -> Path:
    """The source folder of an installed package, found without importing it."""
    spec = importlib.util.find_spec(package)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(f"No module named {package!r}", name=package)
    return Path(spec.origin).parent


def module_name(path: str) -> str:
    """Turns a path such as "umbus/link.py" into the name that imports it."""
    return path.rpartition(".")[0].removesuffix("/__init__").replace("/", ".")
