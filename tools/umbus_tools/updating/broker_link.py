"""The PC's connection to the broker. It comes back by itself after a break."""

import contextlib
import queue
import ssl
import threading
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from umbus_tools.errors import CommandError, UsageError

_ANSWER_LIMIT_S = 30
_QUIET_S = 0.5  # after which a broker has sent all that it retains


@dataclass
class Access:
    address: str  # such as "broker.example.org:8883"
    user: str | None = None
    password: str | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    def place(self) -> tuple[str, int]:
        with contextlib.suppress(ValueError):
            address = self.address.strip()
            parts = urlsplit(address if "://" in address else "mqtt://" + address)
            if parts.scheme in ("mqtts", "ssl") and not self.ca_file:
                raise UsageError("--broker: TLS needs --ca-file")
            if parts.hostname and "@" not in parts.netloc:
                host = parts.hostname.encode("idna").decode()
                return host, parts.port or (8883 if self.ca_file else 1883)
        raise UsageError("--broker: give a host such as broker.example.org:1883, with no password")


class BrokerLink:
    """Subscribed to `topics` for as long as it is open."""

    def __init__(self, access: Access, topics: list[str]) -> None:
        self.connections = 0
        self._access = access
        self._topics = topics
        self._messages: queue.Queue[paho.MQTTMessage] = queue.Queue()
        self._answered = threading.Event()
        self._refusal = ""
        self._client = client = paho.Client(CallbackAPIVersion.VERSION2)
        client.on_connect = self._subscribe
        client.on_subscribe = self._note_subscription
        client.on_message = lambda _client, _data, message: self._messages.put(message)
        client.reconnect_delay_set(1, 5)
        if access.user:
            client.username_pw_set(access.user, access.password)

    def __enter__(self) -> Self:
        host, port = self._access.place()
        if self._access.ca_file:
            self._client.tls_set_context(_tls_context(self._access))
        try:
            self._client.connect(host, port)
        except OSError as error:
            raise CommandError(f"{host}:{port}: {error.strerror or error}; check --broker")
        self._client.loop_start()
        if not self._answered.wait(_ANSWER_LIMIT_S) or self._refusal:
            self.__exit__()
            silence = "no answer as from a broker; does it want TLS, or a certificate?"
            raise CommandError(f"{host}:{port}: {self._refusal or silence}")
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def news(self) -> Iterator[paho.MQTTMessage]:
        """All that has come, and what comes for a moment; longer while it is of the retained."""
        end_at = time.monotonic() + _QUIET_S
        with contextlib.suppress(queue.Empty):
            while True:
                message = self._messages.get(timeout=max(end_at - time.monotonic(), 0))
                if message.retain:
                    end_at = time.monotonic() + _QUIET_S
                yield message

    def retain(self, messages: Iterable[tuple[str, bytes]]) -> None:
        """In order. Returns when the broker has them all. An empty one removes what was there."""
        sent = [self._client.publish(topic, payload, 1, True) for topic, payload in messages]
        for each in sent:
            each.rc = paho.MQTT_ERR_SUCCESS  # without a connection it waits for the next
            each.wait_for_publish(2 * _ANSWER_LIMIT_S)
            if not each.is_published():
                raise CommandError(
                    "the broker has gone, or does not let this user leave retained messages of "
                    "1.5 kB under umbus/+/update/#; see to that, and run the command again"
                )

    def _subscribe(self, _client: Any, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        if reason.is_failure:
            self._refusal = f"the broker refuses ({reason}); check --user and its password"
            self._answered.set()
        else:
            self._client.subscribe([(topic, 1) for topic in self._topics])

    def _note_subscription(self, _client: Any, _data: Any, _id: int, reasons: Any, _: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            self._refusal = "the broker does not let this user read the loggers' topics"
        self.connections += 1
        self._answered.set()


def _tls_context(access: Access) -> ssl.SSLContext:
    assert access.ca_file
    try:
        authority = access.ca_file.read_bytes()
        is_pem = b"-----BEGIN" in authority
        text = authority.decode("ascii", "ignore")
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(cadata=text if is_pem else authority)
        if access.cert_file:
            context.load_cert_chain(access.cert_file, access.key_file)
    except (OSError, ValueError) as error:
        raise UsageError(f"--ca-file, --cert-file or --key-file cannot be used ({error})")
    return context
