"""Makes a small heap last. MicroPython never moves an object, so gaps stay where they open."""

import gc
import sys

_COLLECT_EVERY_BYTES = 4096
_SHORT_BYTES = 40 * 1024
# Modules whose names start so hold no state, and are imported where they are used.
_PASSING = (
    "umbus.meters.",  # the profiles
    "umbus.search",
    "umbus.probing",
    "umbus_logger.config.check",
    "umbus_logger.config.errors",
    "umbus_logger.config.startup",
    "umbus_logger.polling.status",
    "umbus_logger.formats.csv_",
    "umbus_logger.uplink.entities",
    "umbus_logger.web.settings",
    "umbus_logger.web.streams",
)
_SHARED_BY_PROFILES = "umbus.meters.profile"


def keep_compact() -> None:
    """Left until the heap is full, garbage would scatter the lasting objects all over it."""
    gc.collect()
    gc.threshold(_COLLECT_EVERY_BYTES)


def free_bytes() -> int:
    gc.collect()
    return gc.mem_free()


def spare_heap() -> bool:
    """To be called between pieces of work. Returns whether the heap is short.

    Modules then take turns in it.
    """
    left_bytes = gc.mem_free()
    gc.threshold(max(_COLLECT_EVERY_BYTES, left_bytes // 6))  # each collection takes milliseconds
    if left_bytes < _SHORT_BYTES:
        unload_passing_modules()
    return left_bytes < _SHORT_BYTES


def rehearse(*modules: str) -> None:
    """Loads modules once at the start.

    The table of names doubles when it is full, and later no gap may be left that is large enough.
    """
    for module in modules:
        __import__(module)
        unload_passing_modules()


def unload_passing_modules() -> None:
    for module in list(sys.modules):
        if module != _SHARED_BY_PROFILES and any(map(module.startswith, _PASSING)):
            del sys.modules[module]
            package, name = module.rsplit(".", 1)
            if hasattr(sys.modules[package], name):
                delattr(sys.modules[package], name)
