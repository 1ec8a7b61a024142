"""Moves retained entities that listen on a place's topic to their meter's own.

An earlier release has announced them, and only the broker still knows those of a meter that is
gone. They would take its successor's values for their own.
"""

import json

from umbus_logger.formats.mqtt_packets import subscription

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from umbus_logger.uplink.mqtt import Session

_ID_PREFIX = b"umbus_"
_MOST_HELD = 6
_TOPIC_FIELDS = ("state_topic", "json_attributes_topic")


async def move_some(session: "Session", discovery_prefix: bytes, prefix: bytes) -> bool:
    """Returns whether there were any. A device is found by its problem sensor, which goes last."""
    held: list[tuple[bytes, bytes]] = []

    def hold(topic: bytes, payload: bytes) -> None:
        if len(held) < _MOST_HELD and (moved := _moved(topic, payload, prefix)):
            held.append((topic, moved))

    await session.drain()
    await _fetch(session, discovery_prefix + b"/binary_sensor/+/problem/config", hold)
    if not held:
        return False
    problem_sensor = held[0]
    held.clear()
    device_id = problem_sensor[0].split(b"/")[-3]
    await _fetch(session, b"%s/sensor/%s/+/config" % (discovery_prefix, device_id), hold)
    if len(held) < _MOST_HELD:
        held.append(problem_sensor)
    for topic, payload in held:
        await session.publish(topic, (payload,), True, False)
    await session.drain()
    return True


async def _fetch(session: "Session", topics: bytes, take: "Callable[[bytes, bytes], None]") -> None:
    """A broker sends what it has retained before it answers the next request."""
    session.on_retained = take
    try:
        await session.ask(subscription(topics, True))
        await session.ask(subscription(topics, False))
    finally:
        session.on_retained = None


def _moved(topic: bytes, payload: bytes, prefix: bytes) -> bytes:
    """The entity with its meter's own topic; nothing if it has that, or is not this logger's."""
    device_id = topic.split(b"/")[-3:][0]
    if not device_id.startswith(_ID_PREFIX) or prefix not in payload:
        return b""
    try:
        entity = json.loads(payload)
        shared = entity["state_topic"]
        if not shared.encode().startswith(prefix) or shared.count("/") != 3:
            return b""
    except (ValueError, KeyError, TypeError, AttributeError):
        return b""
    for field in _TOPIC_FIELDS:
        if field in entity:
            entity[field] = shared + "/" + device_id[len(_ID_PREFIX) :].decode()
    return json.dumps(entity).encode()
