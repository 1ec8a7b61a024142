"""What the logger needs of a board. Types only: nothing here is installed."""

from collections.abc import Callable
from typing import Any, Protocol

class Wifi(Protocol):
    def prepare(self) -> None:
        """Starts a radio that will stay on, if it has to be ahead of the imports for its RAM."""
    def connect(self, settings: dict, hostname: str) -> None:
        """Starts to join the network, and returns at once."""
    def is_joining(self) -> bool:
        """Whether `connect` is still in force."""
    def is_connected(self) -> bool: ...
    def leave(self) -> None:
        """Stops trying to join."""
    def failure(self) -> str:
        """Why the network is not joined yet."""
    def scan(self) -> list:
        """The networks in range, as `WLAN.scan` gives them. It blocks for seconds."""
    def address(self) -> str: ...
    def dns_server(self) -> str: ...
    def signal_dbm(self) -> int | None: ...
    def off(self) -> None: ...
    def open_access_point(self, ssid: str, password: str) -> str:
        """Opens a WPA2 network, and returns the board's address in it."""
    def is_access_point_open(self) -> bool: ...
    def close_access_point(self) -> None: ...

class Board(Protocol):
    name: str
    listen_host: str
    web_port: int
    tls_buffer_bytes: tuple[int, ...]  # the large pieces that TLS takes from Python's heap
    radio_refusal: str  # why Wi-Fi cannot work on this board, if it cannot
    tls_refusal: str  # why TLS cannot work on this board, if it cannot
    wifi: Wifi | None  # None where the network is not ours to manage
    line: Any  # the master's line and clock, once `open` has run
    clock: Any

    def claim_heap(self, for_radio: bool, for_tls: bool) -> None:
        """First of all: divides the RAM between Python and the radio, where they share it."""
    def run_in_place(self, module_names: list[str]) -> None:
        """Frees the heap of their code, if it can. None of it may be running."""
    def open(self, pins: dict, baud: int) -> None:
        """Takes the configuration's "board" section. ValueError names a pin that cannot be used."""
    def bus_power(self, on: bool) -> bool:
        """Whether there is a pin for it."""
    def led(self, on: bool) -> None: ...
    def button_pressed(self) -> bool: ...
    def battery_mv(self) -> int | None: ...
    def reset_cause(self) -> str: ...
    def trusted_utc_ms(self) -> int | None:
        """Unix time, if something else keeps this clock right."""
    def set_rtc(self, utc_s: int) -> None: ...
    def resolve(self, host: str, port: int) -> Any:
        """A socket address. It blocks while a name is looked up."""
    def can_send(self, size_bytes: int) -> bool:
        """Whether the network's buffers, which all sockets share, take so much without blocking."""
    def free_heap_bytes(self) -> int:
        """Without what the radio and TLS need, and without garbage that is not yet collected."""
    def call_patiently(self, function: Callable, *arguments: object) -> Any:
        """For a call that may outlast the watchdog. One that never returns is still caught."""
    def arm_watchdog(self) -> None: ...
    def feed_watchdog(self) -> None: ...
    def sleep(self, duration_ms: int, memory: bytes) -> None:
        """Either returns with ticks and RAM intact, or starts anew with `memory` to `recall`."""
    def recall(self) -> tuple[bytes, int] | None:
        """What `sleep` was given, and the milliseconds since."""
    def restart(self) -> None: ...
