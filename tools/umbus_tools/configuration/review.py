"""Finds what a configuration may hold, and what still cannot work.

Each finding starts with the path of the key to change.
"""

import re
from collections.abc import Iterator

from umbus_logger.config.modbus_map import meter_for
from umbus_logger.polling.roster import Roster
from umbus_logger.update.progress import needs_page

_ANY_METER = ("254", "F" * 8, "F" * 16)
_LEAST_WIFI_PASSWORD = 8
_TLS_PORT = 8883
_LONGEST_LEAK_INTERVAL_S = 3600
# A common read-out. Meters with several telegrams take longer.
_BITS_A_BYTE = 11
_POLL_BYTES = 5 + 100
_SELECTION_BYTES = 17 + 1
_METER_DELAY_MS = 50
_WAKE_UP_MS = 2200
# The most that has been shown to fit: see docs/memory.md.
_PICO_W_METERS_WITH_HOME_ASSISTANT = 100
_PICO_W_METERS_WITH_BOTH = 30  # Home Assistant and Modbus
_PICO_W_MODBUS_VALUES = 250
_ESP32_METERS = 30
_MORE_RAM = "take an ESP32 with PSRAM, a C3, an S3 or a Pico W, or freeze umbus into the image"


def findings(config: dict) -> list[str]:
    """For a checked configuration, wherever it runs."""
    found = [*_addresses(config["meters"]), *_bus_time(config), *_network(config), *_ports(config)]
    return [*found, *_modbus_meters(config), *_leaks(config)]


def on_any_board(config: dict) -> list[str]:
    """What works only under `umbus run`, which has the PC's network."""
    mqtt = config["mqtt"]
    if mqtt and re.fullmatch(r"localhost|127\.[0-9.]+", mqtt["host"].lower()):
        return [f"mqtt.host: to a board, {mqtt['host']} is the board itself; give the broker's"]
    if mqtt and not config["wifi"] and not needs_page(config):
        return ['mqtt: a board needs "wifi" to reach the broker, and has no page to set it on']
    return []


def network_refusal(config: dict, board: str) -> str:
    """Says why this board's official image cannot use the configuration's network, or gives ""."""
    has_page = config.get("web") and not config.get("battery")
    wanted = [name for name in ("wifi", "mqtt") if config.get(name)] + ["web"] * bool(has_page)
    if board != "esp32" or not wanted:
        return ""
    return (
        f"{wanted[0]}: a classic ESP32 without PSRAM lacks the RAM for Wi-Fi beside the logger; "
        f'{_MORE_RAM}. To log without a network, leave out "wifi" and "mqtt", and set "web": false'
    )


def crowding(config: dict, board: str) -> list[str]:
    """Finds what the official MicroPython image leaves no RAM for on this board."""
    count, mqtt = len(config.get("meters", ())), config["mqtt"]
    if refusal := network_refusal(config, board):
        return [refusal]
    if board == "esp32" and count > _ESP32_METERS:
        return [
            f"meters: with the official image a classic ESP32 has the RAM for about "
            f"{_ESP32_METERS} meters, and not for {count}; {_MORE_RAM}"
        ]
    has_home_assistant = mqtt and config.get("home_assistant")
    if board == "pico-w" and has_home_assistant and count > _PICO_W_METERS_WITH_HOME_ASSISTANT:
        return [
            f"home_assistant: a Pico W has the RAM for it with about "
            f"{_PICO_W_METERS_WITH_HOME_ASSISTANT} meters, and would pause it with {count}; "
            "switch it off, or take a Pico 2 W"
        ]
    values = config["modbus"]["values"] if config.get("modbus") else ()
    if board == "pico-w" and len(values) > _PICO_W_MODBUS_VALUES:
        return [
            f"modbus.values: with more than {_PICO_W_MODBUS_VALUES} a Pico W may lack the RAM to "
            "save a change from its page; list fewer, or take a Pico 2 W"
        ]
    if board == "pico-w" and has_home_assistant and values and count > _PICO_W_METERS_WITH_BOTH:
        return [
            "home_assistant: beside Modbus a Pico W has the RAM for it with about "
            f"{_PICO_W_METERS_WITH_BOTH} meters, and would pause it with {count}; "
            "switch one of them off, or take a Pico 2 W"
        ]
    return []


