"""Flash images in the middle of an update, and `umbus update` beside running virtual boards."""

import functools
import json
import random
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from support.replies import reply
from umbus_logger.archive.writer import SegmentWriter
from umbus_logger.store import archive
from umbus_logger.store.encoder import pack_readout
from umbus_logger.store.reader import Segment
from umbus_logger.store.readout import Reading
from umbus_tools import cli
from umbus_tools.bench.update_site import full_flash, key_file, owner_key
from umbus_tools.deployment import bundle

FIRST_DAY_END_S = 1_767_225_600  # 2026-01-01, in `full_archives`
DAYS_PER_FILE = 10


def arriving(release, lacking_bytes, **record):
    """The files of a logger that has all of a release but its end."""
    head_bytes = len(release.content()) - len(release.pack)
    record = {"head_bytes": head_bytes, "offer": None, "last_offer": None, "segment": 1} | record
    return key_file() | {
        bundle.SECOND_PACK: release.pack[: len(release.pack) - lacking_bytes],
        "update.json": json.dumps(release.manifest | record).encode(),
    }


def on_trial(release, **record):
    return arriving(release, 0, **record) | {bundle.VERDICT: b"0"}


@functools.cache
def full_archives():
    """The files of a Pico W whose day ends have left the log only its three newest segments."""
    files = full_flash(unsent=0)
    paths = sorted(path for path in files if path.endswith(".seg"))
    log_id, rng = json.loads(files["log.json"])["log"], random.Random(1)
    with tempfile.TemporaryDirectory() as folder:
        time_s = FIRST_DAY_END_S
        for name, count in ((archive.DAYS, len(paths) - 5), (archive.MONTHS, 2)):
            for number in range(1, count + 1):
                writer = SegmentWriter(Segment(f"{folder}/{name}", number), log_id, 0, 0)
                for _ in range(DAYS_PER_FILE):
                    readout = pack_readout("9", [reply("0F" + rng.randbytes(235).hex())] * 6, b"")
                    writer.add(Reading(log_id, 1, time_s, readout))
                    writer.flush(bool)
                    time_s += 86400
        made = Path(folder).glob("*/*")
        archives = {path.relative_to(folder).as_posix(): path.read_bytes() for path in made}
    return {path: files[path] for path in files if path not in paths[:-3]} | archives


def save_key(folder, key=None):
    path = folder / ("other.key" if key else "owner.key")
    content = (key or owner_key()).private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    path.write_bytes(content)
    return path


def update(boards, *arguments, meanwhile=bool):
    """Its exit status. The boards run at most 100 times as fast as the command."""
    with ThreadPoolExecutor(1) as pool:
        command = pool.submit(cli.main, ["update", *map(str, arguments)])
        while not command.done():
            for board in boards:
                board.run_for(200)
            meanwhile()
            time.sleep(0.002)
    return command.result()
