"""Makes the MQTT packets for a passing subscription, which umqtt.simple 1.3.4 cannot make."""

_SUBSCRIBE = 0x82
_UNSUBSCRIBE = 0xA2
_PACKET_ID = b"\xff\xff"  # The caller has nothing else in flight.
_QOS_0 = b"\0"


def subscription(topic: bytes, is_on: bool) -> bytes:
    """Gives the packet that begins or ends a subscription."""
    body = _PACKET_ID + len(topic).to_bytes(2, "big") + topic + (_QOS_0 if is_on else b"")
    kind, (high, low) = _SUBSCRIBE if is_on else _UNSUBSCRIBE, divmod(len(body), 128)
    return bytes((kind, low | 0x80, high) if high else (kind, low)) + body
