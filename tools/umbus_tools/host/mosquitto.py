"""Mosquitto in the place of the built-in broker, for tests and benchmarks."""

import os
import shutil
import tempfile
from pathlib import Path

from umbus_tools.host.broker import Broker, free_port

PROGRAM = shutil.which("mosquitto", path=os.environ.get("PATH", "") + os.pathsep + "/usr/sbin")


class Mosquitto(Broker):
    def __init__(self, *listener_options: str) -> None:
        """`listener_options` are lines of mosquitto.conf that apply to the clients' port."""
        super().__init__()
        self._options = listener_options or ("allow_anonymous true",)
        self._folder = tempfile.TemporaryDirectory()

    def command(self) -> list[str]:
        self.inner_port = free_port()
        lines = [
            "per_listener_settings true",
            "user root",  # when started as root it would otherwise lose sight of our files
            "max_queued_messages 0",
            "set_tcp_nodelay true",
            f"listener {self.inner_port} 127.0.0.1",
            *self._options,
            f"listener {self.observer_port} 127.0.0.1",
            "allow_anonymous true",
        ]
        path = Path(self._folder.name, "mosquitto.conf")
        path.write_text("\n".join(lines) + "\n")
        return [str(PROGRAM), "-c", str(path)]


def best_broker() -> Broker:
    return Mosquitto() if PROGRAM else Broker()
