"""littlefs images on the PC. Only the firmware writes to one that exists."""

from pathlib import Path

from littlefs import LittleFS, LittleFSError
from littlefs.context import UserContext

from umbus_tools.deployment.cache import write_atomically
from umbus_tools.errors import CommandError, UsageError

BLOCK_BYTES = 4096
PICO_W_BLOCKS = 212
_PICO_PROGRAM_BYTES = 256


def create(
    path: Path,
    files: dict[str, bytes] | None = None,
    blocks: int = PICO_W_BLOCKS,
    program_bytes: int = _PICO_PROGRAM_BYTES,
) -> None:
    """`program_bytes` is the port's: it decides which files littlefs keeps in their folder."""
    flash = _volume(bytearray(b"\xff" * blocks * BLOCK_BYTES), program_bytes)
    flash.format()
    flash.mount()
    for name, content in (files or {}).items():
        if "/" in name:
            flash.makedirs(name.rpartition("/")[0], exist_ok=True)
        with flash.open(name, "wb") as file:
            file.write(content)
    write_atomically(path, bytes(flash.context.buffer))


def read_files(path: Path) -> dict[str, bytes]:
    """Every file, by a path such as "log/00000001.seg"; of a damaged one, what can be read."""
    try:
        content = bytearray(path.read_bytes())
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}")
    try:
        if not content or len(content) % BLOCK_BYTES:
            raise ValueError
        flash = _volume(content)
        flash.mount()
        names = [
            f"{folder}/{name}".lstrip("/") for folder, _, files in flash.walk("/") for name in files
        ]
    except (LittleFSError, ValueError):
        raise CommandError(
            f"{path} is not a littlefs image of 4096-byte blocks, and is left as it is"
        )
    return {name: _salvage(flash, name) for name in names}


def free_blocks(path: Path) -> int:
    flash = _volume(bytearray(path.read_bytes()))
    flash.mount()
    return flash.block_count - flash.used_block_count


def _salvage(flash: LittleFS, name: str) -> bytes:
    content = b""
    try:
        with flash.open(name, "rb", buffering=0) as file:
            while piece := file.read(256):
                content += piece
    except (LittleFSError, OSError):
        content += b"\xff"  # so that a reader sees damage here, not an end
    return content


class _BoundedContext(UserContext):
    def read(self, cfg: object, block: int, off: int, size: int) -> bytearray:
        """A damaged pointer may lead anywhere."""
        start = block * BLOCK_BYTES + off
        return self.buffer[start : start + size].ljust(size, b"\xff")


def _volume(content: bytearray, program_bytes: int = _PICO_PROGRAM_BYTES) -> LittleFS:
    return LittleFS(
        _BoundedContext(buffer=content),
        mount=False,
        block_size=BLOCK_BYTES,
        block_count=len(content) // BLOCK_BYTES,
        read_size=32,
        prog_size=program_bytes,
        cache_size=4 * program_bytes,
    )
