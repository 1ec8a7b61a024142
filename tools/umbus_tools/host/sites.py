"""Buses, and ways to run the firmware, that the demo, benchmarks and tests share."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

from umbus_tools.deployment import bundle
from umbus_tools.deployment.micropython import (
    compile_module,
    package_folder,
    run_script,
    write_tree,
)
from umbus_tools.host.broker import Broker
from umbus_tools.simulator import HeatMeter, Meter, demo_meters

_FRAMES_MODULE = b"FRAMES = (bytes.fromhex(line.strip()) for line in open(__file__[:-2] + 'txt'))"


def heat_meters(count: int) -> list[Meter]:
    """Each sends 100 bytes."""
    return [HeatMeter(number, 61_000_000 + 37 * number) for number in range(1, count + 1)]


def mixed_meters() -> list[Meter]:
    """Ten meters, which need all five vendors' profiles."""
    return [*demo_meters(), *heat_meters(10)[8:]]


def start_logger(folder: Path, config: dict, port: str, *options: object) -> subprocess.Popen:
    """`umbus run`, with config.json, flash.img and console.txt in `folder`."""
    (folder / "config.json").write_text(json.dumps(config))
    arguments = ["run", "--config", "config.json", "--flash", "flash.img", "--port", port, *options]
    with (folder / "console.txt").open("a") as console:
        command = [sys.executable, "-m", "umbus_tools", *map(str, arguments)]
        return subprocess.Popen(command, cwd=folder, stdout=console, stderr=console)


def readings_at(broker: Broker) -> list[dict]:
    """What has arrived so far, in order, with repeats dropped as a receiver should."""
    readings = {}
    for message in list(broker.messages):
        if message.topic.endswith("/reading"):
            # Numbers stay text, as exact as they came.
            reading = json.loads(message.payload, parse_float=str)
            readings[reading["log"], reading["seq"]] = reading | {"topic": message.topic}
    return [readings[name] for name in sorted(readings)]


def run_on_ram_flash(script: str, frames: Iterable[bytes], *arguments: object) -> dict:
    """Runs a MicroPython script that has the firmware, `ram_flash`, and `frames.FRAMES`.

    Returns the JSON object that it prints last.
    """
    source = package_folder("umbus_tools") / "virtual_board/stand_ins/ram_flash.py"
    with tempfile.TemporaryDirectory() as folder:
        files = bundle.library_files("host")
        files["ram_flash.mpy"] = compile_module(source, source.name)
        files["frames.txt"] = "".join(frame.hex() + "\n" for frame in frames).encode()
        files["frames.py"] = _FRAMES_MODULE
        write_tree(Path(folder), files)
        output = run_script(script, Path(folder), *map(str, arguments), heap="4m", timeout_s=900)
    return json.loads(output.splitlines()[-1])
