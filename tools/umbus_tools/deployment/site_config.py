"""A user's configuration file, checked on the PC and made into files for the flash."""

import dataclasses
import json
import os
import secrets
from pathlib import Path

from umbus_boards.models import choose_pins
from umbus_logger.config.check import check
from umbus_logger.config.document import ConfigError
from umbus_logger.update.progress import needs_page
from umbus_tools.configuration import cleaning, review
from umbus_tools.configuration.text_files import LineError
from umbus_tools.deployment.time_zones import rule_for
from umbus_tools.errors import UsageError

_TLS_FILES = {"ca_file": "ca.der", "cert_file": "client.der", "key_file": "client-key.der"}
_PASSWORD_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"  # none that is mistaken for another


@dataclasses.dataclass
class SiteConfig:
    document: dict  # what the user wrote, cleaned, and pointing to the converted TLS files
    tls_files: dict[str, bytes]
    origin: str = "config.json"
    source: cleaning.Cleaned = dataclasses.field(default_factory=cleaning.Cleaned)

    def checked(self) -> dict:
        return check(self.document)

    def warnings(self, board: str = "") -> list[str]:
        """What is allowed and still cannot work; with a `board`, for want of its RAM too."""
        config = self.checked()
        found = self.source.doubts + review.findings(config) + review.crowding(config, board)
        return self._with_lines(found)

    def board_warnings(self) -> list[str]:
        """What works on a PC, and on no board."""
        return self._with_lines(review.on_any_board(self.checked()))

    def _with_lines(self, found: list[str]) -> list[str]:
        return [self.source.locate(text).within(self.origin) for text in found]

    def check_pins(self, board: str) -> None:
        try:
            choose_pins(board, self.checked()["board"])
        except ValueError as error:
            line = self.source.locate(f"board.{error}").line
            raise UsageError(LineError(line, f"board: {error}").within(self.origin))

    def serves_page(self) -> bool:
        return needs_page(self.checked())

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
        source = cleaning.read(path)
        document = cleaning.without_notes(source.document)
        try:
            if isinstance(document.get("time_zone"), str):
                document["time_zone"] = rule_for(document["time_zone"])
            tls_files = _take_tls_files(document, path.parent)
        except ConfigError as error:
            raise source.locate(str(error))
    except OSError as error:
        raise UsageError(f"{error.filename}: {error.strerror}")
    except LineError as error:
        raise UsageError(error.within(path))
    return SiteConfig(document, tls_files, str(path), source)


def _take_tls_files(document: dict, folder: Path) -> dict[str, bytes]:
    """Checks the document, and has it point to the files that this returns."""
    mqtt, tls_files = check(document)["mqtt"] or {}, {}
    for key, name in _TLS_FILES.items():
        if mqtt.get(key):
            tls_files[name] = _to_der(key, _find_file(key, mqtt[key], folder))
            document["mqtt"][key] = "/" + name
    return tls_files


def _find_file(key: str, typed: str, folder: Path) -> Path:
    """Also by a path from Windows; or by a board's, whose files were copied beside this one."""
    for name in (typed, typed.replace("\\", "/"), typed.removeprefix("/")):
        if (path := folder / os.path.expanduser(name)).is_file():
            return path
    raise ConfigError(f"mqtt.{key}: there is no such file, counted from {folder.resolve()}")


def _to_der(field: str, path: Path) -> bytes:
    """MicroPython does not read PEM on every port."""
    # Here, so that `umbus check` needs the library only for a file that names certificates.
    from cryptography import x509
    from cryptography.hazmat.primitives import serialization
    from cryptography.hazmat.primitives.serialization import Encoding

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
