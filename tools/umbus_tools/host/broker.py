"""A broker on loopback that can go away and come back, with an observer who misses nothing.

Clients reach it through a gate, which opens only once the observer has subscribed.
"""

import contextlib
import itertools
import os
import select
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import NamedTuple, Self

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from umbus_tools.errors import CommandError

_START_LIMIT_S = 30
_PORTS_PER_PROCESS = 100
_turns = itertools.count()
_MARKER_TOPIC = "observer/marker"
_AMQTT = """
import asyncio, logging, sys
from amqtt.broker import Broker

async def serve():
    listeners = {"default": {"type": "tcp", "bind": "127.0.0.1:" + sys.argv[1]}}
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    await Broker({"listeners": listeners, "plugins": plugins}).start()
    await asyncio.to_thread(sys.stdin.read)  # until its parent ends

logging.disable()
asyncio.run(serve())
"""


class Message(NamedTuple):
    topic: str
    payload: bytes
    qos: int


def free_port() -> int:
    """One that stays free until it is used: below those that the system hands out by itself, and
    in a range that depends on the process."""
    for _ in range(_PORTS_PER_PROCESS):
        port = 20_000 + os.getpid() % 120 * _PORTS_PER_PROCESS + next(_turns) % _PORTS_PER_PROCESS
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise CommandError("no free port on 127.0.0.1")


class Broker:
    """amqtt, in a process of its own. `port` is the clients'; `messages` holds all they publish."""

    def __init__(self) -> None:
        self.port = free_port()
        self.messages: list[Message] = []
        # Sees the data at the gate, and whether it is from a client. Returns what to pass on, or
        # None to cut the connection.
        self.tamper: Callable[[bytes, bool], bytes | None] = lambda data, from_client: data
        self.observer_port = self.inner_port = 0
        self._running = contextlib.ExitStack()
        self._marker_seen = threading.Event()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        self.observer_port = self.inner_port = free_port()
        with contextlib.ExitStack() as stack:
            server = stack.enter_context(
                subprocess.Popen(self.command(), stdin=subprocess.PIPE, stderr=subprocess.DEVNULL)
            )
            stack.callback(server.kill)
            self._observe(stack)
            self._open_gate(stack)
            self._running = stack.pop_all()

    def stop(self) -> None:
        self._running.close()

    def command(self) -> list[str]:
        return [sys.executable, "-c", _AMQTT, str(self.inner_port)]

    def publish(self, topic: str, payload: str | bytes, retain: bool = False) -> None:
        self._observer.publish(topic, payload, 1, retain).wait_for_publish(_START_LIMIT_S)

    def catch_up(self) -> None:
        """Returns when `messages` holds all that the broker has acknowledged so far."""
        self._marker_seen.clear()
        self._observer.publish(_MARKER_TOPIC, b"", 1)
        self._marker_seen.wait(_START_LIMIT_S)

    def _observe(self, stack: contextlib.ExitStack) -> None:
        subscribed = threading.Event()
        observer = self._observer = paho.Client(CallbackAPIVersion.VERSION2)
        observer.on_connect = lambda *_: observer.subscribe("#", 1)  # type: ignore[assignment]
        observer.on_subscribe = lambda *_: subscribed.set()
        observer.on_message = lambda _client, _data, message: self._note(message)
        give_up_at = time.monotonic() + _START_LIMIT_S
        while True:
            try:
                observer.connect("127.0.0.1", self.observer_port)
                break
            except ConnectionRefusedError:
                if time.monotonic() > give_up_at:
                    raise CommandError("the broker does not start")
                time.sleep(0.03)
        observer.loop_start()
        stack.callback(observer.loop_stop)
        stack.callback(observer.disconnect)
        stack.callback(self.catch_up)
        subscribed.wait(_START_LIMIT_S)

    def _note(self, message: paho.MQTTMessage) -> None:
        if message.topic == _MARKER_TOPIC:
            self._marker_seen.set()
        else:
            self.messages.append(Message(message.topic, bytes(message.payload), message.qos))

    def _open_gate(self, stack: contextlib.ExitStack) -> None:
        listener = stack.enter_context(socket.create_server(("127.0.0.1", self.port)))
        closing = threading.Event()
        thread = threading.Thread(target=self._keep_gate, args=(listener, closing), daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(closing.set)

    def _keep_gate(self, listener: socket.socket, closing: threading.Event) -> None:
        ends: dict[socket.socket, tuple[socket.socket, bool]] = {}  # its other end; is a client
        while not closing.is_set():
            for end in select.select([listener, *ends], [], [], 0.05)[0]:
                if end is listener:
                    client = listener.accept()[0]
                    server = socket.create_connection(("127.0.0.1", self.inner_port))
                    ends |= {client: (server, True), server: (client, False)}
                    for each in (client, server):
                        each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                elif end in ends and not self._pass_on(end, *ends[end]):
                    for each in (ends[end][0], end):
                        each.close()
                        del ends[each]
        for end in ends:
            end.close()

    def _pass_on(self, source: socket.socket, sink: socket.socket, from_client: bool) -> bool:
        try:
            data = source.recv(65536)
            passed = self.tamper(data, from_client) if data else None
            if passed:
                sink.sendall(passed)
        except OSError:
            return False
        return passed is not None
