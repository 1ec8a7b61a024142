"""Replaces the code on a board, in an order that leaves it able to start at every step."""

import sys
from pathlib import Path

from umbus_logger.config.document import ConfigError, parse
from umbus_tools.deployment import bundle
from umbus_tools.deployment.device import Device
from umbus_tools.deployment.flash_image import BLOCK_BYTES
from umbus_tools.errors import CommandError

_SPARE_BLOCKS = 5  # for the configuration and its TLS files
_BLOCK_PAYLOAD_BYTES = BLOCK_BYTES - 8  # littlefs links a file's blocks
_CRASH_REPORT = "crash.json"
# What a deployment without a pack has installed. The last marks one, so it is removed last.
_LOOSE = (
    "lib/umqtt/simple.",
    "lib/microdot/",
    "lib/umbus/",
    "lib/umbus_boards/",
    "lib/umbus_logger/",
)
_LOOSE_SUFFIXES = (".mpy", ".html.gz")  # source is a user's own, as from mip


def install(device: Device, files: dict[str, bytes], drop_unsent: bool) -> tuple[int, int]:
    """Takes what `bundle.board_files` gives. Returns how many files were copied and removed."""
    device.discard_draft()
    # An update that is under way would replace these files, and takes the room that they need.
    for path in (bundle.VERDICT, bundle.SECOND_PACK):
        if device.exists(path):
            device.remove(path)
    present = device.sizes("", recursive=False) | device.sizes("lib")
    old_boot = device.read(bundle.BOOT) if bundle.BOOT in present else b""
    files = _with_own_boot(files, old_boot)
    changed = {path: content for path, content in files.items() if not device.holds(path, content)}
    loose = _loose_modules(present)
    stale = loose + [
        path
        for path in (bundle.BOOT, bundle.LOADER, bundle.PACK, _CRASH_REPORT)
        if path in present and path not in files
    ]
    # A new file is written beside the old one, so nothing that it replaces counts as room.
    short = _SPARE_BLOCKS + sum(_blocks(len(content)) for content in changed.values())
    short -= device.evaluate("os.statvfs('/')[3]")
    unused = stale if bundle.PACK not in files else []  # an own image runs its frozen modules
    old_code = loose + [bundle.PACK] * (bundle.PACK in present and bundle.PACK in changed)
    doomed = _choose_victims(device, short, unused, old_code, present, drop_unsent)
    for path in doomed:
        device.remove(path)
    for path, content in changed.items():
        device.write(path, content)
    for path in stale:
        if path not in doomed:
            device.remove(path)
    if bundle.BOOT in changed and _has_code(_without_our_lines(old_boot)):
        print("Your boot.py is kept; only its lines from `# umbus: begin` to `end` are changed.")
    return len(changed), len(stale)


def read_json(device: Device, path: str) -> dict:
    """Empty if the file is missing or broken."""
    try:
        return parse(device.read(path)) if device.exists(path) else {}
    except ConfigError:
        return {}


def _with_own_boot(files: dict[str, bytes], old_boot: bytes) -> dict[str, bytes]:
    """Whatever else the board's boot.py holds stays in it, ahead of our lines."""
    theirs, ours = _without_our_lines(old_boot), files.get(bundle.BOOT, b"")
    if ours and ours in old_boot:
        return files | {bundle.BOOT: old_boot}
    if ours and theirs and not theirs.endswith(b"\n"):
        theirs += b"\n"
    return files | {bundle.BOOT: theirs + ours} if theirs else files


def _without_our_lines(boot: bytes) -> bytes:
    before, _, rest = boot.partition(b"# umbus: begin")
    _, end, after = rest.partition(b"# umbus: end")
    return before + after.partition(b"\n")[2] if end else boot


def _has_code(source: bytes) -> bool:
    """An ESP32 comes with a boot.py of comments."""
    return any(line.strip()[:1] not in (b"", b"#") for line in source.splitlines())


def _loose_modules(present: dict[str, int]) -> list[str]:
    found = [
        path
        for start in _LOOSE
        for path in present
        if path.startswith(start) and path.endswith(_LOOSE_SUFFIXES)
    ]
    return found if any(path.startswith(_LOOSE[-1]) for path in found) else []


def _choose_victims(
    device: Device,
    short_blocks: int,
    unused: list[str],
    old_code: list[str],
    present: dict[str, int],
    drop_unsent: bool,
) -> list[str]:
    """The files that give way before the copy. Raises, with nothing changed, if too few may."""
    short_blocks -= _freed_blocks(unused, present)
    if short_blocks <= 0:
        return unused
    log = device.sizes("log")
    cursor = None if drop_unsent else _upload_cursor(device)
    if (readings := _oldest_readings(log, short_blocks, cursor)) is not None:
        return unused + readings
    short_blocks -= 0 if unused else _freed_blocks(old_code, present)
    if (readings := _oldest_readings(log, short_blocks, cursor)) is None:
        raise CommandError(
            "the board's flash is too full for the new firmware. If unsent "
            "readings fill it, save them with `umbus export --device`, then deploy with "
            "--drop-oldest"
        )
    print(
        "Readings fill the flash, so the old modules go first. "
        "If this is interrupted, run the command again: the log is safe.",
        file=sys.stderr,
    )
    return old_code + readings


def _upload_cursor(device: Device) -> int:
    """The copy beside the log's folder is the later one, unless it is of another log."""
    inner, outer = read_json(device, "log/state.json"), read_json(device, "log.json")
    is_later = "seqs" in outer and outer.get("log") == inner.get("log")
    cursor = outer["seqs"][0] if is_later else inner.get("cursor")
    return cursor if isinstance(cursor, int) else 0


def _oldest_readings(log: dict[str, int], blocks: int, cursor: int | None) -> list[str] | None:
    """The files of segments before the cursor that free so many blocks, or None."""
    firsts = sorted(int(Path(path).stem, 16) for path in log if path.endswith(".seg"))
    doomed: list[str] = []
    for first, end in zip(firsts, firsts[1:]):
        if blocks > 0 and (cursor is None or end <= cursor):
            paths = sorted(
                (path for path in log if Path(path).stem == f"{first:08x}"), reverse=True
            )
            blocks -= _freed_blocks(paths, log)
            doomed += paths
    return doomed if blocks <= 0 else None


def _freed_blocks(paths: list[str], sizes: dict[str, int]) -> int:
    """At least: littlefs may keep a small file in its folder's block."""
    return sum(_blocks(sizes[path]) for path in paths if sizes[path] > BLOCK_BYTES // 8)


def _blocks(size: int) -> int:
    return -(-size // _BLOCK_PAYLOAD_BYTES)
