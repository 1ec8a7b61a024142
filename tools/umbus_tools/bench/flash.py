"""Bytes a reading, wear and start-up cost of the flash log, on real littlefs."""

from collections.abc import Iterator

from umbus_tools.bench import Figure
from umbus_tools.deployment import bundle
from umbus_tools.deployment.flash_image import BLOCK_BYTES, PICO_W_BLOCKS
from umbus_tools.host.sites import heat_meters, run_on_ram_flash
from umbus_tools.simulator import Bus

CYCLES_A_DAY = 96
_LEAST_DAYS = 25
_ENDURANCE = 100_000  # erases a block, as data sheets of serial NOR flash give it
_SCRIPT = """
import json, sys
import ram_flash
from frames import FRAMES
from umbus_logger.store.flash_log import FlashLog
from umbus_logger.store.log import list_segments

meters, blocks, program_bytes = (int(text) for text in sys.argv[1:4])
flash = ram_flash.formatted(blocks, program_bytes)
for path in sys.argv[4:]:
    path, size = path.split("=")
    with open("/flash/" + path, "wb") as file:
        file.write(bytes(int(size)))
log = FlashLog("/flash/log", lambda reading: None)
log.share_heap(1024 * 1024)
free_bytes = log.free_bytes()
flash.erases = [0] * blocks
start_up = []
for index, frame in enumerate(FRAMES):
    cycle, meter = divmod(index, meters)
    time_s = 1_800_000_000 + 900 * cycle + meter * 6 // 10
    log.append(str(61_000_000 + meter), [frame], time_s, False)
    if meter < meters - 1:
        continue
    log.commit()
    log.cursor = log.end_seq
    log.save_cursor()
    if cycle % 101 == 0:
        flash.read_bytes = 0
        FlashLog("/flash/log", lambda reading: None)
        start_up.append(flash.read_bytes)
print(json.dumps({
    "used_bytes": free_bytes - log.free_bytes(),
    "held": log.end_seq - list_segments("/flash/log")[0],
    "erases": sum(flash.erases),
    "most_erases": max(flash.erases),
    "start_up_bytes": start_up,
}))
"""


def telegrams(meter_count: int, cycles: int) -> list[bytes]:
    """What that many heat meters send at 15-minute intervals."""
    meters, frames = heat_meters(meter_count), []
    buses = [Bus([meter]) for meter in meters]
    for cycle in range(cycles):
        for meter, bus in zip(meters, buses):
            control = 0x5B if cycle % 2 else 0x7B
            request = bytes([0x10, control, meter.primary, control + meter.primary & 0xFF, 0x16])
            bus.transmit(request, cycle * 900_000_000, 2400)
            frames.append(meter.sent.pop())
    return frames


def log_figures(
    frames: list[bytes], meters: int, blocks: int, program_bytes: int, files: dict | None = None
) -> dict:
    sizes = [f"{path}={len(content)}" for path, content in (files or {}).items()]
    return run_on_ram_flash(_SCRIPT, frames, meters, blocks, program_bytes, *sizes)


def measure() -> Iterator[Figure]:
    frames = telegrams(10, 30 * CYCLES_A_DAY)
    changed = sum(a != b for old, new in zip(frames, frames[10:]) for a, b in zip(old, new))
    yield Figure("bytes that change in a telegram", f"{changed / (len(frames) - 10):.1f} of 100")
    for meters, sample in ((10, frames), (250, telegrams(250, 2 * CYCLES_A_DAY))):
        figures = log_figures(sample, meters, 512, 32)
        size = figures["used_bytes"] / figures["held"]
        yield Figure(f"bytes a reading, {meters} meters", f"{size:.1f}", "at most 40", size <= 40)
    boards = (
        ("esp32", 512, 32, True),
        ("pico-w", PICO_W_BLOCKS, 256, True),
        ("pico-w", PICO_W_BLOCKS, 256, False),
    )
    for board, blocks, program_bytes, with_page in boards:
        laps = frames * (blocks // 256 + 2)  # until the log has gone round
        figures = log_figures(laps, 10, blocks, program_bytes, bundle.board_files(board, with_page))
        cycles = len(laps) // 10
        years = _ENDURANCE / figures["most_erases"] * cycles / CYCLES_A_DAY / 365
        days = figures["held"] / 10 / CYCLES_A_DAY
        yield Figure(
            f"{board} {'with' if with_page else 'without'} the page, 10 meters at 15 min",
            f"{days:.0f} days "
            f"in {figures['used_bytes'] // 1024} KiB "
            f"of {blocks * BLOCK_BYTES // 1024}, {figures['erases'] / cycles:.2f} erases a cycle, "
            f"busiest block worn out in {years:.0f} years, "
            f"start-up reads at most {max(figures['start_up_bytes']) // 1024} KiB",
            f"at least {_LEAST_DAYS} days",
            days >= _LEAST_DAYS,
        )
