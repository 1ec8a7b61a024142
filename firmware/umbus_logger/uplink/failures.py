"""What an error of the uplink means."""

import errno


def is_lack_of_memory(error: Exception) -> bool:
    """mbedTLS has its own ways to say so."""
    if isinstance(error, OSError):
        return error.errno == errno.ENOMEM or "ALLOC_FAILED" in str(error)
    return isinstance(error, MemoryError)


def explain(error: Exception) -> str:
    if is_lack_of_memory(error):
        return "out of memory"
    # A rejected certificate is a ValueError, with the reason on lines of its own.
    return " ".join(str(error).split())
