"""Flash images in the middle of an update, and `umbus update` beside running virtual boards."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from umbus_tools import cli
from umbus_tools.bench.update_site import key_file, owner_key
from umbus_tools.deployment import bundle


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
