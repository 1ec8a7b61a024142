"""Words the errors in a configuration. It is loaded only when there is one."""

import json

from umbus_logger.config.document import ConfigError

_ALLOWED = {
    "number": "a whole number from {} to {}",
    "choice": "one of {}",
    "text": "one line of text, {} to {} bytes long",
    "switch": "true or false, without quotes",
    "wake_up": 'true, false or "zeros"',
    "requests": 'a list of up to 8 CI fields in hex from "A0" to "B7", such as ["B1"]',
    "section": "an object in { }, true or false",
    "meters": 'a list of up to 250 meters, such as [{"address": 5}]',
    "registers": 'a list of up to 500 values, such as [{"register": 0, "meter": "flat-3", '
    '"key": "energy"}]',
    "address": "a primary address (0 to 250, 254) or a secondary one (8 or 16 characters)",
    "digits": "up to 8 digits",
    "key": "32 hex digits",
    "host": 'a host name or IPv4 address, without "mqtt://" or a port',
    "zone": 'a POSIX rule such as "CET-1CEST,M3.5.0,M10.5.0/3". `umbus deploy` and the page '
    'make one from a name such as "Europe/Berlin"',
    "prefix": 'letters, digits, "-", "_" and "/"',
}
# Names that other software uses for our fields.
_SYNONYMS = {
    "broker": "host",
    "server": "host",
    "id": "address",
    "tz": "time_zone",
    "pass": "password",
    "psk": "password",
    "tls": "ca_file",
    "ssl": "ca_file",
}


def wrong_value(path: str, value: object, field: tuple) -> ConfigError:
    kind = field[0]
    allowed = _ALLOWED[kind]
    if "{}" in allowed:
        allowed = allowed.format(*field[2:])
    return ConfigError(f"{path}: found {_describe(path, value, kind)}; allowed: {allowed}")


def _describe(path: str, value: object, kind: str) -> str:
    """Shows a wrong value, or only describes it if it might hold a secret."""
    # A text with an @ may be a secret too, as in mqtt://user:password@host.
    if isinstance(value, (dict, list)):
        return "an object" if isinstance(value, dict) else f"a list of {len(value)}"
    text = str(value)
    if path.endswith("password") or kind in ("key", "section") or "@" in text or len(text) > 80:
        return f"a value of {len(text)} characters"
    return json.dumps(value)


def unknown_key(prefix: str, key: str, fields: dict) -> ConfigError:
    known = sorted(fields)
    suggestion = _suggest(key.strip().lower(), known)
    hint = f'did you mean "{suggestion}"? ' if suggestion else ""
    return ConfigError(f"{prefix}{key}: unknown key; {hint}allowed: {', '.join(known)}")


def _suggest(key: str, known: list[str]) -> str | None:
    """Returns the known key that was probably meant, if there is one."""
    if _SYNONYMS.get(key) in known:
        return _SYNONYMS[key]
    distance, nearest = min((_edit_distance(key[:40], name), name) for name in known)
    if distance <= max(2, len(key) // 3) and distance < len(key):
        return nearest
    for name in known:
        if len(key) > 2 and (name.startswith(key) or key.startswith(name)):
            return name
    return None


def _edit_distance(first: str, second: str) -> int:
    row = list(range(len(second) + 1))
    for letter in first:
        above, row = row, [row[0] + 1]
        for at, other in enumerate(second):
            row.append(min(above[at] + (letter != other), above[at + 1] + 1, row[at] + 1))
    return row[-1]
