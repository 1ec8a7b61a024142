"""Makes a small heap last. MicroPython never moves an object, so gaps stay where they open."""

import gc
import sys

_COLLECT_EVERY_BYTES = 4096
_SHORT_BYTES = 24 * 1024


def keep_compact() -> None:
    """Left until the heap is full, garbage would scatter the lasting objects all over it."""
    gc.collect()
    gc.threshold(_COLLECT_EVERY_BYTES)


def unload(*modules: str) -> None:
    """Frees modules that are seldom needed. They load again when imported."""
    for module in modules:
        if sys.modules.pop(module, None):
            package, name = module.rsplit(".", 1)
            try:
                delattr(sys.modules[package], name)
            except (AttributeError, KeyError):
                pass  # MicroPython sets it at some imports only


def unload_config_check() -> None:
    unload("umbus_logger.startup", "umbus_logger.config", "umbus_logger.config_errors")


def spare_heap() -> None:
    """When the heap is short, the vendors' profiles take turns in it."""
    free_bytes = gc.mem_free()
    gc.threshold(max(_COLLECT_EVERY_BYTES, free_bytes // 6))  # each collection takes milliseconds
    if free_bytes < _SHORT_BYTES:
        unload(*[name for name in sys.modules if name.startswith("umbus.meters.")])
