"""Which port is the board's, and what `umbus deploy` says to one without MicroPython."""

import os
import threading
import tty
from types import SimpleNamespace

import pytest

from umbus_tools.cli import main
from umbus_tools.deployment import blank_boards, usb_ports
from umbus_tools.deployment.micropython import write_tree
from umbus_tools.errors import CommandError

PICO, FTDI, CP210X = (0x2E8A, 0x0005), (0x0403, 0x6001), (0x10C4, 0xEA60)


@pytest.fixture
def plug_in(monkeypatch, tmp_path):
    monkeypatch.setattr(blank_boards, "_ROOT", tmp_path)

    def plug_in(**ids):
        ports = [
            SimpleNamespace(device=name, vid=vid, pid=pid, description="USB")
            for name, (vid, pid) in ids.items()
        ]
        monkeypatch.setattr(usb_ports.list_ports, "comports", lambda: ports)

    plug_in()
    return plug_in


def test_a_board_is_told_from_a_converter(plug_in):
    plug_in(COM3=FTDI, COM10=PICO)
    assert {usb_ports.find(port) for port in ("auto", "com10", r"\\.\COM10")} == {"COM10"}
    plug_in(COM3=FTDI)  # while the Pico restarts
    assert usb_ports.find("auto", only=PICO) is None
    plug_in(COM3=FTDI, COM4=CP210X)
    with pytest.raises(CommandError, match="COM3.*COM4.*--device"):
        usb_ports.find("auto")


@pytest.mark.parametrize(
    "files, image",
    [
        ({"media/me/RPI-RP2/INFO_UF2.TXT": b"UF2 Bootloader\nBoard-ID: RPI-RP2\n"}, "RPI_PICO_W"),
        ({"Volumes/RP2350/INFO_UF2.TXT": b"UF2 Bootloader\nBoard-ID: RP2350\n"}, "RPI_PICO2_W"),
        (
            {
                "sys/bus/usb/devices/1-2/idVendor": b"2e8a\n",
                "sys/bus/usb/devices/1-2/idProduct": b"000f\n",
            },
            "RPI_PICO2_W",
        ),
    ],
)
def test_a_pico_in_boot_mode(plug_in, tmp_path, capsys, files, image):
    plug_in(COM3=FTDI)
    write_tree(tmp_path, files)
    assert main(["deploy"]) == 1
    assert f".uf2 file from https://micropython.org/download/{image}/" in capsys.readouterr().err


def test_an_esp32_with_an_empty_flash_says_so_itself(plug_in, capsys):
    board, port = os.openpty()
    tty.setraw(port)
    stop = threading.Event()

    def fail_to_boot():
        while not stop.wait(0.1):
            os.write(board, b"ESP-ROM:esp32c3-api1-20210207\r\n" + b"invalid header: 0xff\r\n" * 3)

    (thread := threading.Thread(target=fail_to_boot)).start()
    status = main(["deploy", "--device", os.ttyname(port)])
    stop.set()
    thread.join()
    os.close(board)
    os.close(port)
    complaint = capsys.readouterr().err
    assert status == 1 and "ESP32_GENERIC_C3/" in complaint and "write-flash 0 " in complaint


def test_a_silent_port_is_judged_by_its_usb_id():
    assert "write-flash 0x1000" in blank_boards.silent_advice("COM4", CP210X, "")
    assert "download mode" in blank_boards.silent_advice("COM4", None, "waiting for download")
    assert blank_boards.silent_advice("COM3", FTDI, "") == ""
    assert "RPI_PICO_W" in blank_boards.surely_blank("COM5", (0x2E8A, 0x000A), "")
    assert blank_boards.surely_blank("COM5", PICO, "") is None
