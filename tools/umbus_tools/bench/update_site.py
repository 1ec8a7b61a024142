"""A virtual board that takes updates, and releases to give it. For the benchmark and the tests."""

import base64
import functools
import json
import random
import select
import socket
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.asymmetric import rsa

from umbus_logger import VERSION
from umbus_logger.store.flash_log import FlashLog
from umbus_tools.deployment import bundle, flash_image
from umbus_tools.deployment.micropython import compile_sources
from umbus_tools.errors import CommandError
from umbus_tools.host.broker import free_port
from umbus_tools.updating import keys, release
from umbus_tools.virtual_board import VirtualBoard

PASSWORD = "page-secret"
NEWER = "9" + VERSION[1:]
NUMBER = 1_800_000_000
UNSENT = 100  # of the readings in `full_flash`
_LOGIN = "Authorization: Basic " + base64.b64encode(f":{PASSWORD}".encode()).decode()
_SEGMENT_BLOCKS = 4
_OLD_FROM_S = 1_799_900_000
_STEP_MS = 40


@functools.cache
def owner_key() -> rsa.RSAPrivateKey:
    return rsa.generate_private_key(65537, 2048)


@functools.cache
def changed_pack(board: str, version: str = NEWER, spoiled: str = "") -> bytes:
    """The firmware with another version. `spoiled` is code that runs as it is imported."""
    start = compile_sources({"umbus_logger/__init__.py": f"VERSION = {version!r}\n{spoiled}"})
    return bundle.build_pack(board, bundle.packed_modules(board, True) | start)


def signed(content: bytes, board: str, number: int = NUMBER, **manifest: Any) -> release.Release:
    manifest = release.describe(content, board, True) | {"version": NEWER} | manifest
    return release.sign(manifest, content, owner_key(), number, manifest.get("step_back", False))


def key_file() -> dict[str, bytes]:
    return {bundle.UPDATE_KEY: keys.modulus(owner_key().public_key())}


@functools.cache
def full_flash(unsent: int = UNSENT, free_blocks: int = 20) -> dict[str, bytes]:
    """A log that fills a Pico W beside the firmware, of telegrams that do not compress."""
    rng = random.Random(1)
    with tempfile.TemporaryDirectory() as folder:
        image = Path(folder, "image")
        flash_image.create(image, bundle.board_files("pico-w") | key_file())
        segments = (flash_image.free_blocks(image) - free_blocks) // _SEGMENT_BLOCKS
        image.unlink()
        log = FlashLog(folder + "/log", lambda reading: None)
        while len(log.segments()) < segments:
            body = bytes.fromhex("080972 09000000 2C2D 0104 00000000 0406 01000000 0F")
            body += rng.randbytes(224)
            frame = bytes([0x68, len(body), len(body), 0x68, *body, sum(body) % 256, 0x16])
            log.append("9", [frame], _OLD_FROM_S + 60 * log.next_seq(), False)
            log.commit()
        log.cursor = max(log.end_seq - unsent, 1)
        log.save_cursor()
        paths = [path for path in Path(folder).rglob("*") if path.is_file()]
        return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


class Page:
    """A client of a virtual board's page. The board runs only while it waits."""

    def __init__(self, board: VirtualBoard, on_step: Callable[[], object] = bool) -> None:
        self.board = board
        self.port = free_port()
        self.config = {"web": {"password": PASSWORD, "port": self.port}}
        self.login = _LOGIN
        self.head = b""  # of the last answer
        self._on_step = on_step

    def ask(self, method: str, name: str, body: dict | None = None) -> dict:
        """Again and again, while the logger restarts."""
        content = json.dumps(body or {}).encode()
        request = f"{method} /api/{name} HTTP/1.0\r\n{self.login}\r\n"
        request += f"Content-Type: application/json\r\nContent-Length: {len(content)}\r\n\r\n"
        for _ in range(300):
            self.head, _, answer = self._exchange(request.encode() + content).partition(b"\r\n\r\n")
            if answer and b" 503 " not in self.head[:20]:
                return json.loads(answer)
            self.run(1000)
        raise CommandError("the page does not answer:\n" + self.board.console.read_text()[-2000:])

    def put(self, content: bytes, offset: int, **more: object) -> dict:
        data = base64.b64encode(content[offset : offset + release.PIECE_BYTES]).decode()
        return self.ask("PUT", "update", {"offset": offset, "data": data} | more)

    def send(self, content: bytes) -> dict:
        """Returns the last answer: a refusal, or that to the request to install."""
        answer = {"offset": 0}
        while "offset" in answer and answer["offset"] < len(content):
            answer = self.put(content, answer["offset"])
        return answer if "error" in answer else self.ask("POST", "update")

    def await_verdict(self) -> dict:
        for _ in range(200):
            if (update := self.ask("GET", "update"))["state"] not in ("receiving", "trial"):
                break
            self.run(4000)
        return update

    def run(self, duration_ms: int) -> None:
        self.board.run_for(duration_ms)
        self._on_step()

    def _exchange(self, request: bytes) -> bytes:
        answer = b""
        try:
            with socket.create_connection(("127.0.0.1", self.port)) as link:
                link.sendall(request)
                while True:
                    if not select.select([link], [], [], 0)[0]:
                        self.run(_STEP_MS)
                    elif piece := link.recv(65536):
                        answer += piece
                    else:
                        return answer
        except OSError:
            return b""
