"""Says what was understood, so that people can compare it with what they meant. No secrets."""


def describe(config: dict, typed_zone: str | None) -> list[str]:
    """Of a checked configuration, which has a rule in place of the zone's name."""
    wifi, mqtt = config["wifi"], config["mqtt"]
    services = ("web", "home_assistant", "gateway", "modbus")
    running = ["battery"] if config["battery"] else [name for name in services if config[name]]
    facts = {
        "Logger": config["name"],
        "Interval": f"{config['interval_s']} s, at {config['bus']['baud']} baud",
        "Time zone": typed_zone or "none given, so days and months end at midnight UTC",
        "Wi-Fi": wifi["ssid"] if wifi else "none",
        "MQTT": f"{mqtt['host']}:{mqtt['port']}{', TLS' * bool(mqtt['ca_file'])}"
        if mqtt
        else "none",
        "Switched on": ", ".join(running) or "nothing else",
        "Meters": len(config["meters"]) or "none listed, so the logger searches for them",
    }
    lines = [f"{label + ':':13}{fact}" for label, fact in facts.items()]
    return lines + ["  " + row for row in meter_table(config["meters"])]


def meter_table(meters: list[dict]) -> list[str]:
    rows = [(meter["address"], meter.get("name", "-"), _options(meter)) for meter in meters]
    widths = [max((len(row[column]) for row in rows), default=0) for column in (0, 1)]
    return [f"{a:{widths[0]}}  {name:{widths[1]}}  {rest}".rstrip() for a, name, rest in rows]


def _options(meter: dict) -> str:
    return ", ".join(
        "with a key" if option == "key" else f"{option} {str(value).lower()}"
        for option, value in meter.items()
        if option not in ("address", "name")
    )