def _addresses(meters: list[dict]) -> Iterator[str]:
    whole = {meter["address"][:8]: meter for meter in meters if len(meter["address"]) == 16}
    for index, meter in enumerate(meters):
        address, path = meter["address"], f"meters[{index}]"
        if address in _ANY_METER and len(meters) > 1 and "fabrication_number" not in meter:
            yield (
                f"{path}.address: every meter answers at {address}, so it cannot stand beside "
                "other meters; give this one's id or its own primary address"
            )
        if address in whole:
            yield (
                f"{path}.address: {address} also reaches the meter {whole[address]['address']}; "
                "remove one of the two, or give both their 16 characters"
            )
        if "fabrication_number" in meter and len(address) < 8:
            yield f"{path}.fabrication_number: it needs a secondary address; give the meter's id"


def _bus_time(config: dict) -> Iterator[str]:
    busy_s = load = 0.0
    for meter in config["meters"]:
        poll_s = _poll_ms(meter, config["bus"]) / 1000
        busy_s, load = busy_s + poll_s, load + poll_s / _interval_s(meter, config)
    if load > 1:
        yield (
            f"interval_s: reading all {len(config['meters'])} meters takes about {busy_s:.0f} s, "
            "which is more than their intervals allow; give a longer interval"
        )


def _interval_s(meter: dict, config: dict) -> int:
    return max(meter.get("interval_s", config["interval_s"]), meter.get("min_gap_s", 0))


def _leaks(config: dict) -> Iterator[str]:
    for index, meter in enumerate(config["meters"]):
        if meter.get("leak") and _interval_s(meter, config) > _LONGEST_LEAK_INTERVAL_S:
            yield (
                f"meters[{index}].leak: a leak shows only if the meter is read at least once an "
                'hour; give it "interval_s": "1 h"'
            )


def _poll_ms(meter: dict, bus: dict) -> float:
    sizes = [_POLL_BYTES] * (1 + len(meter.get("requests", ())))
    sizes += [_SELECTION_BYTES] * (len(meter["address"]) >= 8)
    wire_ms = sum(sizes) * _BITS_A_BYTE * 1000 / meter.get("baud", bus["baud"])
    waits_ms = len(sizes) * (_METER_DELAY_MS + bus["rest_ms"])
    return wire_ms + waits_ms + _WAKE_UP_MS * (meter.get("wake_up") is True)


def _network(config: dict) -> Iterator[str]:
    if config["home_assistant"] and not config["mqtt"]:
        yield 'home_assistant: it works through MQTT; add "mqtt" with the broker\'s "host"'
    if config["mqtt"] and config["mqtt"]["port"] == _TLS_PORT and not config["mqtt"]["ca_file"]:
        yield (
            f'mqtt.port: {_TLS_PORT} is the port for TLS, which is off without "ca_file"; '
            "add that, or the password is sent in the clear"
        )
    wifi = config["wifi"] or {"ssid": "", "password": ""}
    size = len(wifi["password"].encode())
    if 0 < size < _LEAST_WIFI_PASSWORD:
        yield "wifi.password: a Wi-Fi password has at least 8 characters, and this one has fewer"
    if size == 64 and not re.fullmatch("[0-9A-Fa-f]+", wifi["password"]):
        yield "wifi.password: a Wi-Fi password has at most 63 characters, or is 64 hex digits"
    for field in ("ssid", "password"):
        if re.search(r"^\s|\s$|[\u00a0\u200b]", wifi[field]):
            yield f"wifi.{field}: it has a space at one end, or an invisible character; retype it"


def _ports(config: dict) -> Iterator[str]:
    web, gateway = config["web"], config["gateway"]
    if web and gateway and gateway["port"] == (web["port"] or 80):
        yield f"gateway.port: the page has port {gateway['port']} already; give another"
    for service in ("gateway", "modbus", "home_assistant"):
        if config["battery"] and config[service]:
            yield f"{service}: a logger in battery mode sleeps, and cannot serve it"


def _modbus_meters(config: dict) -> Iterator[str]:
    """Without `meters`, nobody knows yet what the logger will find."""
    if config["modbus"] and config["meters"]:
        roster = Roster(list(config["meters"]))
        for label in dict.fromkeys(value.meter for value in config["modbus"]["values"]):
            if not meter_for(roster, label):
                yield (
                    f'modbus.values: no meter has the name or address "{label}", so its '
                    'registers would stay unknown; correct "meter"'
                )
