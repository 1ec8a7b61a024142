"""The PC commands without what Windows lacks, and CSV for the PC's own spreadsheet."""

import errno
import json
import os
import subprocess
import sys

import pytest
import serial

from support.books import Store, export
from umbus_tools import ports
from umbus_tools.cli import main
from umbus_tools.deployment import site_config
from umbus_tools.errors import CommandError
from umbus_tools.simulator import Bus, HeatMeter, serve

# Libraries choose their way by the platform, so they are loaded first.
LIKE_WINDOWS = """
import asyncio, importlib, json, os, pathlib, select, shutil, signal, subprocess, sys
import tempfile, warnings
import mpremote.transport_serial, rich.progress, serial.tools.list_ports, unearth
for name in "termios fcntl pty tty pwd grp resource".split():
    sys.modules[name] = None
for module, names in (
    (os, "geteuid getuid fork openpty ttyname statvfs uname killpg setsid mkfifo O_NONBLOCK"),
    (signal, "SIGHUP SIGKILL SIGPIPE SIGALRM SIGUSR1 alarm"),
    (select, "poll"),
):
    for name in names.split():
        delattr(module, name)
asyncio.SelectorEventLoop.add_signal_handler = None
os.rename = None  # it would not replace a file
warnings.filterwarnings("error", category=EncodingWarning, module="umbus")
from umbus_tools import cli
from umbus_tools.deployment import bundle
for name in cli._COMMANDS:
    importlib.import_module("umbus_tools.cli." + name.replace("-", "_"))
bundle.board_files("pico-w")
print(json.dumps([cli.main(command) for command in json.loads(sys.argv[1])]))
"""


@pytest.fixture
def image(tmp_path):
    store = Store(tmp_path, [{"address": "04007321", "name": "1.10"}])
    store.add("2027-01-15 09:00", ("0C 13", 12345), address="04007321", id=4007321)
    return store.image()


def test_the_commands_need_nothing_of_unix(tmp_path, image):
    (tmp_path / "flats.csv").write_text("id;name\n12345678;Küche", "cp1252")
    meter = HeatMeter(1, 12345678)
    with serve(Bus([meter]), instant=True) as bus:
        commands = {
            "flats flats.csv --write-config": 0,
            "check config.json": 0,
            f"read 1234-5678 --trace --port {bus.url}": 0,
            "decode 680707680801780259482145 16": 0,
            f"export --flash {image.name} --period month --output ü.csv": 0,
            f"backup saved.zip --flash {image.name}": 0,
            f"backup saved.zip --flash ./{image.name}": 0,
            "deploy --restore saved.zip --device COM9 --wait 0": 1,
            "simulate --pty": 2,
        }
        command = [sys.executable, "-X", "warn_default_encoding", "-c", LIKE_WINDOWS]
        result = subprocess.run(
            [*command, json.dumps([each.split() for each in commands])],
            cwd=tmp_path,
            env=os.environ | {"PYTHONIOENCODING": "cp1252"},
            capture_output=True,
            timeout=100,
        )
    assert b"Traceback" not in result.stderr, result.stderr.decode("cp1252")
    assert json.loads(result.stdout.splitlines()[-1]) == list(commands.values())
    assert "Küche" in result.stdout.decode() and "m³" in (tmp_path / "ü.csv").read_text("utf-8")


def test_a_path_with_backslashes(tmp_path):
    (tmp_path / "certs").mkdir()
    for name in ("ca.pem", "new.pem"):  # \n would be a line's end
        (tmp_path / "certs" / name).write_text("no certificate")
        (tmp_path / "c.json").write_text(rf'{{"mqtt": {{"host": "a", "ca_file": "certs\{name}"}}}}')
        with pytest.raises(CommandError, match=f"certs/{name} is not a certificate"):
            site_config.load(tmp_path / "c.json")


def test_a_com_port_that_is_in_use(monkeypatch):
    def refuse(*_, **__):
        denied = PermissionError(errno.EACCES, "Access is denied.")
        raise serial.SerialException(f"could not open port 'COM3': {denied!r}")

    monkeypatch.setattr(serial, "Serial", refuse)
    with pytest.raises(CommandError, match="COM3: in use by another program"):
        ports.SerialLine("COM3", 2400)


@pytest.mark.parametrize(
    "language, options, warns",
    [
        ("de_DE.UTF-8", [], True),
        ("de_DE.UTF-8", ["--semicolons"], False),
        ("de_DE.UTF-8", ["--format", "jsonl"], False),
        ("de_CH.UTF-8", [], False),
        ("en_GB.UTF-8", [], False),
    ],
)
def test_a_pc_with_decimal_commas_is_warned(image, monkeypatch, capsys, language, options, warns):
    monkeypatch.setenv("LC_ALL", language)
    assert main(["export", "--flash", str(image), *options]) == 0
    assert ("12.345 as 12345" in capsys.readouterr().err) == warns


def test_an_id_as_printed_chooses_its_meter_whose_name_stays_text(image):
    assert '"=""1.10""","=""04007321"""' in export(image, "--meter", "400 7321")
