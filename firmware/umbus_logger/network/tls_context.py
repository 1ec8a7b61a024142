"""TLS that verifies the broker. `ssl.SSLContext` would verify nothing by default."""

import tls

from umbus_logger.system.errors import NetworkError
from umbus_logger.system.files import read_bytes


def make_context(settings: dict) -> tls.SSLContext:
    """The files are DER, as deployment leaves them; the CA file may hold several certificates."""
    context = tls.SSLContext(tls.PROTOCOL_TLS_CLIENT)
    context.verify_mode = tls.CERT_REQUIRED  # type: ignore[attr-defined]
    authorities = _read(settings, "ca_file")
    while authorities:
        # Each opens with 30 82 and two bytes of length.
        end = 4 + int.from_bytes(authorities[2:4], "big")
        context.load_verify_locations(authorities[:end])
        authorities = authorities[end:]
    if settings["cert_file"]:
        context.load_cert_chain(_read(settings, "cert_file"), _read(settings, "key_file"))
    return context


def _read(settings: dict, field: str) -> bytes:
    content = read_bytes(settings[field])
    if not content.startswith(b"\x30"):
        raise NetworkError(f"mqtt.{field} is missing or not DER; `umbus deploy` installs it")
    return content
