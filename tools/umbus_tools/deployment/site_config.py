"""A user's configuration file, checked on the PC and made into files for the flash."""

import json
import secrets
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.serialization import Encoding

from umbus_logger.config.check import check
from umbus_logger.config.document import ConfigError, decode_text, parse
from umbus_tools.deployment.time_zones import rule_for
from umbus_tools.errors import UsageError

_TLS_FILES = {"ca_file": "ca.der", "cert_file": "client.der", "key_file": "client-key.der"}
_PASSWORD_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"  # none that is mistaken for another


@dataclass
class SiteConfig:
    document: dict  # as the user wrote it, but pointing to the converted TLS files
    tls_files: dict[str, bytes]

    def checked(self) -> dict:
        return check(self.document)

    def serves_page(self) -> bool:
        return bool(self.checked()["web"]) and not self.checked()["battery"]

    def flash_files(self) -> dict[str, bytes]:
        text = json.dumps(self.document, ensure_ascii=False, separators=(",", ":"))
        return self.tls_files | {"config.json": text.encode()}

    def ensure_password(self, field: str, earlier: dict) -> str | None:
        """Fills in a missing password of "web": the earlier one, or a new one, which it returns."""
        if self.checked()["web"][field]:
            return None
        kept = earlier["web"].get(field) if isinstance(earlier.get("web"), dict) else None
        groups = ["".join(secrets.choice(_PASSWORD_LETTERS) for _ in range(4)) for _ in range(3)]
        given = self.document.get("web")
        self.document["web"] = (given if isinstance(given, dict) else {}) | {
            field: kept or "-".join(groups)
        }
        return None if kept else self.document["web"][field]


def load(path: Path) -> SiteConfig:
    try:
        raw = path.read_bytes()
        document = parse(raw, True)
        json.loads(decode_text(raw), object_pairs_hook=_refuse_repeats)
        if isinstance(document.get("time_zone"), str):
            document["time_zone"] = rule_for(document["time_zone"])
        mqtt = check(document)["mqtt"] or {}
        tls_files = {}
        for field, name in _TLS_FILES.items():
            if mqtt.get(field):
                tls_files[name] = _to_der(field, path.parent / Path(mqtt[field]).expanduser())
                document["mqtt"][field] = "/" + name
    except OSError as error:
        raise UsageError(f"{error.filename}: {error.strerror}")
    except ConfigError as error:
        raise UsageError(f"{path}: {error}")
    return SiteConfig(document, tls_files)


def _refuse_repeats(pairs: list[tuple[str, object]]) -> None:
    keys = [key for key, _ in pairs]
    for key in keys:
        if keys.count(key) > 1:
            raise ConfigError(f'"{key}" stands twice in one object, and the first would be lost')


def _to_der(field: str, path: Path) -> bytes:
    """MicroPython does not read PEM on every port."""
    if not path.is_file():
        raise ConfigError(f"mqtt.{field}: there is no such file, counted from {path.parent}")
    content = path.read_bytes()
    is_pem = b"-----BEGIN" in content
    try:
        if field == "key_file":
            load_key = (
                serialization.load_pem_private_key if is_pem else serialization.load_der_private_key
            )
            return load_key(content, None).private_bytes(
                Encoding.DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
            )
        if not is_pem:
            return x509.load_der_x509_certificate(content).public_bytes(Encoding.DER)
        certificates = x509.load_pem_x509_certificates(content)
    except (ValueError, TypeError):
        wanted = "a private key without a passphrase" if field == "key_file" else "a certificate"
        raise ConfigError(f"mqtt.{field}: {path} is not {wanted}, in PEM or DER")
    # Of a client's chain, MicroPython can present only the first.
    used = certificates if field == "ca_file" else certificates[:1]
    return b"".join(certificate.public_bytes(Encoding.DER) for certificate in used)
