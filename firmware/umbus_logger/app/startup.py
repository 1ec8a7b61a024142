"""Starts the logger: divides the RAM, reads the configuration, and makes the core.

The order matters on a small board. The radio gets its RAM before Python's heap can grow into it,
and the configuration's check is unloaded before the core is loaded. This module is unloaded too.
"""

import os
import sys

from umbus_logger import VERSION
from umbus_logger.app.table import CORE
from umbus_logger.config.settings import CONFIG_PATH, LAST_GOOD_PATH, Settings
from umbus_logger.system import files, memory, timekeeper
from umbus_logger.system.errors import ConfigError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.app.parts import Parts
    from umbus_logger.board import Board
    from umbus_logger.system.timekeeper import Timekeeper

_NAMES_BEFORE_GROWTH = 1260
_BOARD_TABLE = "umbus_boards.models"  # only the start needs it


def start(board: "Board", time: "Timekeeper", cycles: int | None, resident: list[str]) -> "Parts":
    """Returns the core with its tasks spawned. `resident` has the modules loaded beforehand."""
    resident = [name for name in resident if name != _BOARD_TABLE]
    settings = _open_board(board)
    board_table = sys.modules.get(_BOARD_TABLE)
    memory.unload_unused(
        ("umbus_logger.app.table", "umbus_logger.config.settings", "umbus.uart"), resident
    )
    if board_table and cycles is None:  # Otherwise the caller goes on, and may still use it.
        memory.discard(board_table)
    config = settings.current
    if board.radio_refusal and (config["wifi"] or _serves_page(config)):
        print(f"logging without a network: {board.radio_refusal}")
        for section in ("wifi", "mqtt", "web", "gateway", "modbus"):
            config[section] = None
    has_page = _serves_page(config)
    if board.wifi and (config["wifi"] and not config["battery"] or has_page):
        board.wifi.prepare()
    mode = "cycles" if cycles is not None else "battery" if config["battery"] else "mains"
    __import__("umbus_logger." + CORE)
    routine = memory.import_module("umbus_logger.app." + mode)
    if has_page or config["gateway"] or config["modbus"]:
        __import__("umbus_logger.network.port")
    resident = list(sys.modules)
    # Bytecode can be moved to flash only before any coroutine of its module exists, and while none
    # of its functions is running. That leaves out the package `app` and the board's modules.
    movable = [name for name in resident if name.split(".")[0] in ("umbus", "umbus_logger")]
    movable.remove("umbus_logger.app")
    board.run_in_place(movable)
    parts = memory.import_module("umbus_logger.app.wiring").make_core(board, settings, time)
    parts.has_page, parts.jobs.resident = has_page, resident
    parts.jobs.make_room()
    if timekeeper.handed_over:
        utc_ms = timekeeper.take_handed_over_ms
        memory.import_module("umbus_logger.clock.step_check").offer_time(
            parts.log, time, utc_ms(), False
        )
        parts.jobs.make_room()
    _grow_table_of_names()
    print(f"umbus {VERSION} on {board.name}: {len(parts.roster.meters)} meters, log {parts.log.id}")
    _plan_heap(parts)
    routine.start(parts, cycles)
    return parts


def _open_board(board: "Board") -> Settings:
    """Divides the RAM by a look at the files' bytes, since checking them would grow the heap."""
    needs_radio = needs_tls = False
    for path in (CONFIG_PATH, LAST_GOOD_PATH):
        text = files.read_bytes(path).replace(b"\0", b"")  # It may be in UTF-16.
        needs_radio = needs_radio or b'"ssid"' in text or b'"password"' in text
        needs_tls = needs_tls or b'"ca_file"' in text
    del text
    board.claim_heap(needs_radio, needs_tls)
    return Settings(*memory.import_module("umbus_logger.config.startup").open_board(board))


def _serves_page(config: dict) -> bool:
    """A release may leave the page out, to fit beside its predecessor."""
    try:
        if __file__.startswith("/pack/"):
            os.stat("/pack/umbus_logger/web")
    except OSError:
        return False
    return bool(config["web"] and config["web"]["password"] and not config["battery"])


def _plan_heap(parts: "Parts") -> None:
    """Sets aside what TLS and the largest turn will need, and refuses a bus that cannot be read."""
    config, jobs = parts.settings.current, parts.jobs
    if config["mqtt"]:
        from umbus_logger.network.tls_buffers import reserve

        reserve(parts.uplink.tls_buffers, parts.board, config["mqtt"], is_first=True)
    parts.large_turn = ("mqtt",) * bool(config["mqtt"])
    parts.large_turn += ("web", "web.billing") if parts.has_page else ("layouts",)
    jobs.make_room()
    if not jobs.can_run(("poll",)):
        raise ConfigError(
            f"meters: this board lacks the RAM to read {len(parts.roster.meters)}; "
            "docs/memory.md says how many fit"
        )
    parts.is_small = not jobs.can_run(("web", "web.billing", "layouts"))
    parts.share_heap()
    parts.cache_layouts()


def _grow_table_of_names() -> None:
    """Makes up names until MicroPython's table of them has taken its next step.

    The table grows after 1260 names, by 9 kB in one piece. A logger would come to that at any
    moment, when its heap may have no such gap. The `id` of a name rises evenly with its place in
    the table, and the loader's name is among the first.
    """

    def place(name: str) -> int:
        hasattr(place, name)  # makes the text a name
        return id(name[:1] + name[1:])

    if "/pack" in sys.path:
        first = place("~%x" % 4096)
        step = place("~%x" % 4097) - first
        for number in range(_NAMES_BEFORE_GROWTH - (first - place("umbus_loader")) // step):
            place("~%x" % number)
