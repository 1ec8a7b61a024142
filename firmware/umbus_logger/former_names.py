"""Keeps the names of modules that have moved importable.

A PC finds them through this module. A board is given the same few lines in its pack.
"""

import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# By package: a former module, and those that now hold its names.
MOVED = {
    "umbus_logger": {
        "config_check": "config.check",
        "config_errors": "config.errors",
        "config_file": "config.document config.settings system.files",
        "connection": "network.connection",
        "csv_rows": "formats.csv_rows",
        "csv_text": "formats.csv_text",
        "cycles": "app",
        "datagrams": "network.datagrams",
        "discovery": "polling.discovery polling.scanner",
        "entities": "home_assistant.entities",
        "flash_log": "store.flash_log",
        "heap": "system.memory",
        "log_codec": "store.readout store.codec",
        "log_reader": "store.log store.checksums store.corrections store.reader",
        "logger": "polling.poller polling.roster",
        "mains": "app",
        "messages": "formats.messages formats.text polling.meter polling.meter_topics",
        "meter": "polling.meter polling.meter_topics",
        "mqtt": "uplink.mqtt",
        "network_access": "network.access",
        "recovery": "system.recovery system.release",
        "remote": "uplink.remote uplink.meter_changes",
        "startup": "config.startup",
        "supervisor": "system.supervisor",
        "timekeeper": "system.timekeeper",
        "tls_context": "network.tls_context",
        "utf16": "config.utf16",
    },
    "umbus_tools": {
        "broker": "host.broker",
        "bundle": "deployment.bundle",
        "captures": "commissioning.captures",
        "device": "deployment.device",
        "explain": "commissioning.explain",
        "flash_image": "deployment.flash_image",
        "host_logger": "host.runner",
        "micropython": "deployment.micropython",
        "mosquitto": "host.mosquitto",
        "site_config": "deployment.site_config",
        "sites": "host.sites",
        "tables": "commissioning.tables",
    },
}


def forwarding_source(package: str, former: str) -> str:
    return "".join(f"from {package}.{heir} import *\n" for heir in MOVED[package][former].split())


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, former = name.rpartition(".")
        return ModuleSpec(name, self) if former in MOVED.get(package, ()) else None

    def exec_module(self, module: ModuleType) -> None:
        exec(forwarding_source(*module.__name__.split(".")), vars(module))


sys.meta_path.append(_Forwarder())
