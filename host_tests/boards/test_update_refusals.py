"""What a logger refuses of an update, and that it then changes nothing."""

import json

from cryptography.hazmat.primitives.asymmetric import rsa

from support.site import logged_readings
from support.updates import arriving
from umbus_logger import VERSION
from umbus_tools.bench.update_site import (
    NUMBER,
    Page,
    changed_pack,
    full_flash,
    key_file,
    owner_key,
    signed,
)
from umbus_tools.deployment import bundle
from umbus_tools.deployment.flash_image import read_files
from umbus_tools.host.sites import heat_meters
from umbus_tools.simulator import Meter
from umbus_tools.updating import release


def start(virtual_board, files, meters=None, **config):
    board = virtual_board("pico-w", meters or heat_meters(1), None)
    page = Page(board)
    board.install(page.config | {"meters": [1]} | config, files)
    board.run_for(20_000)
    return board, page


def flipped(content, at):
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


def test_each_refusal_names_its_reason_and_leaves_the_flash_as_it_is(virtual_board):
    pack = changed_pack("pico-w")
    good = signed(pack, "pico-w")
    whole, signature_at = good.content(), len(good.signed) + 2
    stranger = rsa.generate_private_key(65537, 2048)
    # The same number modulo the key, and a block that a parser might let pass.
    numbers = owner_key().private_numbers()
    modulus = numbers.public_numbers.n
    block = pow(int.from_bytes(good.signature), 65537, modulus).to_bytes(256)
    loose = pow(int.from_bytes(b"\0\x01\xff\0" + block[-51:] + bytes(201)), numbers.d, modulus)
    too_long = (int.from_bytes(good.signature) + modulus).to_bytes(257)

    def with_signature(signature):
        return release.Release(good.manifest, good.signed, signature, pack).content()

    def changed(**manifest):
        return signed(pack, "pico-w", **manifest).content()

    refusals = [
        (pack, "this is no release"),
        (b"UMBR", "no signature"),
        (with_signature(b""), "no signature"),
        (with_signature(bytes(256)), "signature is wrong"),
        (with_signature(b"\xff" * 256), "signature is wrong"),
        (with_signature(too_long), "signature is wrong"),
        (with_signature(loose.to_bytes(256)), "signature is wrong"),
        (release.sign(good.manifest, pack, stranger, NUMBER, False).content(), "another key"),
        *((flipped(whole, at), "signature is wrong") for at in (6, 100, signature_at + 255)),
        (whole[: signature_at + 100], "signature is wrong"),
        (whole[: signature_at + 256], "ends with its signature"),
        (changed(boards=["esp32", "esp32-c3"]), "for esp32, esp32-c3, and this board is a pico-w"),
        (changed(micropython=[1, 99]), "needs MicroPython 1.99, and this board has 1."),
        (changed(mpy=7), "compiled for another MicroPython"),
        (changed(loader=2), "newer loader"),
        (changed(has_page=False), "lacks the page"),
        (changed(has_page=False, drops_page=True), "lacks the page"),
        (changed(version="0.0.10"), f"0.0.10 is older than the {VERSION} that runs"),
        (changed(number=NUMBER - 1), "signed earlier"),
        (changed(number=NUMBER - 1, step_back=True), "signed earlier"),
        (changed(version="0.0.1", step_back=True, log_format=0), "cannot read this logger's log"),
        (signed(bundle.board_files("pico-w")[bundle.PACK], "pico-w").content(), "already"),
        (changed(pack_bytes=800_000), "the flash lacks"),
    ]
    record = {"update.json": json.dumps({"number": NUMBER - 1}).encode()}
    board, page = start(virtual_board, key_file() | record)
    before = board.image.read_bytes()
    for content, reason in refusals:
        assert reason in page.put(content, 0)["error"]
    for body in ({}, {"offset": "0", "data": ""}, {"offset": -1, "data": ""}, {"offset": 0}):
        assert "give the piece's offset" in page.ask("PUT", "update", body)["error"]
    assert page.put(whole, 1024) == {"offset": 0}
    assert "not come whole" in page.ask("POST", "update")["error"]
    assert board.image.read_bytes() == before
    assert page.put(changed(version="0.0.10", step_back=True), 0) == {"offset": 1024}


def test_code_that_runs_above_the_pack_starts_and_takes_no_update(virtual_board):
    """A folder ahead of the pack on the path stands for the modules of an own image."""
    prelude = "import sys; sys.path.insert(0, '/image')"
    board = virtual_board("pico2-w", heat_meters(1), None, prelude=prelude)
    page = Page(board)
    image = {"image/" + path: content for path, content in bundle.library_files("rp2").items()}
    board.install(page.config | {"meters": [1]}, image | key_file())
    board.run_for(10_000)
    content = signed(changed_pack("pico-w"), "pico-w").content()
    assert logged_readings(board.image) and "frozen into its image" in page.put(content, 0)["error"]


def test_without_a_key_updates_are_off(virtual_board):
    board, page = start(virtual_board, {})
    content = signed(changed_pack("pico-w"), "pico-w").content()
    assert "updates are off" in page.put(content, 0)["error"]
    assert "update" not in page.ask("GET", "status")


def test_pieces_may_repeat_and_a_changed_byte_is_never_started(virtual_board):
    good = signed(changed_pack("pico-w"), "pico-w")
    content = good.content()
    board, page = start(virtual_board, arriving(good, 3000))
    at, files = len(content) - 3000, read_files(board.image)
    assert page.put(content, 0) == page.put(content, at + 1) == {"offset": at}
    assert page.put(content, at - 24) == page.put(content, at - 24) == {"offset": at + 1000}
    assert "a byte of the release has changed" in page.send(flipped(content, at + 2000))["error"]
    board.run_for(30_000)
    assert page.ask("GET", "status")["update"]["state"] == "refused" and not board.reports("halt")
    after = read_files(board.image)
    del files[bundle.SECOND_PACK], files["update.json"], after["update.json"]
    assert after == files


def test_unsent_readings_never_make_room(virtual_board):
    mqtt = {"host": "broker.example"}  # without Wi-Fi, so that nothing is uploaded
    board, page = start(virtual_board, full_flash(unsent=1000) | key_file(), mqtt=mqtt)
    before = board.image.read_bytes()
    error = page.put(signed(changed_pack("pico-w"), "pico-w").content(), 0, drop_oldest=True)[
        "error"
    ]
    assert "unsent readings and month ends never give way" in error
    assert board.image.read_bytes() == before


def test_a_release_that_is_arriving_gives_way_to_unsent_readings(virtual_board):
    good = signed(changed_pack("pico-w"), "pico-w")
    files = full_flash(unsent=9999, free_blocks=30) | arriving(good, len(good.pack) - 30_000)
    meter = Meter(1, 77_000_001, pages=(b"\x1f" + bytes(200),) * 15 + (b"\x0f",))
    board, page = start(virtual_board, files, [meter], interval_s=30)
    while bundle.SECOND_PACK in read_files(board.image):
        at = 10_000 + 4000 * len(meter.sent) // 16
        meter.pages = tuple(b"\x1f" + good.pack[n : n + 230] for n in range(at, at + 3600, 230))
        assert board.state.now_ms < 600_000
        board.run_for(30_000)
    status = page.ask("GET", "status")
    assert (status["dropped"], status["update"]["state"]) == (0, "idle")
    assert [each.seq for each in logged_readings(board.image)] == [*range(1, status["next_seq"])]
